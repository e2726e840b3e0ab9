//! The standard endpoints: tokens, revocation, keys and discovery.

mod discovery;
mod revoke;
pub(crate) mod scopes;
mod token;

use std::time::Duration;

use gatepass_tokens::{AccessClaims, Timestamp, UserId};
use serde::Serialize;
pub(crate) use token::routes as token_routes;
use utoipa::ToSchema;

use crate::error::Result;
use crate::http::{Call, Routes};
use crate::secrets::new_id;
use crate::tenants::Tenant;

pub(crate) fn routes() -> Routes {
    discovery::routes().merge(revoke::routes())
}

/// As RFC 6749 §5.1 has it, a field that does not apply is left out.
#[derive(Serialize, ToSchema)]
pub(crate) struct Tokens {
    pub(crate) access_token: String,
    /// For a user, unless the client lacks the `refresh_token` grant.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) refresh_token: Option<String>,
    pub(crate) token_type: &'static str,
    /// In seconds.
    pub(crate) expires_in: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) user_id: Option<UserId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) is_new_user: Option<bool>,
    /// Only from `/oauth2/token`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) scope: Option<String>,
    #[serde(skip)]
    pub(crate) granted: Option<String>,
}

impl Tokens {
    /// The claims that every access token has.
    pub(crate) fn claims(call: &Call, tenant: &Tenant, issued_at: Timestamp, life_seconds: u32) -> AccessClaims {
        let (iss, expires_at) = (call.app.settings.url.clone(), issued_at + Duration::from_secs(life_seconds.into()));
        AccessClaims::new(iss, new_id(""), tenant.tenant_id.clone(), issued_at, expires_at)
    }

    pub(crate) async fn sign(call: &Call, claims: AccessClaims) -> Result<Self> {
        Ok(Self {
            token_type: "Bearer",
            expires_in: claims.exp - claims.iat,
            granted: claims.scope.clone().filter(|scope| !scope.is_empty()),
            access_token: call.app.keys.sign("JWT", claims, call.now).await?,
            refresh_token: None,
            user_id: None,
            is_new_user: None,
            scope: None,
        })
    }
}
