//! The holder of a credential, and what it may do.

use gatepass_platform::scopes::{ADMIN, GATEWAY};
use gatepass_store::clients::{self, Client};
use gatepass_store::tenants::{self, Tenant};
use gatepass_store::users::{self, User};
use gatepass_store::{Scope, feed, rights, second_factor};
use gatepass_tokens::{AccessClaims, TenantId};

use super::TokenRefusal::{self, Revoked};
use super::{AccessError, AccessToken, Checked, Result, SessionCookies, SignedIn, console};
use crate::context::Call;
use crate::device_certificates;

/// The holder of a valid access token.
pub struct Principal {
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

impl Principal {
    /// The holder of a JWT or an opaque token. One that was had by exchange is good only while its upstream says so.
    pub async fn of_bearer(call: Call, token: Option<&str>) -> Result<Self> {
        let token = AccessToken::read(&call, token.ok_or(AccessError::NoToken)?).await??;
        if token.end_with_upstream(&call).await? {
            return Err(TokenRefusal::UpstreamEnded.into());
        }
        Self::of(call, token.claims, token.kid).await
    }

    /// The user of a browser that shows both its cookie and the console's CSRF token.
    pub async fn of_console(call: Call, cookies: &SessionCookies, csrf_token: &str) -> Result<Self> {
        let claims = console::claims(&call, cookies, csrf_token).await?.ok_or(TokenRefusal::ConsoleSignedOut)?;
        Ok(Self { console: true, ..Self::look_up(call, claims, String::new()).await? })
    }

    /// The same caller, checked again at the time of `call`.
    pub(crate) async fn again(&self, call: Call) -> Result<Self> {
        Self::of(call, self.claims.clone(), self.kid.clone()).await
    }

    /// Checks what may have changed since the token was signed.
    async fn of(call: Call, claims: AccessClaims, kid: String) -> Result<Self> {
        if call.now.seconds() >= claims.exp {
            return Err(TokenRefusal::Expired.into());
        }
        if claims.cnf.as_ref().is_some_and(|bound| Some(&bound.certificate_sha256) != call.thumbprint().as_ref()) {
            return Err(TokenRefusal::CertificateMissing.into());
        }
        if claims.allowed_addresses.as_ref().is_some_and(|ranges| !call.is_from(ranges)) {
            return Err(AccessError::WrongAddress);
        }
        if feed::refuses(&call.app.db, &claims, &kid).await? {
            return Err(Revoked.into());
        }
        device_certificates::check_certificate(&call).await?;
        device_certificates::ensure_match(&call, &claims)?;
        Self::look_up(call, claims, kid).await
    }

    async fn look_up(mut call: Call, claims: AccessClaims, kid: String) -> Result<Self> {
        let db = &call.app.db;
        let tenant = active_tenant(db.tenant(&claims.tenant_id)).await?;
        let home = match &claims.home_tenant_id {
            Some(id) => Some(active_tenant(db.tenant(id)).await?),
            None => None,
        };
        let client = match &claims.client_id {
            Some(id) => {
                let found = clients::serving(db.tenant(&tenant.tenant_id), id).await?;
                Some(found.filter(Client::is_active).ok_or(Revoked)?)
            }
            None => None,
        };
        let (mut user, mut admin_role) = (None, false);
        if let Some(id) = &claims.sub {
            let found = users::find(db.tenant(&home.as_ref().unwrap_or(&tenant).tenant_id), id).await?;
            let found = found.filter(User::is_active).ok_or(Revoked)?;
            let roles = rights::roles_in(db, &tenant, &found).await?.ok_or(Revoked)?;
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

    pub(super) fn is_platform_admin(&self) -> bool {
        self.is_admin() && self.tenant.tenant_id.is_system()
    }

    /// Whether the call comes from the console, or from a sign-in by `gatepass login`.
    pub(crate) fn uses_admin_tool(&self) -> bool {
        self.console || self.claims.client_id.as_ref().is_some_and(|id| id.as_str() == clients::COMMAND_LINE)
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
    pub(crate) fn lacks(&self, needed: &'static str) -> AccessError {
        if self.is_for_other_audience() { AccessError::OtherAudience } else { AccessError::Lacks(needed) }
    }

    pub(crate) fn is_third_party(&self) -> bool {
        self.client.as_ref().is_some_and(Client::is_third_party)
    }

    pub(crate) fn is_gateway(&self) -> bool {
        self.tenant.tenant_id.is_system() && self.has_right(GATEWAY)
    }

    pub(super) fn is_backend(&self) -> bool {
        self.user.is_none() && !self.is_for_other_audience() && self.client.as_ref().is_some_and(Client::is_backend)
    }

    /// Whether the token has the scope, and its client is still registered for it.
    pub(crate) fn has_scope(&self, scope: &str) -> bool {
        self.claims.has_scope(scope) && self.client.as_ref().is_some_and(|client| client.has_scope(scope))
    }

    /// The call, and the tenant that it acts in: the one that a platform administrator chose, or else the caller's own.
    pub(crate) async fn enter(self, chosen: Option<TenantId>) -> Result<(Call, Tenant)> {
        let Some(other) = chosen.filter(|id| *id != self.tenant.tenant_id) else {
            return Ok((self.call, self.tenant));
        };
        if !self.is_platform_admin() {
            return Err(AccessError::OtherTenant);
        }
        let tenant = tenants::find(self.call.app.db.tenant(&other)).await?.ok_or(AccessError::TenantNotFound)?;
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
                _checked: Checked,
            }),
            _ => Err(AccessError::NoUser),
        }
    }

    /// For reading the whole account, which is not for an app of a child tenant either.
    pub(crate) fn reading_account(&self) -> Result<SignedIn> {
        let me = self.without_third_party()?;
        match self.client.as_ref().is_some_and(|client| client.is_foreign_to(&me.user.tenant_id)) {
            true => Err(AccessError::ForeignApp),
            false => Ok(me),
        }
    }

    /// A third party reads `/userinfo`, which goes by the scopes that the user allowed.
    pub(crate) fn without_third_party(&self) -> Result<SignedIn> {
        let me = self.any_session()?;
        if self.is_third_party() { Err(AccessError::ThirdPartyApp) } else { Ok(me) }
    }

    /// For changing the account. An app of another tenant must not, or it could take over an account of its parent.
    pub fn signed_in(&self) -> Result<SignedIn> {
        match self.home.is_some() && !self.console {
            true => Err(AccessError::Guest),
            false => self.without_third_party(),
        }
    }
}

async fn active_tenant(scope: impl Scope) -> Result<Tenant> {
    Ok(tenants::find(scope).await?.filter(Tenant::is_active).ok_or(Revoked)?)
}
