//! `/v1/auth/refresh` and `/v1/auth/logout`.

use axum::Json;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Switch;
use crate::access::{Principal, bearer};
use crate::audit::Event;
use crate::error::{Error, Result};
use crate::http::{Call, Fields, Input, Params, Routes};
use crate::oauth::{Target, Tokens, fence};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(refresh)).routes(routes!(log_out))
}

#[derive(Deserialize, ToSchema)]
struct RefreshRequest {
    /// In place of `Authorization: Bearer`.
    refresh_token: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct Logout {
    /// End all of the user's sessions, not only this one.
    #[serde(alias = "all")]
    everywhere: Option<bool>,
}

/// Refresh
///
/// Takes the refresh token as `Authorization: Bearer`, and otherwise does what the `refresh_token` grant does.
#[utoipa::path(method(get, post), path = "/v1/auth/refresh", tag = "Sign-in", security(()), params(Switch), responses((status = 200, description = "OK", body = Tokens)))]
async fn refresh(call: Call, Params(switch): Params<Switch>, fields: Fields) -> Result<Json<Tokens>> {
    let RefreshRequest { refresh_token } = fields.read()?;
    let token = refresh_token.as_deref().or(bearer(&call.headers));
    let token = token.ok_or_else(|| Error::invalid_grant("send the refresh token as Authorization: Bearer"))?;
    let (client, target, switch) = (fields.read()?, Target::default(), switch.or(fields.read()?));
    fence::retrying(|| super::refresh(&call, &client, token, None, &target, &switch)).await.map(Json)
}

/// Log out
///
/// The session's tokens end at every gateway at once.
#[utoipa::path(method(post, delete), path = "/v1/auth/logout", tag = "Sign-in", params(Logout), responses((status = 204, description = "Logged out")))]
async fn log_out(
    principal: Principal,
    Params(query): Params<Logout>,
    Input(body): Input<LogoutBody>,
) -> Result<StatusCode> {
    let everywhere = query.everywhere.or(body.everywhere).unwrap_or(false);
    let me = if everywhere { principal.signed_in()? } else { principal.any_session()? };
    let mut change = me.call.begin().await?;
    let locked = crate::users::lock(&mut change, &me.tenant, &me.user.user_id).await?;
    let user = locked.ok_or_else(|| Error::invalid_token("the token has been revoked"))?;
    if everywhere {
        super::end_all(&mut change, &user).await?;
    } else if !super::sign_out(&mut change, &user, &me.session_id).await? {
        // After a restore from backup, a token can outlive its session's row.
        let (tenant_id, id) = (&me.tenant.tenant_id, me.session_id.as_str());
        change.revoke(crate::feed::Revoke::for_good(
            tenant_id,
            gatepass_tokens::feed::Subject::Session,
            id,
            me.call.now,
        ));
    }
    change.audit(&principal.tenant, Event::new("logout").user(Some(&me.user.user_id)).with("everywhere", everywhere));
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

/// Apps often send their refresh token along, so other fields are let be.
#[derive(Deserialize)]
struct LogoutBody {
    #[serde(alias = "all")]
    everywhere: Option<bool>,
}
