//! The grants between agencies and workspaces, from both sides.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::{Principal, SignedIn};
use gatepass_flows::organizations::grants;
use gatepass_store::organizations::grants::{AgencyGrant, GrantScope};
use gatepass_store::organizations::{Kind, OrganizationId};
use gatepass_store::{Page, Paging};
use gatepass_tokens::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::error::Result;
use crate::http::{Id, Ids, Input, PagingParams, Routes};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(ask, of_agency))
        .routes(routes!(give_up))
        .routes(routes!(of_workspace))
        .routes(routes!(accept))
        .routes(routes!(withdraw))
        .routes(routes!(granted))
}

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
    Id(id): Id<OrganizationId>,
    Input(new): Input<NewAgencyGrant>,
) -> Result<(StatusCode, Json<AgencyGrant>)> {
    let (is_new, grant) = grants::ask(&me, &id, &new.workspace_id.trim().into(), new.scope).await?;
    Ok((if is_new { StatusCode::CREATED } else { StatusCode::OK }, Json(grant)))
}

/// List an agency's grants
#[utoipa::path(get, path = "/v1/agencies/{id}/grants", tag = "Agencies", params(("id" = String, Path), PagingParams), responses((status = 200, description = "OK", body = Page<AgencyGrant>)))]
async fn of_agency(me: SignedIn, Id(id): Id<OrganizationId>, paging: Paging) -> Result<Json<Page<AgencyGrant>>> {
    Ok(Json(grants::list(&me, Kind::Agency, &id, &paging).await?))
}

/// Give up a grant
///
/// For the agency's admin. The tokens that came of it end.
#[utoipa::path(delete, path = "/v1/agencies/{id}/grants/{grant_id}", tag = "Agencies", params(("id" = String, Path), ("grant_id" = String, Path, description = "Or the workspace's ID")), responses((status = 204, description = "Removed")))]
async fn give_up(me: SignedIn, Ids(id, grant_id): Ids<OrganizationId, String>) -> Result<StatusCode> {
    grants::remove(&me, Kind::Agency, &id, &grant_id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List the grants that agencies have or ask for
#[utoipa::path(get, path = "/v1/workspaces/{id}/grants", tag = "Workspaces", params(("id" = String, Path), PagingParams), responses((status = 200, description = "OK", body = Page<AgencyGrant>)))]
async fn of_workspace(me: SignedIn, Id(id): Id<OrganizationId>, paging: Paging) -> Result<Json<Page<AgencyGrant>>> {
    Ok(Json(grants::list(&me, Kind::Workspace, &id, &paging).await?))
}

/// Accept a grant
///
/// For an owner or an admin of the workspace.
#[utoipa::path(post, path = "/v1/workspaces/{id}/grants/{grant_id}/accept", tag = "Workspaces", params(("id" = String, Path), ("grant_id" = String, Path, description = "Or the agency's ID")), request_body = Acceptance, responses((status = 200, description = "Accepted", body = AgencyGrant)))]
async fn accept(
    me: SignedIn,
    Ids(id, grant_id): Ids<OrganizationId, String>,
    Input(meant): Input<Acceptance>,
) -> Result<Json<AgencyGrant>> {
    Ok(Json(grants::accept(&me, &id, &grant_id, meant.scope).await?))
}

/// Refuse or withdraw a grant
///
/// For an owner or an admin of the workspace. The tokens that came of it end.
#[utoipa::path(delete, path = "/v1/workspaces/{id}/grants/{grant_id}", tag = "Workspaces", params(("id" = String, Path), ("grant_id" = String, Path, description = "Or the agency's ID")), responses((status = 204, description = "Removed")))]
async fn withdraw(me: SignedIn, Ids(id, grant_id): Ids<OrganizationId, String>) -> Result<StatusCode> {
    grants::remove(&me, Kind::Workspace, &id, &grant_id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List the workspaces that my agency has been granted
///
/// Needs a token for an agency. A service can call it with the token that it was called with.
#[utoipa::path(get, path = "/v1/agency/workspaces", tag = "Agencies", params(PagingParams), responses((status = 200, description = "OK", body = Page<GrantedWorkspace>)))]
async fn granted(principal: Principal, paging: Paging) -> Result<Json<Page<GrantedWorkspace>>> {
    Ok(Json(grants::list_accepted(&principal, &paging).await?.map(|grant| GrantedWorkspace {
        workspace_id: grant.workspace_id.to_string(),
        name: grant.workspace_name,
        scope: grant.accepted_scope,
        granted_at: grant.granted_at,
    })))
}
