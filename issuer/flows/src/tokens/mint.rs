//! From claims to the tokens that a client is given.

use std::time::Duration;

use aws_lc_rs::digest;
use data_encoding::BASE64URL_NOPAD;
use gatepass_platform::secrets::new_id;
use gatepass_platform::{Fault, Result};
use gatepass_store::Executor;
use gatepass_store::clients::{Client, ClientSettings, TokenFormat};
use gatepass_store::tenants::Tenant;
use gatepass_tokens::{
    AccessClaims, Algorithm, Confirmation, FullClaims, MAX_TOKEN_BYTES, Timestamp, TokenUse, UserId,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::userinfo;
use crate::access::opaque;
use crate::context::Call;
use crate::device_certificates::{self, CertificateError};
use crate::upstream_sessions::UpstreamSession;

/// What is left of a token for its claims, after the header and the longest signature.
const MAX_CLAIMS_BYTES: usize = (MAX_TOKEN_BYTES - 1024) / 4 * 3;

#[derive(Debug, thiserror::Error)]
pub enum MintError {
    #[error("the client must present its certificate")]
    CertificateMissing,
    #[error(
        "the token would pass the size limit of 16 KiB: with {roles} roles and {tenants} allowed tenants its claims \
         take {size} bytes of {MAX_CLAIMS_BYTES}"
    )]
    TooLarge { roles: usize, tenants: usize, size: usize },
    #[error(transparent)]
    Certificate(#[from] CertificateError),
    #[error(transparent)]
    Fault(#[from] Fault),
}

#[derive(Debug, thiserror::Error)]
#[error("resource: is not the client's audience")]
pub struct WrongTarget;

/// As RFC 6749 §5.1 has it, a field that does not apply is left out.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Tokens {
    pub access_token: String,
    /// For a user, unless the client lacks the `refresh_token` grant.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refresh_token: Option<String>,
    /// If a client asked for the scope `openid`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id_token: Option<String>,
    pub token_type: String,
    /// In seconds.
    pub expires_in: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_id: Option<UserId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub is_new_user: Option<bool>,
    /// Only from token exchange.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issued_token_type: Option<String>,
    /// Only from `/oauth2/token`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<String>,
    #[serde(skip)]
    pub granted: String,
}

/// Tokens whose claims are settled. Signing them needs no database, so it can wait until the change is committed.
pub(crate) struct Unsigned {
    claims: FullClaims,
    algorithm: Option<Algorithm>,
    opaque: Option<String>,
    id_claims: Option<Value>,
    pub(crate) refresh_token: Option<String>,
}

/// The API that a client says it wants a token for (RFC 8707, RFC 8693).
#[derive(Default, Deserialize)]
pub struct Target {
    resource: Option<String>,
    audience: Option<String>,
}

impl Tokens {
    /// The claims that every access token has.
    pub(crate) fn claims(call: &Call, tenant: &Tenant, issued_at: Timestamp, life_seconds: u32) -> AccessClaims {
        let (iss, expires_at) = (call.app.settings.url.clone(), issued_at + Duration::from_secs(life_seconds.into()));
        AccessClaims::new(iss, new_id(""), tenant.tenant_id.clone(), issued_at, expires_at)
    }
}

impl Target {
    /// A client has one audience, so naming one can only confirm it.
    pub(crate) fn check(&self, client: &Client) -> Result<(), WrongTarget> {
        let mut asked = self.resource.iter().chain(&self.audience);
        if asked.all(|asked| Some(asked.trim()) == client.settings.audience.as_deref()) {
            Ok(())
        } else {
            Err(WrongTarget)
        }
    }
}

impl Unsigned {
    /// Adds what the client's settings put in every token, and stores the token if it is opaque.
    pub(crate) async fn new(
        call: &Call,
        claims: impl Into<FullClaims>,
        client: Option<&Client>,
        upstream: Option<&UpstreamSession>,
        mut on: impl Executor,
    ) -> Result<Self, MintError> {
        let (mut full, settings) = (claims.into(), client.map(|client| &client.settings));
        let claims = &mut full.access;
        client.into_iter().for_each(|client| client.confine(claims));
        if settings.is_some_and(ClientSettings::binds_tokens) {
            let certificate_sha256 = call.thumbprint().ok_or(MintError::CertificateMissing)?;
            claims.cnf = Some(Confirmation { certificate_sha256 });
            device_certificates::note_binding(&mut on, call, claims).await?;
        }
        ensure_fits(&full)?;
        let mut token = None;
        if is_opaque(client, upstream) {
            token = Some(opaque::issue(on.tenant(&full.access.tenant_id), &call.app, &full, upstream).await?);
        }
        let algorithm = settings.and_then(|settings| settings.algorithm).map(Into::into);
        Ok(Self { claims: full, algorithm, opaque: token, id_claims: None, refresh_token: None })
    }

    /// Adds an ID token, if a client asked for the scope `openid` (OpenID Connect Core §2).
    pub(crate) fn identify(&mut self, nonce: Option<String>) {
        let access = &self.claims.access;
        let Some(client_id) = access.client_id.as_ref().filter(|_| access.has_scope("openid")) else { return };
        let mut claims = userinfo::claims(access, &access.profile);
        let own = serde_json::json!({
            "iss": access.iss,
            "aud": client_id,
            "iat": access.iat,
            "exp": access.exp,
            "jti": new_id(""),
            "token_use": TokenUse::Id,
            "sid": access.sid,
            "auth_time": self.claims.user.auth_time,
            "amr": access.amr,
            "nonce": nonce,
        });
        claims.extend(
            own.as_object()
                .into_iter()
                .flatten()
                .filter(|(_, value)| !value.is_null())
                .map(|(name, value)| (name.clone(), value.clone())),
        );
        self.id_claims = Some(claims.into());
    }

    pub(crate) async fn sign(self, call: &Call) -> Result<Tokens> {
        let (Self { claims, algorithm, opaque, id_claims, refresh_token }, keys) = (self, &call.app.keys);
        let access = &claims.access;
        let (expires_in, user_id, granted) =
            (access.exp - access.iat, access.sub.clone(), access.scope.clone().unwrap_or_default());
        let access_token = match opaque {
            Some(token) => token,
            None => keys.sign(algorithm, "JWT", claims, call.now).await?,
        };
        let mut id_token = None;
        if let Some(mut claims) = id_claims {
            claims["at_hash"] = left_half(&access_token, keys.signer(algorithm, call.now)?.algorithm()).into();
            id_token = Some(keys.sign(algorithm, "JWT", claims, call.now).await?);
        }
        Ok(Tokens {
            access_token,
            refresh_token,
            id_token,
            token_type: "Bearer".to_owned(),
            expires_in,
            is_new_user: user_id.as_ref().map(|_| false),
            user_id,
            issued_token_type: None,
            scope: None,
            granted,
        })
    }
}

pub(crate) fn is_opaque(client: Option<&Client>, upstream: Option<&UpstreamSession>) -> bool {
    upstream.is_some() || client.is_some_and(|client| client.settings.token_format == TokenFormat::Opaque)
}

/// An opaque token is held to the same limit, since gateways keep its claims and pass them on in headers.
pub(super) fn ensure_fits(claims: &FullClaims) -> Result<(), MintError> {
    let size = serde_json::to_vec(claims).map_err(Fault::from)?.len();
    if size <= MAX_CLAIMS_BYTES {
        return Ok(());
    }
    let access = &claims.access;
    let (roles, tenants) =
        (access.role.as_ref().map_or(0, Vec::len), access.allowed_tenants.as_ref().map_or(0, Vec::len));
    Err(MintError::TooLarge { roles, tenants, size })
}

/// OpenID Connect Core §3.1.3.6, with the hash that the signature itself uses.
pub(super) fn left_half(token: &str, algorithm: Algorithm) -> String {
    let hash =
        digest::digest(if algorithm == Algorithm::EdDsa { &digest::SHA512 } else { &digest::SHA256 }, token.as_bytes());
    BASE64URL_NOPAD.encode(&hash.as_ref()[..hash.as_ref().len() / 2])
}
