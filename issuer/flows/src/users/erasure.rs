//! Deleting a user, and erasing their personal data everywhere.

use gatepass_store::rights::mappings;
use gatepass_store::tenants::{self, Tenant};
use gatepass_store::users::User;
use gatepass_store::users::attributes::{self, Attributes};
use gatepass_store::{Locked, audit, devices, groups, second_factor, sessions, tokens};
use gatepass_tokens::UserId;

use super::{Result, manage};
use crate::access::{SignedIn, Staff};
use crate::context::{Call, Change};
use crate::{organizations, provisioning, sign_in};

pub async fn delete(staff: &Staff, id: &UserId) -> Result {
    // An administrator who deletes their own account must not leave an address in this change's rows.
    let address = staff.call.address.filter(|_| staff.call.actor.as_deref() != Some(id.as_str()));
    let call = Call { address, ..staff.call.clone() };
    let mut change = call.begin().await?;
    let tenant = tenants::lock(change.tenant(staff.tenant_id())).await?;
    let user = manage::lock(&mut change, staff, id).await?;
    erase(change, &tenant, user).await
}

pub async fn delete_me(me: &SignedIn) -> Result {
    me.ensure_recent().await?;
    // The rows of this very change must not keep the address either.
    let call = Call { address: None, ..me.call.clone() };
    let mut change = call.begin().await?;
    let tenant = tenants::lock(change.tenant(me.tenant_id())).await?;
    let user = me.lock_user(&mut change).await?;
    erase(change, &tenant, user).await
}

/// Commits the change.
async fn erase(mut change: Change<'_>, tenant: &Locked<Tenant>, mut user: Locked<User>) -> Result {
    change.audit(tenant, user.event("user.deleted"));
    user.erase();
    sign_in::shut_out(&mut change, tenant, &user).await?;
    provisioning::save(&mut change, &mut user).await?;
    organizations::leave_all(&mut change, tenant, &user).await?;
    let (tenant_id, id) = (&user.tenant_id, &user.user_id);
    sessions::anonymize(change.tenant(tenant_id), id).await?;
    groups::leave_all(change.tenant(tenant_id), id.as_str()).await?;
    mappings::delete_of_user(change.tenant(tenant_id), id).await?;
    attributes::save(change.tenant(tenant_id), &user, &Attributes::default()).await?;
    second_factor::delete(change.tenant(tenant_id), &user).await?;
    tokens::delete_of_user(&mut change, id).await?;
    audit::erase_addresses(change.tenant(tenant_id), id).await?;
    devices::erase_names(change.tenant(tenant_id), id).await?;
    Ok(change.commit().await?)
}
