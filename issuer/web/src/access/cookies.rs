//! The cookies of a browser's sign-ins, one for each tenant.

use std::convert::Infallible;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use gatepass_flows::access::{SessionCookie, SessionCookies};
use gatepass_tokens::TenantId;

use crate::http::{Cookies, Shared};

const PREFIX: &str = "id-session.";

pub(crate) fn session_cookies(cookies: &Cookies) -> SessionCookies {
    let own = |(name, value): (&str, &str)| Some((name.strip_prefix(PREFIX)?.parse().ok()?, value.to_owned()));
    SessionCookies(cookies.all().filter_map(own).collect())
}

/// A `Set-Cookie` value.
pub(crate) fn set_session_cookie(cookies: &Cookies, cookie: &SessionCookie) -> String {
    cookies.set(&format!("{PREFIX}{}", cookie.tenant_id), &cookie.value, cookie.life_seconds)
}

/// The `Set-Cookie` value that removes a tenant's cookie.
pub(crate) fn forget_session_cookie(cookies: &Cookies, tenant_id: &TenantId) -> String {
    cookies.set(&format!("{PREFIX}{tenant_id}"), "", 0)
}

impl FromRequestParts<Shared> for SessionCookies {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, shared: &Shared) -> Result<Self, Infallible> {
        Ok(session_cookies(&Cookies::of(parts, shared)))
    }
}
