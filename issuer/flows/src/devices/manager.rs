//! Who manages devices: an administrator all of the tenant's, and a user their own scanners.

use gatepass_platform::Invalid;
use gatepass_platform::input::text;
use gatepass_store::Scoped;
use gatepass_store::devices::{self, Description};
use gatepass_store::tenants::Tenant;
use gatepass_tokens::{DeviceType, TenantId, UserId};

use super::{DeviceError, MAX_SCANNERS, Result};
use crate::access::{self, Principal, SignedIn};
use crate::context::{Call, Change};
use crate::provisioning;

pub struct DeviceManager {
    pub(super) call: Call,
    pub(super) tenant: Tenant,
    /// Present for a user, administrator or not.
    me: Option<SignedIn>,
    pub(super) admin: bool,
    /// An administrator in the console or the commands pairs for others, so a missing owner never means them.
    must_name_owner: bool,
}

impl DeviceManager {
    /// `chosen` is the tenant that the request names, if any.
    pub async fn of(principal: Principal, chosen: Option<TenantId>) -> Result<Self> {
        let (admin, me) = (principal.is_admin(), principal.signed_in().ok());
        if !admin && me.is_none() {
            return Err(principal.lacks("this needs an administrator, or a user for their own scanners").into());
        }
        let must_name_owner = admin && principal.uses_admin_tool();
        let (call, tenant) = principal.enter(chosen).await?;
        Ok(Self { call, tenant, me, admin, must_name_owner })
    }

    pub(super) fn tenant_id(&self) -> &TenantId {
        &self.tenant.tenant_id
    }

    pub(super) fn scope(&self) -> Scoped<'_> {
        self.call.app.db.tenant(self.tenant_id())
    }

    /// The owner to whom this caller is confined, unless they are an administrator.
    pub(super) fn only_owner(&self) -> Option<&UserId> {
        self.me.as_ref().filter(|_| !self.admin).map(|me| &me.user.user_id)
    }

    pub(super) fn reaches(&self, owner: Option<&UserId>) -> bool {
        self.admin || owner == self.only_owner()
    }

    /// Checks that this caller may pair such a device, and settles a scanner's owner.
    pub(super) async fn permit(&self, wanted: Description) -> Result<Description> {
        let scanner = wanted.device_type == DeviceType::Scanner;
        let own = self
            .me
            .as_ref()
            .filter(|me| me.tenant.tenant_id == self.tenant.tenant_id && !self.must_name_owner)
            .map(|me| me.user.user_id.clone());
        let user_id = match wanted.user_id {
            Some(_) if !scanner && self.admin => {
                return Err(Invalid::new("user_id", "only a scanner has an owner").into());
            }
            None if scanner => Some(own.ok_or_else(|| Invalid::new("user_id", "a scanner needs an owner"))?),
            named => named,
        };
        if !(self.admin || (scanner && self.reaches(user_id.as_ref()))) {
            return Err(DeviceError::NotOwnScanner);
        }
        if let Some(me) = self.me.as_ref().filter(|_| scanner) {
            me.ensure_recent().await?;
        }
        if self.tenant.tenant_id.is_system() {
            return Err(Invalid::new("tenant_id", "the system tenant has no devices; pick one with ?tenant_id=").into());
        }
        access::ensure_active(&self.tenant)?;
        Ok(Description {
            name: text("name", wanted.name, 120)?,
            site: text("site", wanted.site, 120)?,
            user_id,
            ..wanted
        })
    }

    /// Locks a scanner's owner, so that a password reset either sees what is added now or comes before it.
    pub(super) async fn lock_owner(&self, change: &mut Change<'_>, wanted: &Description) -> Result {
        let Some(owner) = &wanted.user_id else { return Ok(()) };
        match self.me.as_ref().filter(|me| me.user.user_id == *owner && me.tenant.tenant_id == self.tenant.tenant_id) {
            Some(me) => drop(me.lock_user(change).await?),
            None => {
                let user = provisioning::lock(change, &self.tenant, owner).await?.filter(|user| user.is_active());
                user.ok_or_else(|| Invalid::new("user_id", "there is no such active user"))?;
            }
        }
        let held = devices::count_scanners(change.tenant(self.tenant_id()), owner, self.call.now).await?;
        if held < MAX_SCANNERS { Ok(()) } else { Err(DeviceError::TooManyScanners) }
    }
}
