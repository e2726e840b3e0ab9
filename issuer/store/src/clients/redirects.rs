//! Where a browser may be sent back to, and the origins that go with those places.

use gatepass_platform::Invalid;
use gatepass_platform::input::list;
use gatepass_platform::outbound::is_loopback;
use url::Url;

use super::ClientSettings;

/// A browser would run these, or read them from the user's own machine.
const UNSAFE_SCHEMES: [&str; 7] = ["javascript", "data", "vbscript", "file", "blob", "about", "view-source"];

pub(super) fn checked(field: &str, uris: &[String], https_only: bool) -> Result<Vec<String>, Invalid> {
    let expected =
        "an https:// URL, an http:// one on loopback or an app's own scheme, without a fragment, a user name or a *";
    list(field, uris, expected, |typed| {
        let url = Url::parse(typed).ok()?;
        let plain = url.fragment().is_none() && url.username().is_empty() && !typed.contains(['*', ' ', '\\']);
        let safe = match url.scheme() {
            "http" => !https_only || is_loopback(&url),
            scheme => !UNSAFE_SCHEMES.contains(&scheme),
        };
        (plain && safe).then(|| typed.to_owned())
    })
}

pub(super) fn origin(typed: &str) -> Option<String> {
    let url = Url::parse(typed).ok().filter(|url| matches!(url.scheme(), "http" | "https") && !typed.contains('*'))?;
    Some(url.origin().ascii_serialization())
}

impl ClientSettings {
    pub fn redirects_to(&self, uri: &str) -> bool {
        is_among(&self.redirect_uris, uri)
    }

    pub fn logs_out_to(&self, uri: &str) -> bool {
        is_among(&self.post_logout_redirect_uris, uri)
    }

    pub(super) fn origins(&self) -> impl Iterator<Item = String> {
        self.allowed_origins
            .iter()
            .chain(self.redirect_uris.iter().filter(|_| self.public))
            .filter_map(|uri| origin(uri))
    }
}

/// An exact match. Only an app on the user's own machine may pick its port (RFC 8252 §7.3).
fn is_among(registered: &[String], uri: &str) -> bool {
    let loopback = without_port(uri);
    registered.iter().any(|known| known == uri || (loopback.is_some() && without_port(known) == loopback))
}

/// The text before and after the port of a loopback URI.
fn without_port(uri: &str) -> Option<(&'static str, &str)> {
    let start =
        ["http://127.0.0.1", "http://[::1]", "http://localhost"].into_iter().find(|start| uri.starts_with(start))?;
    let rest = &uri[start.len()..];
    let (port, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let digits = |port: &str| port.bytes().all(|byte| byte.is_ascii_digit()) && port.parse::<u16>().is_ok();
    (port.is_empty() || port.strip_prefix(':').is_some_and(digits)).then_some((start, rest))
}
