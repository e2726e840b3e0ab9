//! The other spellings of routes that existing clients use.

use axum::http::Uri;

/// A spelling that ends in a slash is a prefix. The first that fits counts.
const ALIASES: [(&str, &str); 8] = [
    ("/token", "/oauth2/token"),
    ("/connect/token", "/oauth2/token"),
    ("/connect/revocation", "/oauth2/revoke"),
    ("/connect/revoke", "/oauth2/revoke"),
    ("/oidc/token", "/oauth2/token"),
    ("/api/v1/oidc/token", "/oauth2/token"),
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
