//! Who may call the API. It checks all that a gateway does, and also the present state of the client and the user.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gatepass_tokens::{AccessClaims, SessionId, TenantId};
use serde::Deserialize;

use crate::app::App;
use crate::clients::{self, Client};
use crate::error::{Error, Result};
use crate::http::{Call, Params};
use crate::tenants::{self, Tenant};
use crate::users::{self, User};
use crate::{feed, keys};

/// As a role or as a scope, it makes an administrator.
pub(crate) const ADMIN: &str = "admin";
/// The scope that opens the feed.
pub(crate) const GATEWAY: &str = "gateway";

/// The holder of a valid access token.
pub(crate) struct Principal {
    pub(crate) call: Call,
    pub(crate) tenant: Tenant,
    pub(crate) claims: AccessClaims,
    pub(crate) kid: String,
    pub(crate) user: Option<User>,
    client: Option<Client>,
}

/// A tenant's administrator, or a platform administrator acting in `tenant`.
pub(crate) struct Admin {
    pub(crate) call: Call,
    pub(crate) tenant: Tenant,
    pub(crate) platform: bool,
}

/// An administrator in `system`.
pub(crate) struct PlatformAdmin {
    pub(crate) call: Call,
}

/// An administrator, or one of the tenant's backends.
pub(crate) struct Staff {
    pub(crate) call: Call,
    pub(crate) tenant: Tenant,
    pub(crate) admin: bool,
}

/// A user, with a live session.
pub(crate) struct SignedIn {
    pub(crate) call: Call,
    pub(crate) tenant: Tenant,
    pub(crate) user: User,
    pub(crate) session_id: SessionId,
}

impl Principal {
    /// Checks what may have changed since the token was signed.
    pub(crate) async fn of(mut call: Call, claims: AccessClaims, kid: String) -> Result<Self> {
        let db = &call.app.db;
        if call.now.seconds() >= claims.exp {
            return Err(Error::invalid_token("the token has expired"));
        }
        let presented = call.certificate.as_ref().map(|certificate| URL_SAFE_NO_PAD.encode(certificate.sha256()));
        if claims.cnf.as_ref().is_some_and(|bound| Some(&bound.certificate_sha256) != presented.as_ref()) {
            return Err(Error::invalid_token("the token is bound to a certificate that was not presented"));
        }
        let revoked = || Error::invalid_token("the token has been revoked");
        if feed::refuses(&claims, &kid, db).await? {
            return Err(revoked());
        }
        let tenant = tenants::find(&claims.tenant_id, db).await?.filter(Tenant::is_active).ok_or_else(revoked)?;
        let client = match &claims.client_id {
            Some(id) => {
                Some(clients::find(&tenant.tenant_id, id, db).await?.filter(Client::is_active).ok_or_else(revoked)?)
            }
            None => None,
        };
        let user = match &claims.sub {
            Some(id) => {
                Some(users::find(&tenant.tenant_id, id, db).await?.filter(User::is_active).ok_or_else(revoked)?)
            }
            None => None,
        };
        call.actor =
            claims.sub.as_ref().map(ToString::to_string).or(claims.client_id.as_ref().map(ToString::to_string));
        Ok(Self { call, tenant, claims, kid, user, client })
    }

    pub(crate) fn is_admin(&self) -> bool {
        self.user.as_ref().map_or_else(|| self.has_scope(ADMIN), User::is_admin)
    }

    pub(crate) fn is_gateway(&self) -> bool {
        self.user.is_none() && self.tenant.tenant_id.is_system() && self.has_scope(GATEWAY)
    }

    fn is_backend(&self) -> bool {
        self.user.is_none() && self.client.as_ref().is_some_and(|client| !client.has_scope(GATEWAY))
    }

    /// Whether the token has the scope, and its client is still registered for it.
    fn has_scope(&self, scope: &str) -> bool {
        self.claims.has_scope(scope) && self.client.as_ref().is_some_and(|client| client.has_scope(scope))
    }

    /// The call, and the tenant that it acts in: a platform administrator's `?tenant_id=`, or else the caller's own.
    pub(crate) async fn enter(self, parts: &Parts) -> Result<(Call, Tenant)> {
        #[derive(Deserialize)]
        struct Choice {
            tenant_id: Option<TenantId>,
        }

        let Params(Choice { tenant_id }) = Params::of(parts)?;
        let Some(other) = tenant_id.filter(|id| *id != self.tenant.tenant_id) else {
            return Ok((self.call, self.tenant));
        };
        if !(self.is_admin() && self.tenant.tenant_id.is_system()) {
            return Err(Error::forbidden("only a platform administrator may name another tenant"));
        }
        let tenant = tenants::find(&other, &self.call.app.db).await?.ok_or_else(|| Error::not_found("tenant"))?;
        Ok((self.call, tenant))
    }

    pub(crate) fn signed_in(&self) -> Result<SignedIn> {
        match (self.user.clone(), self.claims.sid.clone()) {
            (Some(user), Some(session_id)) => {
                Ok(SignedIn { call: self.call.clone(), tenant: self.tenant.clone(), user, session_id })
            }
            _ => Err(Error::forbidden("this needs a user's token")),
        }
    }
}

/// The token of an `Authorization: Bearer` header.
pub(crate) fn bearer(headers: &axum::http::HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.trim().split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token.trim())
}

impl FromRequestParts<Arc<App>> for Principal {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let missing =
            || Error::new(StatusCode::UNAUTHORIZED, "unauthorized", "send an access token as Authorization: Bearer");
        let (claims, kid) = keys::verify_access_token(app, bearer(&parts.headers).ok_or_else(missing)?).await?;
        Self::of(Call::of(parts, app), claims, kid).await
    }
}

impl FromRequestParts<Arc<App>> for Admin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let principal = Principal::from_request_parts(parts, app).await?;
        if !principal.is_admin() {
            return Err(Error::forbidden("this needs the role or the scope `admin`"));
        }
        let platform = principal.tenant.tenant_id.is_system();
        let (call, tenant) = principal.enter(parts).await?;
        Ok(Self { call, tenant, platform })
    }
}

impl FromRequestParts<Arc<App>> for PlatformAdmin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let principal = Principal::from_request_parts(parts, app).await?;
        if !(principal.is_admin() && principal.tenant.tenant_id.is_system()) {
            return Err(Error::forbidden("this needs a platform administrator"));
        }
        Ok(Self { call: principal.call })
    }
}

impl FromRequestParts<Arc<App>> for Staff {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let principal = Principal::from_request_parts(parts, app).await?;
        let admin = principal.is_admin();
        if !admin && !principal.is_backend() {
            return Err(Error::forbidden("this needs a backend's token or an administrator's"));
        }
        let (call, tenant) = principal.enter(parts).await?;
        Ok(Self { call, tenant, admin })
    }
}

impl FromRequestParts<Arc<App>> for SignedIn {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        Principal::from_request_parts(parts, app).await?.signed_in()
    }
}
