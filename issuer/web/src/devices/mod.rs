//! The routes of devices, and of those who manage them.

mod est;
mod fleet;
mod own;
mod pairings;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use gatepass_flows::access::Principal;
use gatepass_flows::devices::{DeviceError, DeviceManager, DeviceTokenError, EnrolError};

use crate::access::TenantChoice;
use crate::error::{Error, Result};
use crate::http::{Routes, Shared};

/// What administrators and owners call.
pub(crate) fn routes() -> Routes {
    fleet::routes().merge(pairings::routes())
}

/// What devices call. Both listeners serve these.
pub(crate) fn device_routes() -> Routes {
    own::routes().merge(est::routes())
}

impl FromRequestParts<Shared> for DeviceManager {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, shared: &Shared) -> Result<Self> {
        let principal = Principal::from_request_parts(parts, shared).await?;
        Ok(Self::of(principal, TenantChoice::of(parts)?.0).await?)
    }
}

impl From<DeviceError> for Error {
    fn from(error: DeviceError) -> Self {
        match error {
            DeviceError::NotFound | DeviceError::PairingNotFound => Self::not_found(error),
            DeviceError::Revoked | DeviceError::ListedElsewhere(_) | DeviceError::TooManyScanners => {
                Self::conflict(error)
            }
            DeviceError::NoDeviceWaiting => Self::bad_request("invalid_grant", error),
            DeviceError::NotOwnScanner | DeviceError::StatusNeedsAdmin | DeviceError::NeedsPlatformAdmin => {
                Self::forbidden(error)
            }
            DeviceError::Access(error) => error.into(),
            DeviceError::Tenant(error) => error.into(),
            DeviceError::Limit(error) => error.into(),
            DeviceError::Invalid(error) => error.into(),
            DeviceError::Fault(error) => error.into(),
        }
    }
}

impl From<EnrolError> for Error {
    fn from(error: EnrolError) -> Self {
        match error {
            EnrolError::WrongCode | EnrolError::CodeUsedUp | EnrolError::CodeExpired | EnrolError::CodeCancelled => {
                Self::invalid_grant(error)
            }
            EnrolError::OwnerInactive | EnrolError::DeviceStopped(_) => Self::forbidden(error),
            EnrolError::Pending => Self::bad_request("authorization_pending", error),
            EnrolError::RequestExpired => Self::bad_request("expired_token", error),
            EnrolError::Certificate(error) => error.into(),
            EnrolError::Tenant(error) => error.into(),
            EnrolError::Limit(error) => error.into(),
            EnrolError::Invalid(error) => error.into(),
            EnrolError::Fault(error) => error.into(),
        }
    }
}

impl From<DeviceTokenError> for Error {
    fn from(error: DeviceTokenError) -> Self {
        match error {
            DeviceTokenError::OtherClient => Self::invalid_client(error),
            DeviceTokenError::Scope => Self::bad_request("invalid_scope", error),
            DeviceTokenError::Certificate(error) => Self::from(error).recoded("invalid_client"),
            DeviceTokenError::Mint(error) => error.into(),
            DeviceTokenError::Fault(error) => error.into(),
        }
    }
}
