//! The names that the settings give to headers, cookies and parameters.

use anyhow::ensure;

use super::{IDENTITY_TOKEN_HEADER, IssuerSettings};
use crate::model::{Field, TokenSources, is_spelling_of};

const RESERVED_HEADERS: [&str; 7] =
    ["authorization", "connection", "content-length", "cookie", "host", "te", "transfer-encoding"];

pub(super) fn identity_headers(issuers: &[IssuerSettings], has_identity_token: bool) -> anyhow::Result<Vec<String>> {
    let mut headers: Vec<String> = Field::ALL.iter().map(|field| field.header().to_owned()).collect();
    for (name, _) in issuers.iter().flat_map(|issuer| &issuer.rules.headers) {
        if !headers.iter().any(|known| **known == **name) {
            headers.push(name.to_string());
        }
    }
    if has_identity_token {
        let is_free = headers.iter().all(|name| name != IDENTITY_TOKEN_HEADER);
        ensure!(is_free, "identity_token sets {IDENTITY_TOKEN_HEADER}, so no claim can be mapped to that header");
        headers.push(IDENTITY_TOKEN_HEADER.to_owned());
    }
    Ok(headers)
}

pub(super) fn token_sources(
    header: Option<String>,
    query: Option<String>,
    cookie: Option<String>,
    identity_headers: &[String],
) -> anyhow::Result<TokenSources> {
    let is_name = |name: &String| name.parse::<http::HeaderName>().is_ok();
    let (header, query) =
        (header.map(|name| name.trim().to_ascii_lowercase()), query.map(|name| name.trim().to_owned()));
    ensure!(header.iter().all(is_name), "token_header is not a header name");
    ensure!(cookie.iter().all(is_name), "token_cookie is not a cookie name");
    ensure!(
        query.iter().all(|name| is_name(name) && !name.contains(['&', '#', '%', '+'])),
        "token_query is not a plain name"
    );
    if let Some(name) = &header {
        let is_identity = identity_headers.iter().any(|ours| is_spelling_of(ours, name.as_bytes()));
        ensure!(!is_identity && !RESERVED_HEADERS.contains(&&**name), "token_header: {name} has a meaning already");
    }
    Ok(TokenSources { header, query, cookie })
}

/// The name in lower case, if a claim may be mapped to such a header.
pub(super) fn mapped_name(name: &str) -> anyhow::Result<String> {
    let name = name.trim().to_ascii_lowercase();
    let spelled = name.len() <= 64 && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    ensure!(spelled && !name.is_empty(), "{name:?} must be up to 64 letters, digits and dashes");
    let taken = RESERVED_HEADERS.contains(&name.as_str())
        || name.starts_with("x-envoy-")
        || name.starts_with("x-forwarded-")
        || Field::ALL.iter().any(|field| field.header() == name);
    ensure!(!taken, "{name} has a meaning already; choose another name");
    Ok(name)
}
