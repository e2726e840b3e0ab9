//! The authorization code flow and the device flow, with consent, verification and registration.

pub mod codes;
pub mod consent;
pub mod device;
pub mod logout;
pub mod par;
pub mod register;
pub mod request;
#[cfg(test)]
mod tests;
pub mod verification;

use std::time::Duration;

use gatepass_platform::{Fault, Invalid};

use crate::access::TenantError;
use crate::clients::{AuthenticationError, ScopeError};
use crate::context::{Call, LimitError};
use crate::tokens::WrongTarget;

const CODE_LIFE: Duration = Duration::from_secs(60);

/// Of asking for a code, up to the moment that it is issued.
#[derive(Debug, thiserror::Error)]
pub enum AuthorizationError {
    #[error("request: request objects are not supported")]
    RequestObject,
    #[error("response_type: must be code")]
    ResponseType,
    #[error("the client's grant_types lacks `authorization_code`")]
    GrantNotAllowed,
    #[error("request_uri: is unknown, expired, used or another client's")]
    UnknownRequestUri,
    #[error("the client requires verification, and the tenant has no verifier_url")]
    NoVerifier,
    #[error(transparent)]
    Authentication(#[from] AuthenticationError),
    #[error(transparent)]
    Tenant(#[from] TenantError),
    #[error(transparent)]
    Scope(#[from] ScopeError),
    #[error(transparent)]
    Target(#[from] WrongTarget),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = AuthorizationError> = std::result::Result<T, E>;

/// Counts a request that stores something on the word of a public client or a browser.
async fn count_authorization(call: &Call) -> Result<(), LimitError> {
    let rate = call.app.settings.limits.authorizations_per_address;
    call.counter("authorization requests from this address", rate, &[&call.network()]).hit().await
}
