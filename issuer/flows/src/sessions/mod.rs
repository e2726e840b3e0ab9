//! Sessions. Every sign-in ends in [`Grant::open`], and every user's token comes from [`Grant::mint`].

mod authenticated;
mod browser;
mod grant;
mod logout;
mod refresh;
#[cfg(test)]
mod tests;

pub use authenticated::Authenticated;
pub use browser::give_second_factor;
pub(crate) use browser::redeem;
use gatepass_platform::grants::GrantType;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::organizations::Kind;
use gatepass_store::second_factor::AMR;
pub use grant::Grant;
pub(crate) use grant::Origin;
pub use logout::{log_out, log_out_of};
pub use refresh::{Refresh, Switch};

use crate::LimitError;
use crate::access::AccessError;
use crate::clients::AuthenticationError;
use crate::clients::scopes::ScopeError;
use crate::tokens::{MintError, WrongTarget};

#[derive(Debug, thiserror::Error)]
pub enum SessionError {
    #[error("the account is not active")]
    Inactive,
    #[error("the user is not mapped into this tenant")]
    NotMapped,
    #[error("the user has signed out since")]
    SignedOut,
    #[error("totp: a second factor is required; send a code from the authenticator app, or a recovery code")]
    SecondFactorRequired,
    #[error("the tenant requires a second factor of administrators; sign in at /console to add one")]
    SecondFactorNotSetUp,
    #[error("totp: the code is wrong or was used before")]
    WrongSecondFactor,
    #[error("Invalid refresh token: it is unknown, expired, used up, or another client's or device's; sign in again")]
    InvalidRefreshToken,
    #[error("{kind}_id: the user has no place in this {kind}", kind = .0.as_str())]
    NotAMember(Kind),
    #[error(transparent)]
    Access(#[from] AccessError),
    #[error(transparent)]
    Authentication(#[from] AuthenticationError),
    #[error(transparent)]
    Scope(#[from] ScopeError),
    #[error(transparent)]
    Target(#[from] WrongTarget),
    #[error(transparent)]
    Mint(#[from] MintError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = SessionError> = std::result::Result<T, E>;

/// A token's `amr` (RFC 8176), from the method that the user signed in with.
fn amr(method: &str, second_factor: bool) -> Vec<String> {
    let first = match method {
        "password" => Some("pwd"),
        "otp" => Some("sms"),
        // The RFC has no value for a sign-in at another system, and this is the customary one.
        "google" | "apple" | "provider" => Some("fed"),
        _ if method == GrantType::TokenExchange.as_str() => Some("fed"),
        // An earlier release did not note how the browser behind a session had signed in.
        _ => None,
    };
    first.into_iter().chain(second_factor.then_some(AMR)).map(str::to_owned).collect()
}
