//! Making tokens, and what their holders can ask about them.

mod introspect;
mod mint;
mod refresh_token;
mod revoke;
#[cfg(test)]
mod tests;
mod userinfo;

pub use introspect::{IntrospectionError, Introspector};
pub use mint::{MintError, Target, Tokens, WrongTarget};
pub(crate) use mint::{Unsigned, is_opaque};
pub(crate) use refresh_token::RefreshToken;
pub use revoke::{RevocationError, revoke};
pub use userinfo::{NoOpenIdScope, userinfo};
