//! The issuer's own cookies.

use std::convert::Infallible;

use axum::extract::FromRequestParts;
use axum::http::header;
use axum::http::request::Parts;
use cookie::{Cookie, SameSite};

use super::Shared;

/// Those that a request carries, by the names that [`Self::set`] was given.
#[derive(Clone)]
pub(crate) struct Cookies {
    sent: Vec<(String, String)>,
    secure: bool,
}

impl Cookies {
    pub(crate) fn of(parts: &Parts, shared: &Shared) -> Self {
        let secure = shared.app.settings.is_https();
        let lines =
            parts.headers.get_all(header::COOKIE).into_iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
        let own = |cookie: Cookie<'_>| {
            Some((cookie.name().strip_prefix(prefix(secure))?.to_owned(), cookie.value().to_owned()))
        };
        Self { sent: lines.flat_map(Cookie::split_parse).flatten().filter_map(own).collect(), secure }
    }

    /// The first of this name.
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.all().find(|(other, _)| *other == name).map(|(_, value)| value)
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = (&str, &str)> {
        self.sent.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// A `Set-Cookie` value. A life of zero removes the cookie.
    pub(crate) fn set(&self, name: &str, value: &str, life_seconds: u32) -> String {
        let cookie = Cookie::build((format!("{}{name}", prefix(self.secure)), value))
            .path("/")
            .http_only(true)
            .same_site(SameSite::Lax)
            .secure(self.secure)
            .max_age(cookie::time::Duration::seconds(life_seconds.into()));
        cookie.to_string()
    }
}

/// With this prefix, a browser lets no other host set the cookie.
fn prefix(secure: bool) -> &'static str {
    if secure { "__Host-" } else { "" }
}

impl FromRequestParts<Shared> for Cookies {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, shared: &Shared) -> Result<Self, Infallible> {
        Ok(Self::of(parts, shared))
    }
}
