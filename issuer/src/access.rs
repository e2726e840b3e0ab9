//! Who may call the API. It checks all that a gateway does, and also the present state of the client and the user.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use gatepass_tokens::{AccessClaims, SessionId, TenantId};
use serde::Deserialize;

use crate::app::App;
use crate::clients::{self, Client};
use crate::devices::binding;
use crate::error::{Error, Result};
use crate::http::{Call, Params};
use crate::tenants::{self, Tenant};
use crate::users::{self, User};
use crate::{console, feed, oauth, rights, second_factor};

/// As a role or as a scope, it makes an administrator.
pub(crate) const ADMIN: &str = "admin";
/// The scope that opens the feed.
pub(crate) const GATEWAY: &str = "gateway";
/// Why a token with another service's `aud` is refused.
pub(crate) const OTHER_AUDIENCE: &str = "the token is for another audience; use a client that has no `audience`";

/// The holder of a valid access token.
pub(crate) struct Principal {
    pub(crate) call: Call,
    pub(crate) tenant: Tenant,
    pub(crate) claims: AccessClaims,
    pub(crate) kid: String,
    pub(crate) user: Option<User>,
    client: Option<Client>,
    /// The tenant of the user's account, if that is not `tenant`.
    home: Option<Tenant>,
    /// Whether the token carries the role, the user still has it, and a second factor was given if one is needed.
    admin_role: bool,
    console: bool,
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

/// A user, with a live session. `tenant` is that of the account.
pub(crate) struct SignedIn {
    pub(crate) call: Call,
    pub(crate) tenant: Tenant,
    pub(crate) user: User,
    pub(crate) session_id: SessionId,
    /// Whether the token is for another service, which may be the one that sends it here.
    pub(crate) for_other_audience: bool,
}

impl Principal {
    /// Checks what may have changed since the token was signed.
    pub(crate) async fn of(call: Call, claims: AccessClaims, kid: String) -> Result<Self> {
        if call.now.seconds() >= claims.exp {
            return Err(Error::invalid_token("the token has expired"));
        }
        if claims.cnf.as_ref().is_some_and(|bound| Some(&bound.certificate_sha256) != call.thumbprint().as_ref()) {
            return Err(Error::invalid_token("the token is bound to a certificate that was not presented"));
        }
        if claims.allowed_addresses.as_ref().is_some_and(|ranges| !call.is_from(ranges)) {
            return Err(Error::forbidden("the token cannot be used from this address"));
        }
        if feed::refuses(&claims, &kid, &call.app.db).await? {
            return Err(revoked());
        }
        binding::check_certificate(&call, "invalid_token").await?;
        if let Some(why) = binding::mismatch(&call, &claims) {
            return Err(Error::invalid_token(why));
        }
        Self::look_up(call, claims, kid).await
    }

    /// Whether the call comes from the console, or from a sign-in by `gatepass login`.
    pub(crate) fn uses_admin_tool(&self) -> bool {
        self.console || self.claims.client_id.as_ref().is_some_and(|id| id.as_str() == crate::clients::COMMAND_LINE)
    }

    /// The user of a browser that shows both its cookie and the console's CSRF token.
    async fn of_console(call: Call, csrf_token: &str) -> Result<Self> {
        let claims = console::claims(&call, csrf_token).await?;
        Ok(Self { console: true, ..Self::look_up(call, claims, String::new()).await? })
    }

    async fn look_up(mut call: Call, claims: AccessClaims, kid: String) -> Result<Self> {
        let db = &call.app.db;
        let active = async |id| tenants::find(id, db).await?.filter(Tenant::is_active).ok_or_else(revoked);
        let tenant = active(&claims.tenant_id).await?;
        let home = match &claims.home_tenant_id {
            Some(id) => Some(active(id).await?),
            None => None,
        };
        let client = match &claims.client_id {
            Some(id) => {
                Some(clients::serving(&tenant.tenant_id, id, db).await?.filter(Client::is_active).ok_or_else(revoked)?)
            }
            None => None,
        };
        let (mut user, mut admin_role) = (None, false);
        if let Some(id) = &claims.sub {
            let found = users::find(&home.as_ref().unwrap_or(&tenant).tenant_id, id, db).await?;
            let found = found.filter(User::is_active).ok_or_else(revoked)?;
            let roles = rights::roles_in(&tenant, &found, db).await?.ok_or_else(revoked)?;
            let has = |list: Option<&[String]>, wanted: &str| list.into_iter().flatten().any(|item| item == wanted);
            admin_role = has(Some(&roles), ADMIN)
                && has(claims.role.as_deref(), ADMIN)
                && (has(claims.amr.as_deref(), second_factor::AMR)
                    || !second_factor::is_needed(&found, &roles, &tenant));
            user = Some(found);
        }
        call.actor =
            claims.sub.as_ref().map(ToString::to_string).or(claims.client_id.as_ref().map(ToString::to_string));
        Ok(Self { call, tenant, home, claims, kid, user, client, admin_role, console: false })
    }

    pub(crate) fn is_admin(&self) -> bool {
        let holds_it = if self.user.is_some() { self.admin_role } else { self.has_right(ADMIN) };
        holds_it && !self.is_third_party() && !self.is_for_other_audience()
    }

    /// The service that such a token names receives it, and could send it here (RFC 9068 §4).
    fn is_for_other_audience(&self) -> bool {
        let own = self.call.app.settings.url.trim_end_matches('/');
        self.claims.aud.as_deref().is_some_and(|audience| audience.trim_end_matches('/') != own)
    }

    /// Whether it is a client's own token, made for the issuer, with one of the issuer's own scopes.
    pub(crate) fn has_right(&self, scope: &str) -> bool {
        self.user.is_none() && !self.is_for_other_audience() && self.has_scope(scope)
    }

    /// The error for a caller who lacks a right. `needed` says which.
    pub(crate) fn lacks(&self, needed: &'static str) -> Error {
        Error::forbidden(if self.is_for_other_audience() { OTHER_AUDIENCE } else { needed })
    }

    pub(crate) fn is_third_party(&self) -> bool {
        self.client.as_ref().is_some_and(Client::is_third_party)
    }

    pub(crate) fn is_gateway(&self) -> bool {
        self.tenant.tenant_id.is_system() && self.has_right(GATEWAY)
    }

    fn is_backend(&self) -> bool {
        self.user.is_none() && !self.is_for_other_audience() && self.client.as_ref().is_some_and(Client::is_backend)
    }

    /// Whether the token has the scope, and its client is still registered for it.
    pub(crate) fn has_scope(&self, scope: &str) -> bool {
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

    /// For what any holder of a user's token may do, such as logging out.
    pub(crate) fn any_session(&self) -> Result<SignedIn> {
        let tenant = self.home.as_ref().unwrap_or(&self.tenant).clone();
        match (self.user.clone(), self.claims.sid.clone()) {
            (Some(user), Some(session_id)) => Ok(SignedIn {
                call: self.call.clone(),
                tenant,
                user,
                session_id,
                for_other_audience: self.is_for_other_audience(),
            }),
            _ => Err(Error::forbidden("this needs a user's token")),
        }
    }

    /// For reading the whole account, which is not for an app of a child tenant either.
    pub(crate) fn reading_account(&self) -> Result<SignedIn> {
        let me = self.without_third_party()?;
        match self.client.as_ref().is_some_and(|client| client.is_foreign_to(&me.user.tenant_id)) {
            true => Err(Error::forbidden("another tenant's app cannot reach the account; use /userinfo")),
            false => Ok(me),
        }
    }

    /// A third party reads `/userinfo`, which goes by the scopes that the user allowed.
    pub(crate) fn without_third_party(&self) -> Result<SignedIn> {
        let me = self.any_session()?;
        if self.is_third_party() {
            Err(Error::forbidden("a third party's app cannot reach the account; use /userinfo"))
        } else {
            Ok(me)
        }
    }

    /// For changing the account. An app of another tenant must not, or it could take over an account of its parent.
    pub(crate) fn signed_in(&self) -> Result<SignedIn> {
        match self.home.is_some() && !self.console {
            true => Err(Error::forbidden("this needs a sign-in to the account's own tenant")),
            false => self.without_third_party(),
        }
    }
}

pub(crate) fn no_token() -> Error {
    Error::new(StatusCode::UNAUTHORIZED, "unauthorized", "send an access token as Authorization: Bearer")
}

fn revoked() -> Error {
    Error::invalid_token("the token has been revoked")
}

/// The token of an `Authorization: Bearer` header.
pub(crate) fn bearer(headers: &axum::http::HeaderMap) -> Option<&str> {
    credential(headers, "bearer")
}

fn credential<'h>(headers: &'h axum::http::HeaderMap, wanted: &str) -> Option<&'h str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.trim().split_once(' ')?;
    scheme.eq_ignore_ascii_case(wanted).then_some(token.trim())
}

impl FromRequestParts<Arc<App>> for Principal {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let call = Call::of(parts, app);
        if let Some(csrf_token) = credential(&parts.headers, "console") {
            return Self::of_console(call, csrf_token).await;
        }
        let (claims, kid) = oauth::verify(&call, bearer(&parts.headers).ok_or_else(no_token)?).await?;
        Self::of(call, claims, kid).await
    }
}

impl FromRequestParts<Arc<App>> for Admin {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let principal = Principal::from_request_parts(parts, app).await?;
        if !principal.is_admin() {
            return Err(principal.lacks("this needs the role or the scope `admin`"));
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
            return Err(principal.lacks("this needs a platform administrator"));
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
            return Err(principal.lacks("this needs a backend's token or an administrator's"));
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
