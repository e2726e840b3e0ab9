//! `/v1/auth`: signing up, signing in, and the links that email carries.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use gatepass_flows::Call;
use gatepass_flows::access::TenantHint;
use gatepass_flows::links::{Journey, LinkError};
use gatepass_flows::sign_in::{
    self, CodeSent, PasswordGrant, PasswordReset, Registered, Registration, SignInError, SignUpError,
};
use gatepass_flows::tokens::Tokens;
use gatepass_platform::input::Fields;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::access::Authorization;
use crate::error::{Error, Result};
use crate::http::{Input, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(verify))
        .routes(routes!(send))
        .routes(routes!(log_in))
        .routes(routes!(register))
        .routes(routes!(sign_up))
        .routes(routes!(resend))
        .routes(routes!(forgot))
        .routes(routes!(reset))
}

#[derive(Deserialize, ToSchema)]
struct OtpRequest {
    /// With its country code, unless the tenant has a `phone_region`.
    mobile: String,
    #[serde(flatten)]
    #[schema(inline)]
    hint: TenantHint,
}

#[derive(Deserialize, ToSchema)]
struct EmailRequest {
    email: String,
    #[serde(flatten)]
    #[schema(inline)]
    hint: TenantHint,
}

/// The same whether or not the email has an account.
#[derive(Serialize, ToSchema)]
struct CheckEmail {
    message: &'static str,
}

const CHECK_EMAIL: (StatusCode, Json<CheckEmail>) =
    (StatusCode::ACCEPTED, Json(CheckEmail { message: "Check your email for the next step." }));

#[derive(Deserialize, ToSchema)]
struct LinkToken {
    /// From the link in the email.
    token: String,
}

#[derive(Serialize, ToSchema)]
struct Verified {
    /// Present if the account is left without a password. It sets one through `/v1/auth/password/reset`.
    reset_token: Option<String>,
}

/// Send a sign-in code
///
/// Six digits, good for five minutes, one use and five tries. A new code replaces the last.
#[utoipa::path(post, path = "/v1/auth/otp/send", tag = "Sign-in", security(()), request_body = OtpRequest, responses((status = 200, description = "Sent", body = CodeSent)))]
async fn send(call: Call, Input(request): Input<OtpRequest>) -> Result<Json<CodeSent>> {
    Ok(Json(sign_in::request_code(&call, &request.hint, &request.mobile).await?))
}

/// Log in
///
/// The `password` grant without `grant_type`, and with the same `scope` and `totp`. An account whose email must be verified first gets 403
/// `EMAIL_NOT_VERIFIED`.
#[utoipa::path(post, path = "/v1/auth/login", tag = "Sign-in", security(()), request_body = PasswordGrant, responses((status = 200, description = "OK", body = Tokens)))]
async fn log_in(call: Call, authorization: Authorization, fields: Fields) -> Result<Json<Tokens>> {
    Ok(Json(sign_in::log_in(&call, &authorization.client(&fields)?, &fields).await?))
}

/// Register and sign in
///
/// Gives tokens at once, unless the tenant has `require_verified_email`: then it sends a link and answers 202.
#[utoipa::path(post, path = "/v1/auth/register", tag = "Sign-in", security(()), request_body = Registration, responses((status = 201, description = "Registered", body = Tokens), (status = 202, description = "A link was sent", body = CheckEmail)))]
async fn register(call: Call, authorization: Authorization, fields: Fields) -> Result<Response> {
    Ok(match sign_in::register(&call, &authorization.client(&fields)?, &fields).await? {
        Registered::SignedIn(tokens) => (StatusCode::CREATED, Json(tokens)).into_response(),
        Registered::LinkSent => CHECK_EMAIL.into_response(),
    })
}

/// Sign up
///
/// Always verifies the email first, and never reveals whether it has an account.
#[utoipa::path(post, path = "/v1/auth/signup", tag = "Sign-in", security(()), request_body = Registration, responses((status = 202, description = "Accepted", body = CheckEmail)))]
async fn sign_up(call: Call, Input(typed): Input<Registration>) -> Result<(StatusCode, Json<CheckEmail>)> {
    let tenant = sign_in::start_try(&call, &typed.hint).await?;
    sign_in::sign_up_by_email(&call, &tenant, &typed, &Journey::default()).await?;
    Ok(CHECK_EMAIL)
}

/// Send the verification link again
#[utoipa::path(post, path = "/v1/auth/resend-verification", tag = "Sign-in", security(()), request_body = EmailRequest, responses((status = 202, description = "Accepted", body = CheckEmail)))]
async fn resend(call: Call, Input(typed): Input<EmailRequest>) -> Result<(StatusCode, Json<CheckEmail>)> {
    let tenant = sign_in::start_try(&call, &typed.hint).await?;
    sign_in::send_verification_link(&call, &tenant, &typed.email, &Journey::default()).await?;
    Ok(CHECK_EMAIL)
}

/// Verify an email
///
/// What opening the link does, for an app that catches the link itself.
#[utoipa::path(post, path = "/v1/auth/verify", tag = "Sign-in", security(()), request_body = LinkToken, responses((status = 200, description = "Verified", body = Verified)))]
async fn verify(call: Call, Input(link): Input<LinkToken>) -> Result<Json<Verified>> {
    Ok(Json(Verified { reset_token: sign_in::verify_email(&call, &link.token).await? }))
}

/// Send a link to reset the password
///
/// Good for an hour and one use. The answer never reveals whether the email has an account.
#[utoipa::path(post, path = "/v1/auth/password/forgot", tag = "Sign-in", security(()), request_body = EmailRequest, responses((status = 202, description = "Accepted", body = CheckEmail)))]
async fn forgot(call: Call, Input(typed): Input<EmailRequest>) -> Result<(StatusCode, Json<CheckEmail>)> {
    let tenant = sign_in::start_try(&call, &typed.hint).await?;
    sign_in::send_reset_link(&call, &tenant, &typed.email, &Journey::default()).await?;
    Ok(CHECK_EMAIL)
}

/// Reset the password
///
/// Ends all of the user's sessions and revokes their scanners.
#[utoipa::path(post, path = "/v1/auth/password/reset", tag = "Sign-in", security(()), request_body = PasswordReset, responses((status = 204, description = "Reset")))]
async fn reset(call: Call, Input(typed): Input<PasswordReset>) -> Result<StatusCode> {
    sign_in::reset_password(&call, &typed).await?;
    Ok(StatusCode::NO_CONTENT)
}

impl From<SignInError> for Error {
    fn from(error: SignInError) -> Self {
        match error {
            SignInError::WrongPassword | SignInError::WrongCode | SignInError::BadIdToken(_) => {
                Self::invalid_grant(error)
            }
            SignInError::EmailNotVerified => Self::new(StatusCode::FORBIDDEN, "EMAIL_NOT_VERIFIED", error),
            SignInError::NoClientIds(_) => Self::bad_request("unsupported_grant_type", error),
            SignInError::Session(error) => error.into(),
            SignInError::Tenant(error) => error.into(),
            SignInError::Limit(error) => error.into(),
            SignInError::Invalid(error) => error.into(),
            SignInError::Fault(error) => error.into(),
        }
    }
}

impl From<SignUpError> for Error {
    fn from(error: SignUpError) -> Self {
        match error {
            SignUpError::EmailTaken => Self::conflict(error),
            SignUpError::UsernameTaken => Self::conflict(error).at("username"),
            SignUpError::Session(error) => error.into(),
            SignUpError::Tenant(error) => error.into(),
            SignUpError::Limit(error) => error.into(),
            SignUpError::Invalid(error) => error.into(),
            SignUpError::Fault(error) => error.into(),
        }
    }
}

impl From<LinkError> for Error {
    fn from(error: LinkError) -> Self {
        match error {
            LinkError::Dead => Self::bad_request("invalid_grant", error).at("token"),
            LinkError::Tenant(error) => error.into(),
            LinkError::Invalid(error) => error.into(),
            LinkError::Fault(error) => error.into(),
        }
    }
}
