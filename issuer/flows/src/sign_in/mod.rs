//! The ways in which a user shows who they are.

mod identity;
mod mailbox;
mod otp;
mod password;
mod reset;
mod signup;
mod social;
#[cfg(test)]
mod tests;
mod verify;

use gatepass_platform::{Fault, Invalid};
use gatepass_store::tenants::{AuthMethod, Tenant};
pub(crate) use identity::{Identity, with_identity};
pub(crate) use mailbox::shut_out;
pub(crate) use otp::send_code;
pub use otp::{CodeSent, OtpGrant, request_code, send_sign_in_code, with_otp};
pub use password::{PasswordGrant, log_in, with_password};
pub(crate) use password::{hash_new_password, verify_own_password};
pub use reset::{PasswordReset, reset_password, send_reset_link};
pub use signup::{Registered, Registration, SignUpError, register, sign_up_by_email};
pub(crate) use social::{SocialGrant, SocialProvider, with_social};
pub use verify::{OpenedLink, open_link, send_verification_link, verify_email};

use crate::access::{TenantError, TenantHint};
use crate::context::{Call, LimitError};
use crate::sessions::SessionError;

#[derive(Debug, thiserror::Error)]
pub enum SignInError {
    #[error("the email, the username or the password is wrong")]
    WrongPassword,
    #[error("open the link that was sent to the email first")]
    EmailNotVerified,
    #[error("the code is wrong, expired or used up")]
    WrongCode,
    #[error("{} auth not enabled: the tenant has no {}_client_ids", .0.label(), .0.as_str())]
    NoClientIds(AuthMethod),
    #[error("id_token: {0}")]
    BadIdToken(String),
    #[error(transparent)]
    Session(#[from] SessionError),
    #[error(transparent)]
    Tenant(#[from] TenantError),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = SignInError> = std::result::Result<T, E>;

impl SignInError {
    fn is_lost_race(&self) -> bool {
        matches!(self, Self::Fault(Fault::LostRace { .. }))
    }
}

/// Counts a try against the address. Never against the email, or tripping the limit would show which emails exist.
pub async fn count_try(call: &Call) -> Result<(), LimitError> {
    let rate = call.app.settings.limits.sign_ins_per_address;
    call.counter("tries from this address", rate, &[&call.network()]).hit().await
}

/// Counts a try, and finds the tenant that it is for.
pub async fn start_try(call: &Call, hint: &TenantHint) -> Result<Tenant> {
    count_try(call).await?;
    Ok(hint.tenant(call).await?)
}
