//! Workspaces, and the agencies that work for them. Users make and run both.

mod error;
pub mod grants;
pub mod members;
#[cfg(test)]
mod tests;

pub use error::OrganizationError;
use gatepass_platform::input::{required, text};
use gatepass_platform::{Fault, Invalid};
use gatepass_store::audit::Event;
use gatepass_store::feed::Revoke;
use gatepass_store::organizations::members::Member;
use gatepass_store::organizations::{self, Kind, MemberRole, Organization, OrganizationId};
use gatepass_store::tenants::{self, Tenant};
use gatepass_store::{Locked, Page, Paging, Scope};
use gatepass_tokens::UserId;
use gatepass_tokens::feed::Subject;
pub(crate) use members::{honour_invitations, leave_all};

use crate::access::SignedIn;
use crate::context::Change;
use crate::provisioning;

/// That one user leads.
const MAX_LED: usize = 200;
const MAX_MEMBERS: usize = 1000;
const MAX_GRANTS: usize = 10_000;

type Result<T = (), E = OrganizationError> = std::result::Result<T, E>;

pub async fn create(me: &SignedIn, kind: Kind, name: &str) -> Result<(Organization, Vec<Member>)> {
    let (name, mut change) = (checked_name(name)?, me.call.begin().await?);
    let tenant = tenants::lock(change.tenant(me.tenant_id())).await?;
    let user = me.lock_user(&mut change).await?;
    if organizations::count_led(change.tenant(me.tenant_id()), &user.user_id, kind).await? >= MAX_LED {
        return Err(OrganizationError::TooManyLed(kind));
    }
    let id = organizations::insert(change.tenant(me.tenant_id()), &tenant, kind, &name, &user, me.call.now).await?;
    change.audit(&me.tenant, event(kind, &id, ["workspace.created", "agency.created"]).user(Some(&user.user_id)));
    change.commit().await?;
    find(me, kind, &id).await
}

pub async fn list(me: &SignedIn, kind: Kind, paging: &Paging) -> Result<Page<Organization>> {
    Ok(organizations::list(me.scope(), &me.user.user_id, kind, paging).await?)
}

pub async fn find(me: &SignedIn, kind: Kind, id: &OrganizationId) -> Result<(Organization, Vec<Member>)> {
    let found = read(me.scope(), me, kind, id).await?;
    Ok((found, organizations::members::list(me.scope(), id, &Paging::first(MAX_MEMBERS as u32)).await?.items))
}

pub async fn rename(me: &SignedIn, kind: Kind, id: &OrganizationId, name: &str) -> Result<(Organization, Vec<Member>)> {
    let (mut change, _, organization) = lock(me, kind, id).await?;
    ensure_manager(&organization)?;
    organizations::rename(change.tenant(me.tenant_id()), id, &checked_name(name)?).await?;
    change.audit(&me.tenant, event(kind, id, ["workspace.updated", "agency.updated"]));
    change.commit().await?;
    find(me, kind, id).await
}

pub async fn delete(me: &SignedIn, kind: Kind, id: &OrganizationId) -> Result {
    let recent = me.ensure_recent().await;
    let (mut change, tenant, organization) = lock(me, kind, id).await?;
    if organization.role != kind.highest() {
        return Err(OrganizationError::NotLeader(kind));
    }
    recent?;
    dissolve(&mut change, &tenant, kind, id).await?;
    Ok(change.commit().await?)
}

/// One that the caller is no member of is not found.
async fn read(scope: impl Scope, me: &SignedIn, kind: Kind, id: &OrganizationId) -> Result<Organization> {
    let found = organizations::find(scope, &me.user.user_id, id).await?;
    found.filter(|found| found.kind == kind).ok_or(OrganizationError::NotFound(kind))
}

/// Starts a change, after any other to the tenant's organizations, and reads the caller's role within it.
async fn lock<'m>(
    me: &'m SignedIn,
    kind: Kind,
    id: &OrganizationId,
) -> Result<(Change<'m>, Locked<Tenant>, Organization)> {
    let mut change = me.call.begin().await?;
    let tenant = tenants::lock(change.tenant(me.tenant_id())).await?;
    let found = read(change.tenant(me.tenant_id()), me, kind, id).await?;
    Ok((change, tenant, found))
}

fn ensure_manager(organization: &Organization) -> Result {
    match organization.role {
        MemberRole::Owner | MemberRole::Admin => Ok(()),
        MemberRole::Member | MemberRole::Accountant => Err(OrganizationError::NotManager(organization.kind)),
    }
}

fn checked_name(typed: &str) -> Result<String, Invalid> {
    required("name", text("name", Some(typed), 120)?)
}

/// Removes a workspace or an agency with its members and grants, and ends every token that rested on it.
async fn dissolve(
    change: &mut Change<'_>,
    tenant: &Locked<Tenant>,
    kind: Kind,
    id: &OrganizationId,
) -> Result<(), Fault> {
    for grant in organizations::grants::all_accepted(change.tenant(&tenant.tenant_id), kind, id).await? {
        end_members_tokens(change, tenant, &grant.agency_id, &grant.workspace_id).await?;
    }
    end_members_tokens(change, tenant, id, id).await?;
    organizations::delete(change.tenant(&tenant.tenant_id), tenant, id).await?;
    change.audit(tenant, event(kind, id, ["workspace.deleted", "agency.deleted"]));
    Ok(())
}

/// Ends the tokens that the members of `id` have for `context`.
async fn end_members_tokens(
    change: &mut Change<'_>,
    tenant: &Tenant,
    id: &OrganizationId,
    context: &OrganizationId,
) -> Result<(), Fault> {
    for user_id in organizations::members::ids(change.tenant(&tenant.tenant_id), id).await? {
        end_tokens(change, tenant, &user_id, std::slice::from_ref(context)).await?;
    }
    Ok(())
}

/// Ends the user's tokens for these workspaces and agencies. Their others go on, and so do their sessions.
async fn end_tokens(
    change: &mut Change<'_>,
    tenant: &Tenant,
    user_id: &UserId,
    contexts: &[OrganizationId],
) -> Result<(), Fault> {
    if let Some(user) = provisioning::lock(change, tenant, user_id).await? {
        for context in contexts {
            let id = Subject::membership_id(user_id.as_str(), context.as_str());
            change.revoke(Revoke::standing(&tenant.tenant_id, Subject::Membership, &id, user.token_clock, false));
        }
    }
    Ok(())
}

/// `names` are the event's for a workspace and for an agency.
fn event(kind: Kind, id: &OrganizationId, names: [&'static str; 2]) -> Event {
    Event::new(names[kind as usize]).with(&format!("{}_id", kind.as_str()), id.as_str())
}
