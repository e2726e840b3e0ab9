//! Reading one of our access tokens, whether it is a JWT or opaque.

use gatepass_platform::Result;
use gatepass_store::api_keys::ApiKey;
use gatepass_tokens::{AccessClaims, FullClaims, TokenError, TokenUse, UserClaims};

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
    /// A key lasts, and every service behind a gateway may see it. So only introspection and revocation take one.
    #[error("an API key works only at gateways; use the client's secret to get a token")]
    ApiKey(Box<ApiKey>),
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
    pub(crate) user_claims: UserClaims,
    /// Empty for an opaque token.
    pub(crate) kid: String,
    /// If it was had by exchange.
    pub(super) upstream: Option<UpstreamSession>,
}

impl AccessToken {
    pub(crate) fn opaque(claims: FullClaims) -> Self {
        Self { claims: claims.access, user_claims: claims.user, kid: String::new(), upstream: None }
    }

    pub(crate) async fn read(call: &Call, token: &str) -> Result<Result<Self, TokenRefusal>> {
        if opaque::is_marked(&call.app, token) {
            return opaque::find(&call.app, token).await;
        }
        Ok(match call.app.verify_jwt(token, TokenUse::Access).await? {
            Ok((FullClaims { access, user, .. }, kid)) => {
                Ok(Self { claims: access, user_claims: user, kid, upstream: None })
            }
            Err(NotOurs::Unverified(why)) => Err(TokenRefusal::Unverified(why)),
            Err(NotOurs::OtherUse) => Err(TokenRefusal::OtherUse),
        })
    }
}
