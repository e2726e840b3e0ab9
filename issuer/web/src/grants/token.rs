//! The token endpoint, under its two names.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::Call;
use gatepass_flows::grants::{self, GrantError, TokenRequest};
use gatepass_flows::sessions::SessionError;
use gatepass_flows::tokens::{MintError, Tokens, WrongTarget};
use gatepass_platform::input::Fields;
use gatepass_platform::settings::Endpoints;
use utoipa_axum::routes;

use crate::access::Authorization;
use crate::error::{Error, Result};
use crate::http::{Routes, only_if};

pub(super) fn routes(on: &Endpoints) -> Routes {
    only_if(on.token, Routes::new().routes(routes!(standard_token))).routes(routes!(token))
}

/// Get tokens
///
/// Takes JSON or a form. A wrong password, code or refresh token is 401.
#[utoipa::path(post, path = "/v1/auth/token", tag = "Sign-in", security(()), request_body(content((TokenRequest = "application/json"), (TokenRequest = "application/x-www-form-urlencoded"))), responses((status = 200, description = "OK", body = Tokens)))]
async fn token(call: Call, authorization: Authorization, fields: Fields) -> Result<Json<Tokens>> {
    Ok(Json(grants::grant(&call, &authorization.client(&fields)?, &fields).await?))
}

/// Get tokens (RFC 6749)
///
/// As `/v1/auth/token`, but a wrong grant is 400 `invalid_grant`. On the mTLS listener, `client_credentials` with a
/// device's certificate and no secret gives a token that is bound to that certificate (RFC 8705).
#[utoipa::path(post, path = "/oauth2/token", tag = "Standards", security(()), request_body(content((TokenRequest = "application/json"), (TokenRequest = "application/x-www-form-urlencoded"))), responses((status = 200, description = "OK", body = Tokens)))]
async fn standard_token(call: Call, authorization: Authorization, fields: Fields) -> Result<Json<Tokens>> {
    let tokens = grants::grant(&call, &authorization.client(&fields)?, &fields).await.map_err(as_standard)?;
    Ok(Json(Tokens { scope: Some(tokens.granted.clone()).filter(|scope| !scope.is_empty()), ..tokens }))
}

/// RFC 6749 §5.2 has no 403, and keeps 401 for the client.
fn as_standard(error: GrantError) -> Error {
    // Apps sign out at `invalid_grant`, and this refresh token is still good.
    let still_good = matches!(error, GrantError::Session(SessionError::NotAMember(_)));
    let error = Error::from(error);
    match !still_good && (error.code == "invalid_grant" || error.status == StatusCode::FORBIDDEN) {
        true => Error::bad_request("invalid_grant", error.description),
        false => error,
    }
}

impl From<GrantError> for Error {
    fn from(error: GrantError) -> Self {
        use GrantError as E;
        match error {
            E::Unknown(_) | E::SwitchedOff => Self::bad_request("unsupported_grant_type", error),
            E::Authentication(error) => error.into(),
            E::Target(error) => error.into(),
            E::Scope(error) => error.into(),
            E::Mint(error) => error.into(),
            E::Session(error) => error.into(),
            E::SignIn(error) => error.into(),
            E::Code(error) => error.into(),
            E::Poll(error) => error.into(),
            E::Exchange(error) => error.into(),
            E::Device(error) => error.into(),
            E::Invalid(error) => error.into(),
            E::Fault(error) => error.into(),
        }
    }
}

impl From<MintError> for Error {
    fn from(error: MintError) -> Self {
        match error {
            MintError::CertificateMissing => Self::invalid_client(error),
            MintError::TooLarge { .. } => Self::bad_request("token_too_large", error),
            MintError::Certificate(error) => Self::from(error).recoded("invalid_client"),
            MintError::Fault(fault) => fault.into(),
        }
    }
}

impl From<WrongTarget> for Error {
    fn from(error: WrongTarget) -> Self {
        Self::bad_request("invalid_target", error)
    }
}
