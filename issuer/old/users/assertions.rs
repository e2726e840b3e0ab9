//! Short-lived statements about a user, for another service to verify against the JWKS.

use axum::Json;
use gatepass_tokens::{TokenUse, UserId};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::routes::{find, within_power};
use crate::access::Staff;
use crate::audit::Event;
use crate::error::{Error, Result};
use crate::http::{Id, Input, Routes};
use crate::secrets::new_id;

/// With `token_use`, this keeps an assertion from passing as an access token.
const TYP: &str = "identity-assertion+jwt";
const LIFE_SECONDS: i64 = 120;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(assert))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct AssertionRequest {
    /// One of the tenant's `assertion_audiences`.
    audience: String,
}

#[derive(Serialize, ToSchema)]
struct Assertion {
    identity_assertion: String,
    expires_in: i64,
}

/// Get an identity assertion
///
/// A JWT about the user, for one audience. It opens no gateway route.
#[utoipa::path(post, path = "/v1/users/{id}/assertions", tag = "Users", params(("id" = String, Path)), request_body = AssertionRequest, responses((status = 200, description = "OK", body = Assertion)))]
async fn assert(staff: Staff, Id(id): Id<UserId>, Input(request): Input<AssertionRequest>) -> Result<Json<Assertion>> {
    let user = within_power(&staff, find(&staff, &id).await?, &staff.call.app.db).await?;
    let audience = request.audience.trim();
    let Staff { call, tenant, .. } = &staff;
    if !tenant.settings.assertion_audiences.iter().any(|registered| registered == audience) {
        return Err(Error::invalid("audience", "is not among the tenant's assertion_audiences"));
    }
    tenant.ensure_active()?;
    if !user.is_active() {
        return Err(Error::conflict("the user is not active"));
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
    call.record(tenant, Event::new("assertion_issued").user(Some(&id)).with("audience", audience)).await?;
    Ok(Json(Assertion { identity_assertion, expires_in: LIFE_SECONDS }))
}
