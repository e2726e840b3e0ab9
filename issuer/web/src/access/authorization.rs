//! The `Authorization` header.

use std::convert::Infallible;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, header};
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use gatepass_flows::clients::ClientCredentials;
use gatepass_platform::input::Fields;

use crate::error::Result;

pub(crate) struct Authorization(Option<HeaderValue>);

impl Authorization {
    pub(crate) fn of(headers: &HeaderMap) -> Self {
        Self(headers.get(header::AUTHORIZATION).cloned())
    }

    pub(crate) fn bearer(&self) -> Option<&str> {
        self.credential("bearer")
    }

    /// The user name and the password.
    pub(crate) fn basic(&self) -> Option<(String, String)> {
        let decoded = STANDARD.decode(self.credential("basic")?).ok()?;
        let (name, password) = std::str::from_utf8(&decoded).ok()?.split_once(':')?;
        Some((name.trim().to_owned(), password.trim().to_owned()))
    }

    /// How a request names its client, in this header or in the body.
    pub(crate) fn client(&self, fields: &Fields) -> Result<ClientCredentials> {
        Ok(ClientCredentials { fields: fields.read()?, basic: self.basic() })
    }

    pub(super) fn credential(&self, wanted: &str) -> Option<&str> {
        let (scheme, credential) = self.0.as_ref()?.to_str().ok()?.trim().split_once(' ')?;
        scheme.eq_ignore_ascii_case(wanted).then_some(credential.trim())
    }
}

impl<S: Sync> FromRequestParts<S> for Authorization {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self::of(&parts.headers))
    }
}
