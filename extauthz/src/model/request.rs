//! What the engine sees of a request.

use std::net::IpAddr;

use super::Headers;

const MAX_ID_BYTES: usize = 200;

/// A borrowed view of a request. It has no `Debug`, because it holds credentials.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct Request<'r> {
    pub method: &'r [u8],
    /// The authority, with or without a port.
    pub host: &'r [u8],
    /// The target as sent, query included.
    pub path: &'r [u8],
    /// The `Authorization` header. Several are joined by commas.
    pub authorization: Option<&'r [u8]>,
    pub cookie: Option<&'r [u8]>,
    /// The certificate whose key the caller proved in the TLS handshake: PEM or base64 DER, percent-encoded or not.
    pub certificate: Option<&'r [u8]>,
    /// The peer of the proxy's connection: the caller, unless the settings list it as a proxy too.
    pub address: Option<IpAddr>,
    /// `X-Forwarded-For`. Several are joined by commas.
    pub forwarded_for: Option<&'r [u8]>,
    /// Whether `address` is that of the proxy itself, as in forward-auth.
    pub(crate) forward_auth: bool,
    /// The name of the route to apply, in place of matching the path.
    pub route: Option<&'r [u8]>,
    /// The request's headers, with those above among them. Conditions, API keys and `x-request-id` need these.
    pub headers: Headers<'r>,
}

impl<'r> Request<'r> {
    pub fn new(method: &'r [u8], host: &'r [u8], path: &'r [u8]) -> Self {
        Self { method, host, path, ..Self::default() }
    }

    /// `x-request-id`, if it is safe as it stands in JSON, a header and a log. Some proxies keep the caller's own.
    pub(crate) fn id(&self) -> Option<String> {
        let id = self.headers.get("x-request-id")?;
        let is_safe = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_.:=+/@#|;".contains(byte);
        let fits = (1..=MAX_ID_BYTES).contains(&id.len()) && id.iter().all(is_safe);
        fits.then(|| String::from_utf8_lossy(&id).into_owned())
    }
}

/// Drops the port and the dot of a fully qualified name.
pub(crate) fn bare_host(authority: &[u8]) -> &[u8] {
    let host = match authority.iter().rposition(|byte| matches!(byte, b':' | b']')) {
        Some(colon) if authority[colon] == b':' => &authority[..colon],
        _ => authority,
    };
    host.strip_suffix(b".").unwrap_or(host)
}
