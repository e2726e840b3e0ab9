//! What an agency asks of a workspace, and what the workspace has accepted.

use gatepass_platform::Result;
use gatepass_tokens::{Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Kind, OrganizationId};
use crate::db::{Listing, Locked, Page, Paging, Query, Scope, ScopedTx, id, sql, text_enum};
use crate::tenants::Tenant;

id!(AgencyGrantId, "grant_");
text_enum!(GrantScope { Read = "read", Manage = "manage", });
text_enum!(GrantStatus { Pending = "pending", Accepted = "accepted", });

#[derive(Serialize, Deserialize, ToSchema)]
pub struct AgencyGrant {
    #[schema(value_type = String)]
    pub grant_id: AgencyGrantId,
    #[schema(value_type = String)]
    pub agency_id: OrganizationId,
    pub agency_name: String,
    #[schema(value_type = String)]
    pub workspace_id: OrganizationId,
    /// `null` until the workspace has accepted something.
    pub workspace_name: Option<String>,
    /// What the agency asks for.
    pub scope: GrantScope,
    /// What its members have now. An agency that asks for more keeps this until that is accepted too.
    pub accepted_scope: Option<GrantScope>,
    pub status: GrantStatus,
    pub granted_at: Option<Timestamp>,
    pub created_at: Timestamp,
    #[serde(skip_serializing)]
    #[schema(ignore)]
    pub raised: bool,
}

impl GrantScope {
    /// The `workspace_role` of a token that comes of it, which no member has.
    pub(super) fn role(self) -> &'static str {
        match self {
            Self::Read => "agency_read",
            Self::Manage => "agency_manage",
        }
    }
}

impl Listing for AgencyGrant {
    const ID: &'static str = "grant_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.grant_id.as_str())
    }
}

/// A grant of the workspace or agency `id`. `other` is the grant's ID, or that of its other side.
pub async fn find(scope: impl Scope, side: Kind, id: &OrganizationId, other: &str) -> Result<Option<AgencyGrant>> {
    let theirs = match side {
        Kind::Agency => " AND ? IN (grant_id, workspace_id)",
        Kind::Workspace => " AND ? IN (grant_id, agency_id)",
    };
    of(side, id).filter(theirs, Some(other)).optional(scope).await
}

pub async fn between(
    scope: impl Scope,
    agency_id: &OrganizationId,
    workspace_id: &OrganizationId,
) -> Result<Option<AgencyGrant>> {
    of(Kind::Agency, agency_id).filter(" AND workspace_id = ?", Some(workspace_id)).optional(scope).await
}

pub async fn list(scope: impl Scope, side: Kind, id: &OrganizationId, paging: &Paging) -> Result<Page<AgencyGrant>> {
    of(side, id).page(paging, scope).await
}

pub async fn list_accepted(
    scope: impl Scope,
    agency_id: &OrganizationId,
    paging: &Paging,
) -> Result<Page<AgencyGrant>> {
    accepted(Kind::Agency, agency_id).page(paging, scope).await
}

/// Those in which the workspace has accepted something.
pub async fn all_accepted(scope: impl Scope, side: Kind, id: &OrganizationId) -> Result<Vec<AgencyGrant>> {
    accepted(side, id).all(scope).await
}

pub async fn count(scope: impl Scope, agency_id: &OrganizationId) -> Result<usize> {
    sql!("SELECT COUNT(*) FROM agency_grants WHERE tenant_id = $1 AND agency_id = $2", agency_id).value(scope).await
}

/// The most that any of the user's agencies has been granted in a workspace.
pub(super) async fn best(
    scope: impl Scope,
    user_id: &UserId,
    workspace_id: &OrganizationId,
) -> Result<Option<GrantScope>> {
    let query = sql!(
        "SELECT accepted_scope FROM agency_grants JOIN members ON organization_id = agency_id
         WHERE agency_grants.tenant_id = $1 AND workspace_id = $2 AND user_id = $3
         AND invited_email IS NULL AND accepted_scope IS NOT NULL",
        workspace_id,
        user_id,
    );
    Ok(query.column::<GrantScope>(scope).await?.into_iter().max_by_key(|granted| *granted as u8))
}

pub async fn insert(
    scope: ScopedTx<'_>,
    _: &Locked<Tenant>,
    agency_id: &OrganizationId,
    workspace_id: &OrganizationId,
    asked: GrantScope,
    now: Timestamp,
) -> Result {
    let query = sql!(
        "INSERT INTO agency_grants (tenant_id, grant_id, agency_id, workspace_id, scope, raised, created_at)
         VALUES ($1, $2, $3, $4, $5, FALSE, $6)",
        AgencyGrantId::generate(),
        agency_id,
        workspace_id,
        asked,
        now,
    );
    query.execute(scope).await
}

pub async fn save(scope: ScopedTx<'_>, _: &Locked<Tenant>, grant: &AgencyGrant) -> Result {
    let query = sql!(
        "UPDATE agency_grants SET scope = $3, accepted_scope = $4, raised = $5, granted_at = $6
         WHERE tenant_id = $1 AND grant_id = $2",
        grant.grant_id,
        grant.scope,
        grant.accepted_scope,
        grant.raised,
        grant.granted_at,
    );
    query.execute(scope).await
}

pub async fn delete(scope: ScopedTx<'_>, _: &Locked<Tenant>, id: &AgencyGrantId) -> Result {
    sql!("DELETE FROM agency_grants WHERE tenant_id = $1 AND grant_id = $2", id).execute(scope).await
}

fn accepted(side: Kind, id: &OrganizationId) -> Query {
    let mut query = of(side, id);
    query.push(" AND accepted_scope IS NOT NULL", []);
    query
}

fn of(side: Kind, id: &OrganizationId) -> Query {
    let all = sql!(
        "SELECT grant_id, agency_id, workspace_id, scope, accepted_scope, raised, granted_at, created_at,
         CASE WHEN accepted_scope = scope THEN 'accepted' ELSE 'pending' END AS status,
         (SELECT name FROM organizations WHERE organization_id = agency_id) AS agency_name,
         (SELECT name FROM organizations WHERE organization_id = workspace_id AND accepted_scope IS NOT NULL)
         AS workspace_name FROM agency_grants WHERE tenant_id = $1"
    );
    all.filter(if side == Kind::Agency { " AND agency_id = ?" } else { " AND workspace_id = ?" }, Some(id))
}
