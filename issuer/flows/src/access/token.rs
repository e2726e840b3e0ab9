//! Reading one of our access tokens, whether it is a JWT or opaque.

use gatepass_platform::Result;
use gatepass_tokens::{AccessClaims, TokenError, TokenUse};

use super::opaque;
use crate::context::Call;
use crate::context::keyring::NotOurs;
use crate::upstream_sessions::UpstreamSession;

/// Why a credential opens nothing.
#[derive(Debug, thiserror::Error)]
pub enum TokenRefusal {
    #[error(transparent)]
    Unverified(TokenError),
    #[error("the token is not an access token of this issuer")]
    OtherUse,
    #[error("the token has expired or been revoked")]
    Unknown,
    #[error("the token has expired")]
    Expired,
    #[error("the token has been revoked")]
    Revoked,
    #[error("the upstream session has ended")]
    UpstreamEnded,
    #[error("the token is bound to a certificate that was not presented")]
    CertificateMissing,
    #[error("the console's session has ended, or its CSRF token is wrong; sign in again")]
    ConsoleSignedOut,
}

/// One that this issuer made. Its dates and revocation have not been checked.
pub(crate) struct AccessToken {
    pub(crate) claims: AccessClaims,
    /// Empty for an opaque token.
    pub(crate) kid: String,
    /// If it was had by exchange.
    pub(super) upstream: Option<UpstreamSession>,
}

impl AccessToken {
    pub(crate) async fn read(call: &Call, token: &str) -> Result<Result<Self, TokenRefusal>> {
        if opaque::is_marked(&call.app, token) {
            return Ok(opaque::find(&call.app, token).await?.ok_or(TokenRefusal::Unknown));
        }
        Ok(match call.app.verify_jwt(token, TokenUse::Access).await? {
            Ok((claims, kid)) => Ok(Self { claims, kid, upstream: None }),
            Err(NotOurs::Unverified(why)) => Err(TokenRefusal::Unverified(why)),
            Err(NotOurs::OtherUse) => Err(TokenRefusal::OtherUse),
        })
    }
}
