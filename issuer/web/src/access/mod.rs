//! From a request's `Authorization` header and cookies to the proof of who calls.

mod authorization;
mod cookies;
mod errors;

pub(crate) use authorization::Authorization;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
pub(crate) use cookies::{forget_session_cookie, session_cookies, set_session_cookie};
use gatepass_flows::access::{Admin, PlatformAdmin, Principal, SignedIn, Staff, chosen_tenant};
use gatepass_tokens::TenantId;

use crate::error::{Error, Result};
use crate::http::{Cookies, Shared, call_of, query_fields};

/// A platform administrator's `?tenant_id=`.
pub(crate) struct TenantChoice(pub(crate) Option<TenantId>);

impl TenantChoice {
    pub(crate) fn of(parts: &Parts) -> Result<Self> {
        Ok(Self(chosen_tenant(&query_fields(&parts.uri))?))
    }
}

impl FromRequestParts<Shared> for Principal {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, shared: &Shared) -> Result<Self> {
        let (call, authorization) = (call_of(parts, shared), Authorization::of(&parts.headers));
        Ok(match authorization.credential("console") {
            Some(csrf_token) => {
                Self::of_console(call, &session_cookies(&Cookies::of(parts, shared)), csrf_token).await?
            }
            None => Self::of_bearer(call, authorization.bearer()).await?,
        })
    }
}

impl FromRequestParts<Shared> for Admin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, shared: &Shared) -> Result<Self> {
        let principal = Principal::from_request_parts(parts, shared).await?;
        Ok(Self::of(principal, &query_fields(&parts.uri)).await?)
    }
}

impl FromRequestParts<Shared> for Staff {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, shared: &Shared) -> Result<Self> {
        let principal = Principal::from_request_parts(parts, shared).await?;
        Ok(Self::of(principal, &query_fields(&parts.uri)).await?)
    }
}

impl FromRequestParts<Shared> for PlatformAdmin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, shared: &Shared) -> Result<Self> {
        Ok(Self::of(Principal::from_request_parts(parts, shared).await?)?)
    }
}

impl FromRequestParts<Shared> for SignedIn {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, shared: &Shared) -> Result<Self> {
        Ok(Principal::from_request_parts(parts, shared).await?.signed_in()?)
    }
}
