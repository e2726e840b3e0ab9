//! `/userinfo` (OpenID Connect Core §5.3).

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::{AccessClaims, ProfileClaims};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use utoipa_axum::routes;

use crate::access::{Principal, bearer};
use crate::error::{Error, Result};
use crate::http::{Call, Input, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(userinfo))
}

/// RFC 6750 §2.2.
#[derive(Deserialize)]
struct InBody {
    access_token: Option<String>,
}

/// Read the user's claims
///
/// Needs the scope `openid`. `profile`, `email`, `phone` and `role` each add their claims.
#[utoipa::path(method(get, post), path = "/userinfo", tag = "Standards", responses((status = 200, description = "Claims", body = Object)))]
async fn userinfo(call: Call, Input(body): Input<InBody>) -> Result<Json<Map<String, Value>>> {
    let token = bearer(&call.headers).or(body.access_token.as_deref()).ok_or_else(crate::access::no_token)?;
    let (token_claims, kid) = super::verify(&call, token).await?;
    let Principal { claims: access, user, .. } = Principal::of(call, token_claims, kid).await?;
    let lacking =
        || Error::new(StatusCode::FORBIDDEN, "insufficient_scope", "this needs a user's token with the scope `openid`");
    let user = user.filter(|_| access.has_scope("openid")).ok_or_else(lacking)?;
    Ok(Json(claims(&access, &user.claims(access.scope.as_deref().unwrap_or_default()))))
}

/// What both this endpoint and an ID token say of the user.
pub(super) fn claims(access: &AccessClaims, profile: &ProfileClaims) -> Map<String, Value> {
    let own = json!({
        "sub": access.sub,
        "tenant_id": access.tenant_id,
        "home_tenant_id": access.home_tenant_id,
        "role": access.role.as_ref().filter(|_| access.has_scope("role")),
    });
    let objects =
        [own, json!(profile)].map(|object| if let Value::Object(fields) = object { fields } else { Map::new() });
    objects.into_iter().flatten().filter(|(_, value)| !value.is_null()).collect()
}
