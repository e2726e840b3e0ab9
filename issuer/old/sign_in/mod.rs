//! The ways in which a user shows who they are.

mod links;
mod otp;
mod password;
mod provider_keys;
mod providers;
mod reset;
mod signup;
mod verify;

pub(crate) use links::{Journey, Purpose, invite, may_mail};
pub(crate) use otp::{CodeSent, OtpGrant, send_code, send_sign_in_code, with_otp};
pub(crate) use password::{EMAIL_NOT_VERIFIED, PasswordGrant, hash_new_password, with_password};
pub(crate) use provider_keys::ProviderKeys;
pub(crate) use providers::{Identity, Provider, with_identity, with_provider};
pub(crate) use reset::{PasswordReset, reset_password, send_reset_link};
pub(crate) use signup::{Registration, send_verification_link, sign_up_by_email};
pub(crate) use verify::open_link;

use crate::error::Result;
use crate::http::{Call, Routes};

pub(crate) fn routes() -> Routes {
    [otp::routes(), password::routes(), signup::routes(), reset::routes()]
        .into_iter()
        .fold(verify::routes(), Routes::merge)
}

/// Counts a try against the address. Never against the email, or tripping the limit would show which emails exist.
pub(crate) async fn count_try(call: &Call) -> Result {
    call.counter("tries from this address", call.app.settings.limits.sign_ins_per_address, &[&call.network()])
        .hit()
        .await
}

/// Runs a find-or-create again if another request created the user first.
pub(crate) async fn until_settled<T, F: Future<Output = Result<T>>>(attempt: impl Fn() -> F) -> Result<T> {
    for _ in 0..2 {
        match attempt().await {
            Err(error) if error.lost_race() => {}
            outcome => return outcome,
        }
    }
    attempt().await
}
