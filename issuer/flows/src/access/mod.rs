//! Who is calling. It checks all that a gateway does, and also the present state of the client and the user.
//!
//! Nothing outside this module can build a [`Principal`], an [`Admin`] or any other proof that a flow takes.

mod browser;
pub mod console;
pub(crate) mod opaque;
mod principal;
mod proofs;
mod tenant;
#[cfg(test)]
mod tests;
mod token;

pub use browser::{Browser, SessionCookie, SessionCookies};
use gatepass_platform::{Fault, Invalid};
pub use principal::Principal;
pub use proofs::{Admin, PlatformAdmin, SignedIn, Staff, chosen_tenant};
pub use tenant::{TenantError, TenantHint, ensure_active, ensure_method, ensure_signup};
pub(crate) use token::AccessToken;
pub use token::TokenRefusal;

use crate::device_certificates::CertificateError;

#[derive(Debug, thiserror::Error)]
pub enum AccessError {
    #[error("send an access token as Authorization: Bearer")]
    NoToken,
    #[error(transparent)]
    Token(#[from] TokenRefusal),
    #[error(transparent)]
    Certificate(#[from] CertificateError),
    #[error("the token cannot be used from this address")]
    WrongAddress,
    #[error("the token is for another audience; use a client that has no `audience`")]
    OtherAudience,
    /// It names the right that is needed.
    #[error("{0}")]
    Lacks(&'static str),
    #[error("only a platform administrator may name another tenant")]
    OtherTenant,
    #[error("no such tenant")]
    TenantNotFound,
    #[error("this needs a user's token")]
    NoUser,
    #[error("another tenant's app cannot reach the account; use /userinfo")]
    ForeignApp,
    #[error("a third party's app cannot reach the account; use /userinfo")]
    ThirdPartyApp,
    #[error("this needs a sign-in to the account's own tenant")]
    Guest,
    #[error("this needs a recent sign-in; sign in again")]
    NotRecent,
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = ()> = std::result::Result<T, AccessError>;

/// A field of this type keeps other modules from building its struct.
#[derive(Clone)]
struct Checked;
