//! The scopes that mean something to the issuer itself.

/// As a role or as a scope, it makes an administrator.
pub const ADMIN: &str = "admin";
/// The scope that opens the feed.
pub const GATEWAY: &str = "gateway";
/// OpenID Connect's, which open nothing by themselves.
pub const STANDARD: [&str; 6] = ["openid", "profile", "email", "phone", "role", "offline_access"];
/// Lets a client register others (RFC 7591).
pub const REGISTER: &str = "gatepass:register";
/// Lets a client report the result of a verification session.
pub const VERIFIER: &str = "gatepass:verifier";
/// These give rights at the issuer, and only to a client's own token.
pub const RESERVED: [&str; 4] = [ADMIN, GATEWAY, REGISTER, VERIFIER];

pub fn has(scope: &str, wanted: &str) -> bool {
    scope.split(' ').any(|one| one == wanted)
}
