//! `/v1/users/me/second-factor`, and an administrator's reset of another's.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::{Admin, Principal, SignedIn};
use gatepass_flows::second_factor::{self, Offer, SecondFactorError, SecondFactorView};
use gatepass_tokens::UserId;
use qrcode::QrCode;
use qrcode::render::svg;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Id, Input, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(show, offer))
        .routes(routes!(confirm))
        .routes(routes!(new_recovery_codes))
        .routes(routes!(disable))
        .routes(routes!(reset))
}

/// What an authenticator app needs.
#[derive(Serialize, ToSchema)]
struct SecondFactorOffer {
    /// In base32.
    secret: String,
    /// `otpauth://…`
    uri: String,
    qr_svg: String,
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
    Ok(Json(second_factor::describe(&principal).await?))
}

/// Start adding a second factor
///
/// For administrators. Needs a recent sign-in, and does nothing until the same session confirms it.
#[utoipa::path(post, path = "/v1/users/me/second-factor", tag = "My account", responses((status = 201, description = "Offered", body = SecondFactorOffer)))]
async fn offer(principal: Principal) -> Result<(StatusCode, Json<SecondFactorOffer>)> {
    let Offer { secret, uri } = second_factor::offer(&second_factor::eligible(&principal)?).await?;
    Ok((StatusCode::CREATED, Json(SecondFactorOffer { qr_svg: qr_svg(&uri)?, secret, uri })))
}

/// Confirm my second factor
///
/// Ends the user's other sessions. This one's token must be refreshed to act as an administrator again.
#[utoipa::path(post, path = "/v1/users/me/second-factor/confirm", tag = "My account", request_body = SecondFactorCode, responses((status = 200, description = "On", body = RecoveryCodes)))]
async fn confirm(principal: Principal, Input(typed): Input<SecondFactorCode>) -> Result<Json<RecoveryCodes>> {
    let me = second_factor::eligible(&principal)?;
    Ok(Json(RecoveryCodes { recovery_codes: second_factor::confirm(&me, &typed.totp).await? }))
}

/// Replace my recovery codes
#[utoipa::path(post, path = "/v1/users/me/second-factor/recovery-codes", tag = "My account", request_body = SecondFactorCode, responses((status = 200, description = "OK", body = RecoveryCodes)))]
async fn new_recovery_codes(me: SignedIn, Input(typed): Input<SecondFactorCode>) -> Result<Json<RecoveryCodes>> {
    Ok(Json(RecoveryCodes { recovery_codes: second_factor::replace_recovery_codes(&me, &typed.totp).await? }))
}

/// Remove my second factor
#[utoipa::path(post, path = "/v1/users/me/second-factor/disable", tag = "My account", request_body = SecondFactorCode, responses((status = 204, description = "Removed")))]
async fn disable(principal: Principal, Input(typed): Input<SecondFactorCode>) -> Result<StatusCode> {
    second_factor::disable(&principal, &typed.totp).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Reset a user's second factor
///
/// For one who has lost both the app and the recovery codes. Ends their sessions.
#[utoipa::path(delete, path = "/v1/users/{id}/second-factor", tag = "Users", params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
async fn reset(admin: Admin, Id(id): Id<UserId>) -> Result<StatusCode> {
    second_factor::reset(&admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub(crate) fn qr_svg(uri: &str) -> Result<String> {
    Ok(QrCode::new(uri).map_err(Error::internal)?.render::<svg::Color<'_>>().min_dimensions(200, 200).build())
}

impl From<SecondFactorError> for Error {
    fn from(error: SecondFactorError) -> Self {
        match error {
            SecondFactorError::UserNotFound => Self::not_found(error),
            SecondFactorError::AlreadyEnabled | SecondFactorError::NotEnabled | SecondFactorError::Required => {
                Self::conflict(error)
            }
            SecondFactorError::NotAdministrator | SecondFactorError::OwnReset => Self::forbidden(error),
            // Not 401, which an app would take for the end of the session.
            SecondFactorError::WrongCode => Self::bad_request("invalid_grant", error),
            SecondFactorError::Access(error) => error.into(),
            SecondFactorError::Limit(error) => error.into(),
            SecondFactorError::Invalid(error) => error.into(),
            SecondFactorError::Fault(error) => error.into(),
        }
    }
}
