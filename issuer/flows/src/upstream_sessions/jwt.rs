//! Verifies the upstream's JWT against its JWKS. Its session counts as alive until the token expires or its key is
//! withdrawn.

use std::time::Duration;

use gatepass_platform::Invalid;
use gatepass_platform::input::{required, text};
use gatepass_platform::outbound::{Publisher, TenantClient};
use gatepass_tokens::{Jws, Payload};
use serde::{Deserialize, Serialize};

use super::{Strategy, Vouched, id_of};
use crate::context::Call;

const CLOCK_SKEW: Duration = Duration::from_secs(60);

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Settings {
    /// Must equal `iss`.
    issuer: String,
    jwks_url: String,
    audience: String,
    /// `sub` by default.
    user_claim: Option<String>,
}

impl Strategy for Settings {
    fn checked(self, client: &TenantClient, _: bool) -> Result<Self, Invalid> {
        let needed = |field, typed: String| required(field, text(field, Some(typed), 500)?);
        Ok(Self {
            issuer: needed("settings.issuer", self.issuer)?,
            jwks_url: client.checked_url("settings.jwks_url", &self.jwks_url)?,
            audience: needed("settings.audience", self.audience)?,
            user_claim: text("settings.user_claim", self.user_claim, 255)?,
        })
    }

    async fn ask(&self, call: &Call, _: Option<&str>, token: &str) -> anyhow::Result<Option<Vouched>> {
        let Some(jws) = Jws::parse(token.as_bytes()).ok().filter(Jws::may_be_access_token) else { return Ok(None) };
        if call.app.documents.verify(Publisher::Tenant(&call.app.tenant_client), &self.jwks_url, &jws).await?.is_err() {
            return Ok(None);
        }
        let read = || {
            let claims = Payload::parse(jws.payload()).ok()?;
            claims.validity(CLOCK_SKEW).ok()?.check(call.now).ok()?;
            let meant = claims.text("iss").ok()?? == self.issuer
                && claims.list("aud").ok()?.iter().any(|aud| *aud == self.audience);
            let subject = id_of(&serde_json::from_str(claims.raw(self.user_claim.as_deref().unwrap_or("sub"))?).ok()?)?;
            (meant && claims.raw("cnf").is_none()).then_some(Vouched { subject, expires_at: claims.time("exp").ok()? })
        };
        Ok(read())
    }
}
