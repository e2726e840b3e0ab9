//! An agency's way into a workspace. The agency asks, and nothing follows until the workspace accepts.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Kind, Organization, members};
use crate::access::{Principal, SignedIn};
use crate::audit::Event;
use crate::change::Change;
use crate::db::{Listing, Page, Paging, Query, sql, text_enum};
use crate::error::{Error, Result};
use crate::http::{Id, Ids, Input, Params, Routes};
use crate::secrets::new_id;
use crate::tenants::Tenant;
use crate::users::User;

const MAX_PER_AGENCY: i64 = 10_000;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(ask, of_agency))
        .routes(routes!(give_up))
        .routes(routes!(of_workspace))
        .routes(routes!(accept))
        .routes(routes!(withdraw))
        .routes(routes!(granted))
}

text_enum!(GrantScope { Read = "read", Manage = "manage", });
text_enum!(GrantStatus { Pending = "pending", Accepted = "accepted", });

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewAgencyGrant {
    workspace_id: String,
    scope: GrantScope,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Acceptance {
    /// What the caller means to accept. With it, an agency that has asked for more meanwhile gets 409 and nothing.
    /// Required to accept `manage` if the agency first asked for less, or if the path has the agency's ID.
    scope: Option<GrantScope>,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct AgencyGrant {
    grant_id: String,
    agency_id: String,
    agency_name: String,
    workspace_id: String,
    /// `null` until the workspace has accepted something.
    workspace_name: Option<String>,
    /// What the agency asks for.
    scope: GrantScope,
    /// What its members have now. An agency that asks for more keeps this until that is accepted too.
    accepted_scope: Option<GrantScope>,
    status: GrantStatus,
    granted_at: Option<Timestamp>,
    created_at: Timestamp,
    #[serde(skip_serializing)]
    #[schema(ignore)]
    raised: bool,
}

#[derive(Serialize, ToSchema)]
struct GrantedWorkspace {
    workspace_id: String,
    name: Option<String>,
    scope: Option<GrantScope>,
    granted_at: Option<Timestamp>,
}

/// Ask a workspace for a grant
///
/// For the agency's admin. Asking again gives 200: a lower scope holds at once, and a higher one waits to be accepted.
#[utoipa::path(post, path = "/v1/agencies/{id}/grants", tag = "Agencies", params(("id" = String, Path)), request_body = NewAgencyGrant, responses((status = 201, description = "Asked", body = AgencyGrant), (status = 200, description = "Asked before", body = AgencyGrant)))]
async fn ask(
    me: SignedIn,
    Id(id): Id<String>,
    Input(new): Input<NewAgencyGrant>,
) -> Result<(StatusCode, Json<AgencyGrant>)> {
    let (tenant, workspace_id) = (&me.tenant, new.workspace_id.trim());
    let (mut change, agency) = Organization::lock(&me, Kind::Agency, &id).await?;
    agency.ensure_manager()?;
    let exists = sql!(
        "SELECT name FROM organizations WHERE tenant_id = $1 AND organization_id = $2 AND kind = 'workspace'",
        tenant.tenant_id,
        workspace_id
    );
    if !exists.exists(&mut change).await? {
        return Err(Error::not_found("workspace"));
    }
    let pair =
        || all(tenant).filter(" AND agency_id = ?", Some(&id)).filter(" AND workspace_id = ?", Some(workspace_id));
    let held: Option<AgencyGrant> = pair().optional(&mut change).await?;
    let query = match &held {
        Some(held) if held.scope == new.scope => return Ok((StatusCode::OK, Json(pair().one(&mut change).await?))),
        Some(held) => {
            let lowered = new.scope == GrantScope::Read && held.accepted_scope == Some(GrantScope::Manage);
            if lowered {
                held.end_tokens(&mut change, tenant).await?;
            }
            let (accepted, raised) =
                (if lowered { Some(new.scope) } else { held.accepted_scope }, new.scope == GrantScope::Manage);
            sql!(
                "UPDATE agency_grants SET scope = $3, accepted_scope = $4, raised = $5 WHERE tenant_id = $1 AND grant_id = $2",
                tenant.tenant_id,
                held.grant_id,
                new.scope,
                accepted,
                raised
            )
        }
        None => {
            let count = sql!(
                "SELECT COUNT(*) FROM agency_grants WHERE tenant_id = $1 AND agency_id = $2",
                tenant.tenant_id,
                id
            );
            if count.one::<(i64,)>(&mut change).await?.0 >= MAX_PER_AGENCY {
                return Err(Error::conflict(format!("an agency can have {MAX_PER_AGENCY} grants")));
            }
            sql!(
                "INSERT INTO agency_grants VALUES ($1, $2, $3, $4, $5, NULL, FALSE, NULL, $6)",
                new_id("grant_"),
                tenant.tenant_id,
                id,
                workspace_id,
                new.scope,
                change.now()
            )
        }
    };
    query.run(&mut change).await?;
    let grant: AgencyGrant = pair().one(&mut change).await?;
    change.audit(tenant, grant.event("grant.requested"));
    change.commit().await?;
    Ok((if held.is_some() { StatusCode::OK } else { StatusCode::CREATED }, Json(grant)))
}

/// List an agency's grants
#[utoipa::path(get, path = "/v1/agencies/{id}/grants", tag = "Agencies", params(("id" = String, Path), Paging), responses((status = 200, description = "OK", body = Page<AgencyGrant>)))]
async fn of_agency(
    me: SignedIn,
    Id(id): Id<String>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<AgencyGrant>>> {
    Organization::find(&me, Kind::Agency, &id, &me.call.app.db).await?;
    Ok(Json(all(&me.tenant).filter(" AND agency_id = ?", Some(id)).page(&paging, &me.call.app.db).await?))
}

/// Give up a grant
///
/// For the agency's admin. The tokens that came of it end.
#[utoipa::path(delete, path = "/v1/agencies/{id}/grants/{grant_id}", tag = "Agencies", params(("id" = String, Path), ("grant_id" = String, Path, description = "Or the workspace's ID")), responses((status = 204, description = "Removed")))]
async fn give_up(me: SignedIn, Ids(id, grant_id): Ids) -> Result<StatusCode> {
    remove(&me, Kind::Agency, &id, &grant_id).await
}

/// List the grants that agencies have or ask for
#[utoipa::path(get, path = "/v1/workspaces/{id}/grants", tag = "Workspaces", params(("id" = String, Path), Paging), responses((status = 200, description = "OK", body = Page<AgencyGrant>)))]
async fn of_workspace(
    me: SignedIn,
    Id(id): Id<String>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<AgencyGrant>>> {
    Organization::find(&me, Kind::Workspace, &id, &me.call.app.db).await?;
    Ok(Json(all(&me.tenant).filter(" AND workspace_id = ?", Some(id)).page(&paging, &me.call.app.db).await?))
}

/// Accept a grant
///
/// For an owner or an admin of the workspace.
#[utoipa::path(post, path = "/v1/workspaces/{id}/grants/{grant_id}/accept", tag = "Workspaces", params(("id" = String, Path), ("grant_id" = String, Path, description = "Or the agency's ID")), request_body = Acceptance, responses((status = 200, description = "Accepted", body = AgencyGrant)))]
async fn accept(me: SignedIn, Ids(id, grant_id): Ids, Input(meant): Input<Acceptance>) -> Result<Json<AgencyGrant>> {
    let (mut change, grant) = lock(&me, Kind::Workspace, &id, &grant_id).await?;
    // Otherwise an agency could show `read`, and raise it or ask anew just before the owner clicks.
    let may_be_unseen = grant.raised || (grant.scope == GrantScope::Manage && grant_id != grant.grant_id);
    if meant.scope.map_or(may_be_unseen, |scope| scope != grant.scope) {
        return Err(Error::conflict(format!(
            "scope: the agency now asks for `{}`; name that to accept it",
            grant.scope.as_str()
        )));
    }
    if grant.status == GrantStatus::Pending {
        let save = sql!(
            "UPDATE agency_grants SET accepted_scope = scope, raised = FALSE, granted_at = $3 WHERE tenant_id = $1 AND grant_id = $2",
            me.tenant.tenant_id,
            grant.grant_id,
            change.now(),
        );
        save.run(&mut change).await?;
        change.audit(&me.tenant, grant.event("grant.accepted"));
    }
    let grant = all(&me.tenant).filter(" AND grant_id = ?", Some(&grant.grant_id)).one(&mut change).await?;
    change.commit().await.map(|()| Json(grant))
}

/// Refuse or withdraw a grant
///
/// For an owner or an admin of the workspace. The tokens that came of it end.
#[utoipa::path(delete, path = "/v1/workspaces/{id}/grants/{grant_id}", tag = "Workspaces", params(("id" = String, Path), ("grant_id" = String, Path, description = "Or the agency's ID")), responses((status = 204, description = "Removed")))]
async fn withdraw(me: SignedIn, Ids(id, grant_id): Ids) -> Result<StatusCode> {
    remove(&me, Kind::Workspace, &id, &grant_id).await
}

/// List the workspaces that my agency has been granted
///
/// Needs a token for an agency. A service can call it with the token that it was called with.
#[utoipa::path(get, path = "/v1/agency/workspaces", tag = "Agencies", params(Paging), responses((status = 200, description = "OK", body = Page<GrantedWorkspace>)))]
async fn granted(principal: Principal, Params(paging): Params<Paging>) -> Result<Json<Page<GrantedWorkspace>>> {
    let needed = || Error::forbidden("this needs a token for an agency; get one from /v1/auth/refresh?agency_id=");
    let (id, me) = (principal.claims.agency_id.as_ref().ok_or_else(needed)?, principal.any_session()?);
    Organization::find(&me, Kind::Agency, id, &me.call.app.db).await?;
    let query = all(&me.tenant).filter(" AND accepted_scope IS NOT NULL AND agency_id = ?", Some(id));
    Ok(Json(query.page(&paging, &me.call.app.db).await?.map(|grant: AgencyGrant| GrantedWorkspace {
        workspace_id: grant.workspace_id,
        name: grant.workspace_name,
        scope: grant.accepted_scope,
        granted_at: grant.granted_at,
    })))
}

fn all(tenant: &Tenant) -> Query {
    sql!(
        "SELECT *, CASE WHEN accepted_scope = scope THEN 'accepted' ELSE 'pending' END AS status,
         (SELECT name FROM organizations WHERE organization_id = agency_id) AS agency_name,
         (SELECT name FROM organizations WHERE organization_id = workspace_id AND accepted_scope IS NOT NULL) AS workspace_name
         FROM agency_grants WHERE tenant_id = $1",
        tenant.tenant_id,
    )
}

/// For a manager on one side. `other` is the grant's ID, or that of its other side.
async fn lock<'m>(me: &'m SignedIn, side: Kind, id: &str, other: &str) -> Result<(Change<'m>, AgencyGrant)> {
    let (mut change, organization) = Organization::lock(me, side, id).await?;
    organization.ensure_manager()?;
    let (own, theirs) = match side {
        Kind::Agency => (" AND agency_id = ?", " AND ? IN (grant_id, workspace_id)"),
        Kind::Workspace => (" AND workspace_id = ?", " AND ? IN (grant_id, agency_id)"),
    };
    let grant = all(&me.tenant).filter(own, Some(id)).filter(theirs, Some(other)).optional(&mut change).await?;
    Ok((change, grant.ok_or_else(|| Error::not_found("grant"))?))
}

async fn remove(me: &SignedIn, side: Kind, id: &str, other: &str) -> Result<StatusCode> {
    let (mut change, grant) = lock(me, side, id, other).await?;
    sql!("DELETE FROM agency_grants WHERE tenant_id = $1 AND grant_id = $2", me.tenant.tenant_id, grant.grant_id)
        .run(&mut change)
        .await?;
    grant.end_tokens(&mut change, &me.tenant).await?;
    change.audit(&me.tenant, grant.event("grant.removed"));
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

/// The most that any of the user's agencies has been granted in a workspace.
pub(super) async fn best(user: &User, workspace_id: &str, change: &mut Change<'_>) -> Result<Option<GrantScope>> {
    let query = sql!(
        "SELECT accepted_scope FROM agency_grants JOIN members ON organization_id = agency_id
         WHERE agency_grants.tenant_id = $1 AND workspace_id = $2 AND user_id = $3
         AND invited_email IS NULL AND accepted_scope IS NOT NULL",
        user.tenant_id,
        workspace_id,
        user.user_id,
    );
    Ok(query.all(change).await?.into_iter().map(|(scope,): (GrantScope,)| scope).max_by_key(|scope| *scope as u8))
}

/// The workspaces that an agency lets its members into.
pub(super) async fn workspaces_of(change: &mut Change<'_>, tenant: &Tenant, agency_id: &str) -> Result<Vec<String>> {
    let query = sql!(
        "SELECT workspace_id FROM agency_grants WHERE tenant_id = $1 AND agency_id = $2 AND accepted_scope IS NOT NULL",
        tenant.tenant_id,
        agency_id,
    );
    Ok(query.all(change).await?.into_iter().map(|(id,)| id).collect())
}

/// Ends the tokens that came of any grant of this workspace or agency.
pub(super) async fn end_all(change: &mut Change<'_>, tenant: &Tenant, id: &str) -> Result {
    for side in [" AND agency_id = ?", " AND workspace_id = ?"] {
        for grant in all(tenant).filter(side, Some(id)).all::<AgencyGrant>(&mut *change).await? {
            grant.end_tokens(change, tenant).await?;
        }
    }
    Ok(())
}

impl AgencyGrant {
    async fn end_tokens(&self, change: &mut Change<'_>, tenant: &Tenant) -> Result {
        if self.accepted_scope.is_none() {
            return Ok(());
        }
        for user_id in members::ids(change, tenant, &self.agency_id).await? {
            super::end_tokens(change, tenant, &user_id, std::slice::from_ref(&self.workspace_id)).await?;
        }
        Ok(())
    }

    fn event(&self, name: &'static str) -> Event {
        Event::new(name)
            .with("agency_id", &*self.agency_id)
            .with("workspace_id", &*self.workspace_id)
            .with("scope", self.scope.as_str())
    }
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
        (self.created_at, &self.grant_id)
    }
}
