//! Who holds which role, and may enter which tenant: definitions, groups and mappings.

pub mod definitions;
pub mod group_members;
pub mod groups;
pub mod mappings;
#[cfg(test)]
mod tests;

use gatepass_platform::scopes::{ADMIN, STANDARD};
use gatepass_platform::{Fault, Result};
use gatepass_store::Locked;
use gatepass_store::groups::{Group, GroupId};
use gatepass_store::rights::{Kind, register};
use gatepass_store::tenants::{self, Tenant};
use gatepass_store::users::{User, holders};
pub(crate) use group_members::assign_initial_groups;

use crate::access::Admin;
use crate::context::Change;
use crate::revocations;

/// Gives a new tenant its default roles and scopes, and the owners' group, whose ID it returns.
pub(crate) async fn create_defaults(change: &mut Change<'_>, tenant: &Locked<Tenant>) -> Result<GroupId> {
    let owned = |names: &[&str]| names.iter().map(|name| (*name).to_owned()).collect::<Vec<_>>();
    let (now, mut scope) = (change.now(), change.tenant(&tenant.tenant_id));
    register(&mut scope, Kind::Role, &owned(&[ADMIN, "user"]), now).await?;
    register(&mut scope, Kind::Scope, &owned(&[&STANDARD[..], &["read", "write"]].concat()), now).await?;
    register(&mut scope, Kind::Resource, &owned(&["api"]), now).await?;
    let owners = Group {
        group_id: GroupId::generate(),
        name: "TenantOwners".to_owned(),
        description: Some("Its members administer the tenant.".to_owned()),
        roles: owned(&[ADMIN]),
        email_domains: Vec::new(),
        created_at: now,
    };
    match gatepass_store::groups::save(scope, tenant, &owners).await? {
        true => Ok(owners.group_id),
        false => Err(Fault::internal("the tenant has a group named TenantOwners already")),
    }
}

/// Ends a user's tokens if they carry a role that the user no longer has.
pub(crate) fn end_tokens_if_reduced(change: &mut Change<'_>, user: &Locked<User>, before: &[String], after: &[String]) {
    if before.iter().any(|role| !after.contains(role)) {
        revocations::end_tokens(change, user);
    }
}

/// Ends the tokens of all who hold a role in the tenant: directly, through a group or through a mapping.
pub(crate) async fn end_tokens_with_role(change: &mut Change<'_>, tenant: &Locked<Tenant>, role: &str) -> Result {
    let now = change.now();
    let users = holders::lock_with_role(change.tenant(&tenant.tenant_id), role, now).await?;
    revocations::end_tokens_of(change, users);
    Ok(())
}

/// Ends the tokens of every user in a group, or in a group within it.
async fn end_tokens_in_group(change: &mut Change<'_>, tenant: &Locked<Tenant>, id: &GroupId) -> Result {
    let now = change.now();
    let users = holders::lock_in_group(change.tenant(&tenant.tenant_id), id, now).await?;
    revocations::end_tokens_of(change, users);
    Ok(())
}

/// A change to the tenant's rights, which takes its turn after any other.
async fn begin(admin: &Admin) -> Result<(Change<'_>, Locked<Tenant>)> {
    let mut change = admin.call.begin().await?;
    let tenant = tenants::lock(change.tenant(admin.tenant_id())).await?;
    Ok((change, tenant))
}
