//! The ways in which a user shows who they are.

mod links;
mod otp;
mod pages;
mod password;
mod provider_keys;
mod providers;
mod reset;
mod signup;

pub(crate) use otp::{CodeSent, send_code, with_otp};
pub(crate) use password::{hash_new_password, with_password};
pub(crate) use provider_keys::ProviderKeys;
pub(crate) use providers::{Provider, with_provider};

use crate::error::Result;
use crate::http::{Call, Routes};

pub(crate) fn routes() -> Routes {
    [otp::routes(), password::routes(), signup::routes(), reset::routes()]
        .into_iter()
        .fold(pages::routes(), Routes::merge)
}

/// Counts a try against the address. Never against the email, or tripping the limit would show which emails exist.
async fn count_try(call: &Call) -> Result {
    call.counter("tries from this address", call.app.settings.limits.sign_ins_per_address, &[&call.network()])
        .hit()
        .await
}

/// Runs a find-or-create again if another request created the user first.
async fn until_settled<T, F: Future<Output = Result<T>>>(attempt: impl Fn() -> F) -> Result<T> {
    for _ in 0..2 {
        match attempt().await {
            Err(error) if error.lost_race() => {}
            outcome => return outcome,
        }
    }
    attempt().await
}
