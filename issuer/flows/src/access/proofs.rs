//! The proofs that flows take of who calls them.

use gatepass_platform::input::Fields;
use gatepass_store::tenants::Tenant;
use gatepass_store::users::{self, User};
use gatepass_store::{Locked, Scoped, rights, sessions};
use gatepass_tokens::{SessionId, TenantId};
use serde::Deserialize;

use super::{AccessError, Checked, Principal, Result, TokenRefusal};
use crate::context::{Call, Change};

/// A tenant's administrator, or a platform administrator acting in `tenant`.
pub struct Admin {
    pub(crate) call: Call,
    pub(crate) tenant: Tenant,
    pub(crate) platform: bool,
    _checked: Checked,
}

/// An administrator in `system`.
pub struct PlatformAdmin {
    pub(crate) call: Call,
    _checked: Checked,
}

/// An administrator, or one of the tenant's backends.
pub struct Staff {
    pub(crate) call: Call,
    pub(crate) tenant: Tenant,
    pub(crate) admin: bool,
    _checked: Checked,
}

/// A user, with a live session. `tenant` is that of the account.
pub struct SignedIn {
    pub(crate) call: Call,
    pub(crate) tenant: Tenant,
    pub(crate) user: User,
    pub(crate) session_id: SessionId,
    /// Whether the token is for another service, which may be the one that sends it here.
    pub(super) for_other_audience: bool,
    pub(super) _checked: Checked,
}

macro_rules! in_a_tenant {
    ($($proof:ty),*) => {$(
        #[allow(dead_code, reason = "every proof offers the same")]
        impl $proof {
            pub fn call(&self) -> &Call {
                &self.call
            }

            pub fn tenant(&self) -> &Tenant {
                &self.tenant
            }

            pub fn tenant_id(&self) -> &TenantId {
                &self.tenant.tenant_id
            }

            pub(crate) fn scope(&self) -> Scoped<'_> {
                self.call.app.db.tenant(self.tenant_id())
            }
        }
    )*};
}

in_a_tenant!(Principal, Admin, Staff, SignedIn);

/// The tenant that a platform administrator names in a request's query.
pub fn chosen_tenant(query: &Fields) -> Result<Option<TenantId>> {
    #[derive(Deserialize)]
    struct Choice {
        tenant_id: Option<TenantId>,
    }
    Ok(query.read::<Choice>()?.tenant_id)
}

impl Admin {
    pub async fn of(principal: Principal, query: &Fields) -> Result<Self> {
        if !principal.is_admin() {
            return Err(principal.lacks("this needs the role or the scope `admin`"));
        }
        let platform = principal.is_platform_admin();
        let (call, tenant) = principal.enter(chosen_tenant(query)?).await?;
        Ok(Self { call, tenant, platform, _checked: Checked })
    }
}

impl PlatformAdmin {
    pub fn of(principal: Principal) -> Result<Self> {
        if !principal.is_platform_admin() {
            return Err(principal.lacks("this needs a platform administrator"));
        }
        Ok(Self { call: principal.call, _checked: Checked })
    }

    pub fn call(&self) -> &Call {
        &self.call
    }
}

impl Staff {
    pub async fn of(principal: Principal, query: &Fields) -> Result<Self> {
        let admin = principal.is_admin();
        if !admin && !principal.is_backend() {
            return Err(principal.lacks("this needs a backend's token or an administrator's"));
        }
        let (call, tenant) = principal.enter(chosen_tenant(query)?).await?;
        Ok(Self { call, tenant, admin, _checked: Checked })
    }
}

impl SignedIn {
    pub fn user(&self) -> &User {
        &self.user
    }

    /// Locks the caller, and makes sure that their session did not end while the request was on its way.
    pub(crate) async fn lock_user(&self, change: &mut Change<'_>) -> Result<Locked<User>> {
        let now = change.now();
        let user = users::lock(change.tenant(self.tenant_id()), &self.tenant, &self.user.user_id, now).await?;
        let open = sessions::is_open(change.tenant(self.tenant_id()), &self.session_id).await?;
        Ok(user.filter(|user| open && user.is_active()).ok_or(TokenRefusal::Revoked)?)
    }

    /// For what a stolen token must not be able to make lasting.
    pub(crate) async fn ensure_recent(&self) -> Result {
        // A service that added a way into an administrator's account would get the rights that the token lacks.
        if self.for_other_audience
            && (self.user.is_admin() || rights::is_admin_elsewhere(self.scope(), &self.user.user_id).await?)
        {
            return Err(AccessError::OtherAudience);
        }
        let since = self.call.now - self.call.app.settings.sessions.recent_sign_in.0;
        let recent = sessions::signed_in_since(self.scope(), &self.session_id, since).await?;
        if recent { Ok(()) } else { Err(AccessError::NotRecent) }
    }
}
