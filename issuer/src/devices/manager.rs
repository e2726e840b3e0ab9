//! Who manages devices: an administrator all of the tenant's, and a user their own scanners.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use gatepass_tokens::{DeviceType, UserId};
use serde::Deserialize;

use crate::access::{Principal, SignedIn};
use crate::app::App;
use crate::change::Change;
use crate::db::sql;
use crate::error::{Error, Result};
use crate::http::{Call, text};
use crate::sessions;
use crate::tenants::Tenant;
use crate::users::{self, User};

const MAX_SCANNERS: i64 = 20;

pub(super) struct Manager {
    pub(super) call: Call,
    pub(super) tenant: Tenant,
    /// Present for a user, administrator or not.
    me: Option<SignedIn>,
    pub(super) admin: bool,
    /// An administrator in the console or the commands pairs for others, so a missing owner never means them.
    must_name_owner: bool,
}

/// What a device is to be.
#[derive(Deserialize)]
pub(super) struct Description {
    pub(super) device_type: DeviceType,
    pub(super) name: Option<String>,
    pub(super) site: Option<String>,
    pub(super) user_id: Option<UserId>,
}

impl FromRequestParts<Arc<App>> for Manager {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let principal = Principal::from_request_parts(parts, app).await?;
        let (admin, me) = (principal.is_admin(), principal.signed_in().ok());
        if !admin && me.is_none() {
            return Err(principal.lacks("this needs an administrator, or a user for their own scanners"));
        }
        let must_name_owner = admin && principal.uses_admin_tool();
        let (call, tenant) = principal.enter(parts).await?;
        Ok(Self { call, tenant, me, admin, must_name_owner })
    }
}

impl Manager {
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
            Some(_) if !scanner && self.admin => return Err(Error::invalid("user_id", "only a scanner has an owner")),
            None if scanner => Some(own.ok_or_else(|| Error::invalid("user_id", "a scanner needs an owner"))?),
            named => named,
        };
        if !(self.admin || (scanner && self.reaches(user_id.as_ref()))) {
            return Err(Error::forbidden("a user can pair only a scanner of their own"));
        }
        if let Some(me) = self.me.as_ref().filter(|_| scanner) {
            sessions::ensure_recent(me).await?;
        }
        if self.tenant.tenant_id.is_system() {
            return Err(Error::invalid("tenant_id", "the system tenant has no devices; pick one with ?tenant_id="));
        }
        self.tenant.ensure_active()?;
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
            Some(me) => drop(sessions::lock_user(change, me).await?),
            None => {
                let user = users::lock(change, &self.tenant, owner).await?.filter(User::is_active);
                user.ok_or_else(|| Error::invalid("user_id", "there is no such active user"))?;
            }
        }
        let held = sql!(
            "SELECT (SELECT COUNT(*) FROM devices WHERE tenant_id = $1 AND user_id = $2 AND status <> 'revoked') + (SELECT COUNT(*)
             FROM pairings WHERE tenant_id = $1 AND user_id = $2 AND uses = 0 AND cancelled_at IS NULL AND expires_at > $3)",
            self.tenant.tenant_id,
            owner,
            change.now(),
        );
        match held.one::<(i64,)>(change).await?.0 < MAX_SCANNERS {
            true => Ok(()),
            false => Err(Error::conflict(format!(
                "a user can have {MAX_SCANNERS} scanners and open codes; revoke or cancel one"
            ))),
        }
    }
}
