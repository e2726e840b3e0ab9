//! How a caller is refused.

use axum::http::StatusCode;
use gatepass_flows::access::{AccessError, TenantError};
use gatepass_flows::device_certificates::CertificateError;

use crate::error::{Advice, Error};

impl From<AccessError> for Error {
    fn from(error: AccessError) -> Self {
        use AccessError as E;
        match error {
            E::NoToken => Self::new(StatusCode::UNAUTHORIZED, "unauthorized", error),
            E::Token(refusal) => Self::invalid_token(refusal),
            E::Certificate(error) => Self::from(error).recoded("invalid_token"),
            E::WrongAddress
            | E::OtherAudience
            | E::Lacks(_)
            | E::OtherTenant
            | E::NoUser
            | E::ForeignApp
            | E::ThirdPartyApp
            | E::Guest => Self::forbidden(error),
            E::TenantNotFound => Self::not_found(error),
            E::NotRecent => Self::new(StatusCode::FORBIDDEN, "recent_sign_in_required", error),
            E::Invalid(invalid) => invalid.into(),
            E::Fault(fault) => fault.into(),
        }
    }
}

impl From<TenantError> for Error {
    fn from(error: TenantError) -> Self {
        match error {
            TenantError::Disabled | TenantError::SignupClosed => Self::forbidden(error),
            TenantError::MethodOff(_) => Self::bad_request("unsupported_grant_type", error).advising(Advice::MethodOff),
            TenantError::Invalid(invalid) => invalid.into(),
            TenantError::Fault(fault) => fault.into(),
        }
    }
}

impl From<CertificateError> for Error {
    fn from(error: CertificateError) -> Self {
        use CertificateError as E;
        let code = match error {
            E::Missing => "missing_credentials",
            E::Untrusted(_) | E::Unknown => "untrusted_certificate",
            E::Suspended | E::TenantDisabled | E::OwnerSuspended => "suspended",
            E::Revoked => "revoked",
            E::Expired | E::PastRecovery | E::KeyReplaced => "expired",
            E::OtherTenant | E::OtherOwner => "invalid_token",
            E::Fault(fault) => return fault.into(),
        };
        Self::new(StatusCode::UNAUTHORIZED, code, error)
    }
}
