//! `/v1/users/me/second-factor`, and an administrator's reset of another's.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::UserId;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Offer;
use crate::access::{ADMIN, Admin, Principal, SignedIn};
use crate::audit::Event;
use crate::change::Change;
use crate::db::sql;
use crate::error::{Error, Result};
use crate::http::{Id, Input, Routes};
use crate::sessions;
use crate::tenants::Tenant;
use crate::users::{self, User};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(show, offer))
        .routes(routes!(confirm))
        .routes(routes!(new_recovery_codes))
        .routes(routes!(disable))
        .routes(routes!(reset))
}

#[derive(Serialize, ToSchema)]
struct SecondFactorView {
    enabled: bool,
    /// Whether the tenant requires one of this user.
    required: bool,
    recovery_codes_left: usize,
}

#[derive(Deserialize, ToSchema)]
struct SecondFactorCode {
    /// The six digits that the app shows or, once the factor is on, a recovery code.
    totp: String,
}

#[derive(Serialize, ToSchema)]
struct RecoveryCodes {
    /// Shown this once. Each works one time.
    recovery_codes: Vec<String>,
}

/// Read my second factor
#[utoipa::path(get, path = "/v1/users/me/second-factor", tag = "My account", responses((status = 200, description = "OK", body = SecondFactorView)))]
async fn show(principal: Principal) -> Result<Json<SecondFactorView>> {
    let me = principal.signed_in()?;
    let stored = super::stored(&me.user, &me.call.app.db).await?;
    let recovery_codes_left = stored.map_or(0, |stored| stored.recovery_hashes.len());
    Ok(Json(SecondFactorView {
        enabled: me.user.second_factor,
        required: is_required(&principal),
        recovery_codes_left,
    }))
}

/// Start adding a second factor
///
/// For administrators. Needs a recent sign-in, and does nothing until the same session confirms it.
#[utoipa::path(post, path = "/v1/users/me/second-factor", tag = "My account", responses((status = 201, description = "Offered", body = Offer)))]
async fn offer(principal: Principal) -> Result<(StatusCode, Json<Offer>)> {
    Ok((StatusCode::CREATED, Json(super::offer(&administrator(&principal)?).await?)))
}

/// Confirm my second factor
///
/// Ends the user's other sessions. This one's token must be refreshed to act as an administrator again.
#[utoipa::path(post, path = "/v1/users/me/second-factor/confirm", tag = "My account", request_body = SecondFactorCode, responses((status = 200, description = "On", body = RecoveryCodes)))]
async fn confirm(principal: Principal, Input(typed): Input<SecondFactorCode>) -> Result<Json<RecoveryCodes>> {
    Ok(Json(RecoveryCodes { recovery_codes: super::confirm(&administrator(&principal)?, &typed.totp).await? }))
}

/// Replace my recovery codes
#[utoipa::path(post, path = "/v1/users/me/second-factor/recovery-codes", tag = "My account", request_body = SecondFactorCode, responses((status = 200, description = "OK", body = RecoveryCodes)))]
async fn new_recovery_codes(me: SignedIn, Input(typed): Input<SecondFactorCode>) -> Result<Json<RecoveryCodes>> {
    let (mut change, user) = proven(&me, &typed).await?;
    let recovery_codes = super::replace_recovery_codes(&mut change, &user).await?;
    change.audit(&me.tenant, Event::always("second_factor.recovery_codes_replaced").user(Some(&user.user_id)));
    change.commit().await.map(|()| Json(RecoveryCodes { recovery_codes }))
}

/// Remove my second factor
#[utoipa::path(post, path = "/v1/users/me/second-factor/disable", tag = "My account", request_body = SecondFactorCode, responses((status = 204, description = "Removed")))]
async fn disable(principal: Principal, Input(typed): Input<SecondFactorCode>) -> Result<StatusCode> {
    let me = principal.signed_in()?;
    if is_required(&principal) {
        return Err(Error::conflict("the tenant requires a second factor of administrators"));
    }
    let (mut change, mut user) = proven(&me, &typed).await?;
    remove(&mut change, &me.tenant, &mut user).await?;
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

/// Reset a user's second factor
///
/// For one who has lost both the app and the recovery codes. Ends their sessions.
#[utoipa::path(delete, path = "/v1/users/{id}/second-factor", tag = "Users", params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
async fn reset(admin: Admin, Id(id): Id<UserId>) -> Result<StatusCode> {
    if admin.call.actor.as_deref() == Some(id.as_str()) {
        return Err(Error::forbidden("your own second factor is removed with one of its codes"));
    }
    let mut change = admin.call.begin().await?;
    let mut user = users::lock(&mut change, &admin.tenant, &id).await?.ok_or_else(|| Error::not_found("user"))?;
    if user.second_factor {
        remove(&mut change, &admin.tenant, &mut user).await?;
        sessions::end_all(&mut change, &user).await?;
    }
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

fn is_required(principal: &Principal) -> bool {
    principal.tenant.settings.require_second_factor && principal.claims.role.iter().flatten().any(|role| role == ADMIN)
}

fn administrator(principal: &Principal) -> Result<SignedIn> {
    let me = principal.signed_in()?;
    super::ensure_none(&me.user)?;
    if principal.is_admin() { Ok(me) } else { Err(Error::forbidden("a second factor is for administrators")) }
}

async fn proven<'m>(me: &'m SignedIn, typed: &SecondFactorCode) -> Result<(Change<'m>, User)> {
    let mut change = me.call.begin().await?;
    let user = sessions::lock_user(&mut change, me).await?;
    if !user.second_factor {
        return Err(Error::conflict("the account has no second factor"));
    }
    if super::accept(&mut change, &user, &typed.totp).await? {
        return Ok((change, user));
    }
    // Not 401, which an app would take for the end of the session.
    change.commit().await.and(Err(Error::bad_request("invalid_grant", super::wrong().description)))
}

async fn remove(change: &mut Change<'_>, tenant: &Tenant, user: &mut User) -> Result {
    sql!("DELETE FROM second_factors WHERE tenant_id = $1 AND user_id = $2", user.tenant_id, user.user_id)
        .run(&mut *change)
        .await?;
    user.second_factor = false;
    change.audit(tenant, Event::always("second_factor.removed").user(Some(&user.user_id)));
    users::save(change, user).await
}
