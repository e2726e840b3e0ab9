//! An error on the wire: a status, a code, and a sentence that names the cause.
//!
//! Each flow's error becomes one in a single exhaustive match, beside that flow's handlers.

use std::fmt;
use std::time::Duration;

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use gatepass_flows::LimitError;
use gatepass_platform::{Fault, Invalid};
use serde::Serialize;
use utoipa::ToSchema;

pub(crate) type Result<T = (), E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug)]
pub(crate) struct Error {
    pub(crate) status: StatusCode,
    pub(crate) code: &'static str,
    pub(crate) description: String,
    pub(crate) field: Option<Box<str>>,
    pub(crate) advice: Option<Advice>,
    retry_after: Option<Duration>,
    /// For the log, never for the caller.
    cause: Option<Box<str>>,
}

/// The errors for which a hosted page has words of its own.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Advice {
    AccountInactive,
    MethodOff,
    ForeignForm,
}

/// An error's code, on its response for the log.
#[derive(Clone)]
pub(crate) struct ErrorCode(pub(crate) &'static str);

#[derive(Serialize, ToSchema)]
pub(crate) struct Problem {
    /// A stable code, such as `invalid_request`.
    error: &'static str,
    error_description: String,
}

impl Error {
    pub(crate) fn new(status: StatusCode, code: &'static str, description: impl ToString) -> Self {
        Self {
            status,
            code,
            description: description.to_string(),
            field: None,
            advice: None,
            retry_after: None,
            cause: None,
        }
    }

    pub(crate) fn bad_request(code: &'static str, description: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, code, description)
    }

    pub(crate) fn invalid_grant(description: impl ToString) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "invalid_grant", description)
    }

    pub(crate) fn invalid_client(description: impl ToString) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "invalid_client", description)
    }

    pub(crate) fn invalid_token(description: impl ToString) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "invalid_token", description)
    }

    pub(crate) fn forbidden(description: impl ToString) -> Self {
        Self::new(StatusCode::FORBIDDEN, "forbidden", description)
    }

    pub(crate) fn not_found(description: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", description)
    }

    pub(crate) fn conflict(description: impl ToString) -> Self {
        Self::new(StatusCode::CONFLICT, "conflict", description)
    }

    /// With no cause it is not logged, so that a flood does not fill the log.
    pub(crate) fn unavailable(description: &str) -> Self {
        let error = Self::new(StatusCode::SERVICE_UNAVAILABLE, "temporarily_unavailable", description);
        Self { retry_after: Some(Duration::from_secs(1)), ..error }
    }

    pub(crate) fn internal(cause: impl fmt::Display) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "server_error", "the issuer failed; its log says why")
            .caused_by(cause)
    }

    /// Names the field at fault, beside which a page shows the error.
    pub(crate) fn at(self, field: &str) -> Self {
        Self { field: Some(field.into()), ..self }
    }

    pub(crate) fn advising(self, advice: Advice) -> Self {
        Self { advice: Some(advice), ..self }
    }

    /// For an endpoint whose standard has one code for every credential that it refuses.
    pub(crate) fn recoded(self, code: &'static str) -> Self {
        if self.status == StatusCode::UNAUTHORIZED { Self { code, ..self } } else { self }
    }

    fn caused_by(self, cause: impl fmt::Display) -> Self {
        Self { cause: Some(format!("{cause:#}").into()), ..self }
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        if self.status.is_server_error() && self.cause.is_some() {
            tracing::error!("{self}");
        }
        let body = Problem { error: self.code, error_description: self.description.clone() };
        let mut response = (self.status, Json(body)).into_response();
        if let Some(wait) = self.retry_after {
            let seconds = u64::try_from(wait.as_millis().div_ceil(1000)).unwrap_or(u64::MAX);
            response.headers_mut().insert(header::RETRY_AFTER, seconds.max(1).into());
        }
        if self.status == StatusCode::UNAUTHORIZED {
            let challenge = match self.code {
                "invalid_client" => r#"Basic realm="gatepass""#,
                "invalid_token" => r#"Bearer realm="gatepass", error="invalid_token""#,
                _ => r#"Bearer realm="gatepass""#,
            };
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
        } else if self.code == "insufficient_scope" {
            let challenge = HeaderValue::from_static(r#"Bearer realm="gatepass", error="insufficient_scope""#);
            response.headers_mut().insert(header::WWW_AUTHENTICATE, challenge);
        }
        response.extensions_mut().insert(ErrorCode(self.code));
        // The hosted pages show it as a page.
        response.extensions_mut().insert(self);
        response
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.cause {
            Some(cause) if self.status == StatusCode::INTERNAL_SERVER_ERROR => f.write_str(cause),
            Some(cause) => write!(f, "{}: {cause}", self.description),
            None => f.write_str(&self.description),
        }
    }
}

impl std::error::Error for Error {}

impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        Self { field: invalid.field().map(Into::into), ..Self::bad_request("invalid_request", invalid) }
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Unavailable { description, cause } => Self::unavailable(description).caused_by(cause),
            Fault::NotConfigured(description) => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, "not_configured", description)
            }
            Fault::LostRace { .. } => Self::conflict("another request took the same name at the same moment"),
            Fault::SettingsReplaced => Self::unavailable(&fault.to_string()).caused_by("while a token was minted"),
            Fault::Internal { cause } => Self::internal(cause),
        }
    }
}

impl From<LimitError> for Error {
    fn from(error: LimitError) -> Self {
        match error {
            LimitError::Exceeded { retry_after, .. } => Self {
                retry_after: Some(retry_after),
                ..Self::new(StatusCode::TOO_MANY_REQUESTS, "rate_limited", error)
            },
            LimitError::Fault(fault) => fault.into(),
        }
    }
}

impl From<askama::Error> for Error {
    fn from(error: askama::Error) -> Self {
        Self::internal(error)
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::internal(error)
    }
}
