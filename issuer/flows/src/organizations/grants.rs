//! An agency's way into a workspace. The agency asks, and nothing follows until the workspace accepts.

use gatepass_store::audit::Event;
use gatepass_store::organizations::grants::{self, AgencyGrant, GrantScope, GrantStatus};
use gatepass_store::organizations::{self, Kind, OrganizationId};
use gatepass_store::tenants::Tenant;
use gatepass_store::{Locked, Page, Paging};

use super::{MAX_GRANTS, OrganizationError, Result, end_members_tokens, ensure_manager, read};
use crate::access::{Principal, SignedIn};
use crate::context::Change;

/// Returns whether the grant is new. A lower scope than before holds at once, and a higher one waits to be accepted.
pub async fn ask(
    me: &SignedIn,
    agency_id: &OrganizationId,
    workspace_id: &OrganizationId,
    scope: GrantScope,
) -> Result<(bool, AgencyGrant)> {
    let (tenant_id, (mut change, tenant, agency)) = (me.tenant_id(), super::lock(me, Kind::Agency, agency_id).await?);
    ensure_manager(&agency)?;
    if !organizations::is_workspace(change.tenant(tenant_id), workspace_id).await? {
        return Err(OrganizationError::NotFound(Kind::Workspace));
    }
    let held = grants::between(change.tenant(tenant_id), agency_id, workspace_id).await?;
    let is_new = held.is_none();
    match held {
        Some(held) if held.scope == scope => return Ok((false, held)),
        Some(mut held) => {
            if scope == GrantScope::Read && held.accepted_scope == Some(GrantScope::Manage) {
                end_members_tokens(&mut change, &tenant, agency_id, workspace_id).await?;
                held.accepted_scope = Some(scope);
            }
            held.scope = scope;
            held.raised = scope == GrantScope::Manage;
            grants::save(change.tenant(tenant_id), &tenant, &held).await?;
        }
        None if grants::count(change.tenant(tenant_id), agency_id).await? >= MAX_GRANTS => {
            return Err(OrganizationError::TooManyGrants);
        }
        None => grants::insert(change.tenant(tenant_id), &tenant, agency_id, workspace_id, scope, me.call.now).await?,
    }
    let grant = grants::between(change.tenant(tenant_id), agency_id, workspace_id).await?;
    let grant = grant.ok_or(OrganizationError::GrantNotFound)?;
    change.audit(&me.tenant, event(&grant, "grant.requested"));
    change.commit().await?;
    Ok((is_new, grant))
}

pub async fn list(me: &SignedIn, side: Kind, id: &OrganizationId, paging: &Paging) -> Result<Page<AgencyGrant>> {
    read(me.scope(), me, side, id).await?;
    Ok(grants::list(me.scope(), side, id, paging).await?)
}

/// Those that the token's agency has been given.
pub async fn list_accepted(principal: &Principal, paging: &Paging) -> Result<Page<AgencyGrant>> {
    let id = principal.claims.agency_id.as_deref().ok_or(OrganizationError::NoAgencyToken)?.into();
    let me = principal.any_session()?;
    read(me.scope(), &me, Kind::Agency, &id).await?;
    Ok(grants::list_accepted(me.scope(), &id, paging).await?)
}

/// `other` is the grant's ID or the agency's, and `meant` the scope that the caller means to accept.
pub async fn accept(me: &SignedIn, id: &OrganizationId, other: &str, meant: Option<GrantScope>) -> Result<AgencyGrant> {
    let (mut change, tenant, mut grant) = lock(me, Kind::Workspace, id, other).await?;
    ensure_seen(&grant, other, meant)?;
    if grant.status == GrantStatus::Pending {
        grant.accepted_scope = Some(grant.scope);
        grant.raised = false;
        grant.granted_at = Some(me.call.now);
        grants::save(change.tenant(me.tenant_id()), &tenant, &grant).await?;
        change.audit(&me.tenant, event(&grant, "grant.accepted"));
    }
    let accepted = grants::between(change.tenant(me.tenant_id()), &grant.agency_id, id).await?;
    change.commit().await?;
    accepted.ok_or(OrganizationError::GrantNotFound)
}

/// `other` is the grant's ID, or that of its other side.
pub async fn remove(me: &SignedIn, side: Kind, id: &OrganizationId, other: &str) -> Result {
    let (mut change, tenant, grant) = lock(me, side, id, other).await?;
    grants::delete(change.tenant(me.tenant_id()), &tenant, &grant.grant_id).await?;
    if grant.accepted_scope.is_some() {
        end_members_tokens(&mut change, &tenant, &grant.agency_id, &grant.workspace_id).await?;
    }
    change.audit(&me.tenant, event(&grant, "grant.removed"));
    Ok(change.commit().await?)
}

/// For a manager on one side.
async fn lock<'m>(
    me: &'m SignedIn,
    side: Kind,
    id: &OrganizationId,
    other: &str,
) -> Result<(Change<'m>, Locked<Tenant>, AgencyGrant)> {
    let (mut change, tenant, organization) = super::lock(me, side, id).await?;
    ensure_manager(&organization)?;
    let grant = grants::find(change.tenant(me.tenant_id()), side, id, other).await?;
    Ok((change, tenant, grant.ok_or(OrganizationError::GrantNotFound)?))
}

/// Without this an agency could show `read`, and raise it or ask anew just before the owner clicks.
pub(super) fn ensure_seen(grant: &AgencyGrant, named_by: &str, meant: Option<GrantScope>) -> Result {
    let may_be_unseen = grant.raised || (grant.scope == GrantScope::Manage && named_by != grant.grant_id.as_str());
    match meant.map_or(may_be_unseen, |scope| scope != grant.scope) {
        true => Err(OrganizationError::ScopeNotSeen(grant.scope)),
        false => Ok(()),
    }
}

fn event(grant: &AgencyGrant, name: &'static str) -> Event {
    Event::new(name)
        .with("agency_id", grant.agency_id.as_str())
        .with("workspace_id", grant.workspace_id.as_str())
        .with("scope", grant.scope.as_str())
}
