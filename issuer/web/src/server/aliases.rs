//! The other spellings of routes that existing clients use.

use axum::http::Uri;

/// A spelling that ends in a slash is a prefix. The first that fits counts.
const ALIASES: [(&str, &str); 18] = [
    ("/token", "/oauth2/token"),
    ("/authorize", "/oauth2/authorize"),
    ("/connect/authorize", "/oauth2/authorize"),
    ("/connect/token", "/oauth2/token"),
    ("/connect/revocation", "/oauth2/revoke"),
    ("/connect/revoke", "/oauth2/revoke"),
    ("/connect/introspect", "/oauth2/introspect"),
    ("/connect/par", "/oauth2/par"),
    ("/connect/deviceauthorization", "/oauth2/device_authorization"),
    ("/connect/userinfo", "/userinfo"),
    ("/connect/endsession", "/connect/logout"),
    ("/device", "/oauth2/device_verification"),
    ("/oidc/userinfo", "/userinfo"),
    ("/oidc/logout", "/connect/logout"),
    ("/oidc/", "/oauth2/"),
    ("/api/v1/oidc/", "/oauth2/"),
    ("/api/v1/.well-known/", "/.well-known/"),
    ("/api/v1/", "/v1/"),
];

pub(super) fn resolve(uri: &Uri) -> Option<Uri> {
    let (ours, rest) = ALIASES.iter().find_map(|(theirs, ours)| {
        let rest = uri.path().strip_prefix(theirs)?;
        (rest.is_empty() || theirs.ends_with('/')).then_some((ours, rest))
    })?;
    let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    format!("{ours}{rest}{query}").parse().ok()
}
