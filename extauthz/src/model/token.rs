//! Where a request may carry its token.

use std::borrow::Cow;

use gatepass_tokens::OpaqueMark;

use super::{Query, Reason, Refusal, Request};

pub(crate) const API_KEY_HEADER: &str = "x-api-key";

/// The places that the settings add to `Authorization` and `x-api-key`.
pub(crate) struct TokenSources {
    pub(crate) header: Option<String>,
    pub(crate) query: Option<String>,
    pub(crate) cookie: Option<String>,
}

impl TokenSources {
    /// The request's one token. The cookie counts only if there is no other, since a browser sends it unasked.
    #[inline]
    pub(crate) fn find<'r>(&self, request: &Request<'r>) -> Result<Option<Cow<'r, [u8]>>, Refusal> {
        let mut token = bearer(request.authorization)?.map(Cow::Borrowed);
        // Any other `x-api-key` may be the service's own.
        if let Some(key) = request.headers.get(API_KEY_HEADER).filter(|key| OpaqueMark::could_be_on(key)) {
            agree(&mut token, key)?;
        }
        if let Some(value) = self.header.as_ref().and_then(|name| request.headers.get(name)) {
            let bare = after_bearer(&value).map(<[u8]>::to_vec);
            agree(&mut token, bare.map_or(value, Cow::Owned))?;
        }
        if let Some(name) = &self.query {
            let mut named = Query::of(request.path).pairs().filter(|pair| *pair.name() == *name.as_bytes());
            named.try_for_each(|pair| agree(&mut token, pair.value()))?;
        }
        match (token, &self.cookie, request.cookie) {
            (None, Some(name), Some(cookies)) => Ok(cookie(cookies, name)?.map(Cow::Borrowed)),
            (token, ..) => Ok(token),
        }
    }

    /// The `Cookie` header without the token's cookie, if it has that.
    pub(crate) fn other_cookies(&self, request: &Request<'_>) -> Option<String> {
        let (name, cookies) = self.cookie.as_deref().zip(request.cookie)?;
        let cookies = cookies.split(|byte| *byte == b';').map(<[u8]>::trim_ascii).filter(|cookie| !cookie.is_empty());
        let (tokens, others): (Vec<_>, Vec<_>) = cookies.partition(|cookie| cookie_value(cookie, name).is_some());
        (!tokens.is_empty()).then(|| String::from_utf8_lossy(&others.join(&b"; "[..])).into_owned())
    }
}

/// Of two tokens that differ, one would reach the service unchecked.
fn agree<'r>(found: &mut Option<Cow<'r, [u8]>>, token: Cow<'r, [u8]>) -> Result<(), Refusal> {
    match found {
        _ if token.is_empty() => {}
        Some(earlier) if *earlier != token => {
            return Err(Reason::MalformedToken.because("the request has two different tokens"));
        }
        _ => *found = Some(token),
    }
    Ok(())
}

#[inline]
fn bearer(authorization: Option<&[u8]>) -> Result<Option<&[u8]>, Refusal> {
    let Some(header) = authorization.map(<[u8]>::trim_ascii) else { return Ok(None) };
    match after_bearer(header) {
        // A token behind another scheme would reach the service unchecked.
        None if header.windows(7).any(|word| after_bearer(word).is_some()) => {
            Err(Reason::MalformedToken.because("the request has more than one Authorization header"))
        }
        token => Ok(token),
    }
}

#[inline]
fn after_bearer(value: &[u8]) -> Option<&[u8]> {
    match value.split_at_checked(6)? {
        (scheme, token @ ([] | [b' ' | b'\t', ..])) if scheme.eq_ignore_ascii_case(b"bearer") => {
            Some(token.trim_ascii_start())
        }
        _ => None,
    }
}

fn cookie<'r>(cookies: &'r [u8], name: &str) -> Result<Option<&'r [u8]>, Refusal> {
    let values = cookies.split(|byte| *byte == b';').filter_map(|cookie| cookie_value(cookie, name));
    let mut values = values.filter(|value| !value.is_empty());
    let Some(token) = values.next() else { return Ok(None) };
    if values.any(|other| other != token) {
        return Err(Reason::MalformedToken.because("the request has the token cookie twice, with different values"));
    }
    Ok(Some(token.strip_prefix(b"\"").and_then(|quoted| quoted.strip_suffix(b"\"")).unwrap_or(token)))
}

fn cookie_value<'r>(cookie: &'r [u8], name: &str) -> Option<&'r [u8]> {
    cookie.trim_ascii().strip_prefix(name.as_bytes())?.strip_prefix(b"=")
}
