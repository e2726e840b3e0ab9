//! The user's claims (OpenID Connect Core §5.3).

use gatepass_tokens::{AccessClaims, ProfileClaims};
use serde_json::{Map, Value, json};

use crate::access::Principal;

#[derive(Debug, thiserror::Error)]
#[error("this needs a user's token with the scope `openid`")]
pub struct NoOpenIdScope;

pub fn userinfo(principal: &Principal) -> Result<Map<String, Value>, NoOpenIdScope> {
    let access = &principal.claims;
    let user = principal.user.as_ref().filter(|_| access.has_scope("openid")).ok_or(NoOpenIdScope)?;
    Ok(claims(access, &user.claims(access.scope.as_deref().unwrap_or_default())))
}

/// What both `/userinfo` and an ID token say of the user.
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
