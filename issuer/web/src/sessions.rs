//! `/v1/auth/refresh` and `/v1/auth/logout`.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::Principal;
use gatepass_flows::sessions::{self, Refresh, SessionError, Switch};
use gatepass_flows::tokens::{Target, Tokens};
use gatepass_flows::{Call, grants};
use gatepass_platform::input::Fields;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::access::Authorization;
use crate::error::{Advice, Error, Result};
use crate::http::{Input, Params, Routes};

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
async fn refresh(
    call: Call,
    authorization: Authorization,
    Params(switch): Params<Switch>,
    fields: Fields,
) -> Result<Json<Tokens>> {
    let RefreshRequest { refresh_token } = fields.read()?;
    let token = refresh_token.as_deref().or(authorization.bearer());
    let token = token.ok_or_else(|| Error::invalid_grant("send the refresh token as Authorization: Bearer"))?;
    let (client, switch) = (&authorization.client(&fields)?, switch.or(fields.read()?));
    Ok(Json(grants::refresh(&call, &Refresh { client, token, scope: None, target: Target::default(), switch }).await?))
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
    sessions::log_out(&principal, query.everywhere.or(body.everywhere).unwrap_or(false)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Apps often send their refresh token along, so other fields are let be.
#[derive(Deserialize)]
struct LogoutBody {
    #[serde(alias = "all")]
    everywhere: Option<bool>,
}

impl From<SessionError> for Error {
    fn from(error: SessionError) -> Self {
        use SessionError as E;
        match error {
            E::Inactive => Self::invalid_grant(error).advising(Advice::AccountInactive),
            E::NotMapped | E::SignedOut | E::InvalidRefreshToken => Self::invalid_grant(error),
            E::WrongSecondFactor => Self::invalid_grant(error).at("totp"),
            E::SecondFactorRequired | E::SecondFactorNotSetUp => {
                Self::new(StatusCode::FORBIDDEN, "second_factor_required", error)
            }
            E::NotAMember(_) => Self::new(StatusCode::FORBIDDEN, "access_denied", error),
            E::Access(error) => error.into(),
            E::Authentication(error) => error.into(),
            E::Scope(error) => error.into(),
            E::Target(error) => error.into(),
            E::Mint(error) => error.into(),
            E::Invalid(error) => error.into(),
            E::Limit(error) => error.into(),
            E::Fault(error) => error.into(),
        }
    }
}
