//! What the engine sees of a request.

use std::net::IpAddr;

use super::{Headers, Reason, Refusal};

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
    /// The request's headers. Those that have a field above are read from that field.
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

    /// The bearer token, or else the named cookie.
    pub(crate) fn token(&self, cookie_name: Option<&str>) -> Result<Option<&'r [u8]>, Refusal> {
        if let Some(header) = self.authorization.map(<[u8]>::trim_ascii) {
            match header.split_at_checked(6) {
                Some((scheme, token @ ([] | [b' ' | b'\t', ..]))) if scheme.eq_ignore_ascii_case(b"bearer") => {
                    return Ok(Some(token.trim_ascii_start()));
                }
                // A token behind another scheme would reach the service unchecked.
                _ if header.windows(7).any(is_bearer_scheme) => {
                    return Err(Reason::MalformedToken.because("the request has more than one Authorization header"));
                }
                _ => {}
            }
        }
        let (Some(name), Some(cookies)) = (cookie_name, self.cookie) else { return Ok(None) };
        let value = |cookie: &'r [u8]| cookie.trim_ascii().strip_prefix(name.as_bytes())?.strip_prefix(b"=");
        let mut values = cookies.split(|byte| *byte == b';').filter_map(value).filter(|value| !value.is_empty());
        let Some(token) = values.next() else { return Ok(None) };
        if values.any(|other| other != token) {
            return Err(Reason::MalformedToken.because("the request has the token cookie twice, with different values"));
        }
        Ok(Some(token.strip_prefix(b"\"").and_then(|quoted| quoted.strip_suffix(b"\"")).unwrap_or(token)))
    }
}

fn is_bearer_scheme(word: &[u8]) -> bool {
    matches!(word, [scheme @ .., b' ' | b'\t'] if scheme.eq_ignore_ascii_case(b"bearer"))
}
