//! Short-lived statements about a user, for another service to verify against the JWKS.

use gatepass_platform::Invalid;
use gatepass_platform::secrets::new_id;
use gatepass_store::audit::Event;
use gatepass_tokens::{TokenUse, UserId};
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use super::manage::{ensure_within_power, find};
use super::{Result, UserError};
use crate::access::{Staff, ensure_active};

/// With `token_use`, this keeps an assertion from passing as an access token.
const TYP: &str = "identity-assertion+jwt";
const LIFE_SECONDS: i64 = 120;

#[derive(Serialize, ToSchema)]
pub struct Assertion {
    identity_assertion: String,
    expires_in: i64,
}

pub async fn assertion(staff: &Staff, id: &UserId, audience: &str) -> Result<Assertion> {
    let user = find(staff, id).await?;
    ensure_within_power(staff.scope(), staff, &user).await?;
    let audience = audience.trim();
    let Staff { call, tenant, .. } = staff;
    if !tenant.settings.assertion_audiences.iter().any(|registered| registered == audience) {
        return Err(Invalid::new("audience", "is not among the tenant's assertion_audiences").into());
    }
    ensure_active(tenant)?;
    if !user.is_active() {
        return Err(UserError::NotActive);
    }
    let claims = json!({
        "iss": call.app.settings.url,
        "aud": audience,
        "iat": call.now.seconds(),
        "exp": call.now.seconds() + LIFE_SECONDS,
        "jti": new_id(""),
        "token_use": TokenUse::IdentityAssertion,
        "tenant_id": tenant.tenant_id,
        "sub": id,
        "user_id": id,
        "kyc_status": user.profile.kyc_status,
        "consent_status": user.profile.consent_status,
    });
    let identity_assertion = call.app.keys.sign(None, TYP, claims, call.now).await?;
    call.record(tenant, Event::new("assertion_issued").user(Some(id)).with("audience", audience)).await?;
    Ok(Assertion { identity_assertion, expires_in: LIFE_SECONDS })
}
