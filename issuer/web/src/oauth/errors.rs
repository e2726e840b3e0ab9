//! How an authorization request, a code and a poll are refused.

use axum::http::StatusCode;
use gatepass_flows::Call;
use gatepass_flows::oauth::AuthorizationError;
use gatepass_flows::oauth::codes::CodeError;
use gatepass_flows::oauth::device::PollError;
use gatepass_flows::oauth::request::callback_url;
use gatepass_flows::sessions::SessionError;
use gatepass_store::oauth::requests::Callback;

use crate::error::Error;

/// The client's address, with the error in RFC 6749's terms.
pub(crate) fn refusal_url(call: &Call, callback: &Callback, error: &Error) -> String {
    if error.status.is_server_error() {
        tracing::error!("{error}");
    }
    // RFC 6749 §4.1.2.1 allows only these characters.
    let plain = |letter: char| if matches!(letter, ' '..='~') && !matches!(letter, '"' | '\\') { letter } else { '?' };
    let description: String = error.description.chars().map(plain).collect();
    let code = match error.status {
        StatusCode::TOO_MANY_REQUESTS => "temporarily_unavailable",
        StatusCode::FORBIDDEN => "access_denied",
        _ => error.code,
    };
    callback_url(call, callback, &[("error", code), ("error_description", &description)])
}

impl From<AuthorizationError> for Error {
    fn from(error: AuthorizationError) -> Self {
        match error {
            AuthorizationError::RequestObject => Self::bad_request("request_not_supported", error),
            AuthorizationError::ResponseType => Self::bad_request("unsupported_response_type", error),
            AuthorizationError::GrantNotAllowed => Self::bad_request("unauthorized_client", error),
            AuthorizationError::UnknownRequestUri => Self::bad_request("invalid_request_uri", error),
            AuthorizationError::NoVerifier => Self::bad_request("server_error", error),
            AuthorizationError::Authentication(error) => error.into(),
            AuthorizationError::Tenant(error) => error.into(),
            AuthorizationError::Scope(error) => error.into(),
            AuthorizationError::Target(error) => error.into(),
            AuthorizationError::Limit(error) => error.into(),
            AuthorizationError::Invalid(error) => error.into(),
            AuthorizationError::Fault(error) => error.into(),
        }
    }
}

impl From<CodeError> for Error {
    fn from(error: CodeError) -> Self {
        match error {
            CodeError::Refused(_) => Self::bad_request("invalid_grant", error),
            CodeError::Session(SessionError::Inactive | SessionError::NotMapped | SessionError::SignedOut) => {
                Self::bad_request("invalid_grant", error)
            }
            CodeError::Session(error) => error.into(),
            CodeError::Tenant(error) => error.into(),
            CodeError::Scope(error) => error.into(),
            CodeError::Limit(error) => error.into(),
            CodeError::Fault(error) => error.into(),
        }
    }
}

impl From<PollError> for Error {
    fn from(error: PollError) -> Self {
        match error {
            PollError::Unknown => Self::bad_request("invalid_grant", error),
            PollError::Denied => Self::bad_request("access_denied", error),
            PollError::Expired => Self::bad_request("expired_token", error),
            PollError::TooSoon(_) => Self::bad_request("slow_down", error),
            PollError::Pending => Self::bad_request("authorization_pending", error),
            PollError::Session(error) => error.into(),
            PollError::Tenant(error) => error.into(),
            PollError::Scope(error) => error.into(),
            PollError::Fault(error) => error.into(),
        }
    }
}
