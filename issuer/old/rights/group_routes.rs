//! `/v1/groups`.

use axum::Json;
use axum::http::StatusCode;
use utoipa_axum::routes;

use super::groups::{self, Group, GroupSettings};
use super::term_routes::begin;
use crate::access::Admin;
use crate::db::{On, Page, Paging, Search, Searched, sql};
use crate::error::{Error, Result};
use crate::http::{Id, Params, Patch, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(show, update, delete))
}

/// Add a group
#[utoipa::path(post, path = "/v1/groups", tag = "Access", request_body = GroupSettings, responses((status = 201, description = "Created", body = Group)))]
async fn create(admin: Admin, fields: Patch) -> Result<(StatusCode, Json<Group>)> {
    let settings = fields.apply(&GroupSettings::default())?.checked()?;
    let mut change = begin(&admin).await?;
    let group = groups::insert(&mut change, &admin.tenant.tenant_id, &settings).await?;
    let event = group.event("group.created", &group.roles).with("roles", settings.roles);
    change.audit(&admin.tenant, event.with("email_domains", settings.email_domains));
    change.commit().await.map(|()| (StatusCode::CREATED, Json(group)))
}

/// List groups
#[utoipa::path(get, path = "/v1/groups", tag = "Access", params(Search, Paging), responses((status = 200, description = "OK", body = Page<Group>)))]
async fn list(
    admin: Admin,
    Params(search): Params<Search>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<Group>>> {
    let query = Searched::Groups.rows(&admin.tenant.tenant_id, &search.wanted()?, &admin.call.app.db).await?;
    Ok(Json(query.page(&paging, &admin.call.app.db).await?))
}

/// Read a group
#[utoipa::path(get, path = "/v1/groups/{id}", tag = "Access", params(("id" = String, Path)), responses((status = 200, description = "OK", body = Group)))]
async fn show(admin: Admin, Id(id): Id<String>) -> Result<Json<Group>> {
    find(&admin, &id, &admin.call.app.db).await.map(Json)
}

/// Change a group
///
/// If it loses a role, its members' tokens end.
#[utoipa::path(patch, path = "/v1/groups/{id}", tag = "Access", params(("id" = String, Path)), request_body = GroupSettings, responses((status = 200, description = "OK", body = Group)))]
async fn update(admin: Admin, Id(id): Id<String>, patch: Patch) -> Result<Json<Group>> {
    let (tenant_id, mut change) = (&admin.tenant.tenant_id, begin(&admin).await?);
    let old = find(&admin, &id, &mut change).await?;
    let settings = patch.ignoring(&["group_id", "created_at"]).apply(&old.settings())?.checked()?;
    let group = groups::store(&mut change, tenant_id, &id, &settings).await?;
    let conveys = group.conveys(tenant_id, &mut change).await?;
    if old.roles.iter().any(|role| !conveys.contains(role)) {
        super::end_tokens_below(&mut change, tenant_id, &id).await?;
    }
    let event = group.event("group.updated", &[conveys, old.roles].concat()).with("roles", settings.roles);
    change.audit(&admin.tenant, event.with("email_domains", settings.email_domains));
    change.commit().await.map(|()| Json(group))
}

/// Remove a group
///
/// Its members lose its roles, and their tokens end. 409 while it is a provider's default group.
#[utoipa::path(delete, path = "/v1/groups/{id}", tag = "Access", params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
async fn delete(admin: Admin, Id(id): Id<String>) -> Result<StatusCode> {
    let (tenant_id, mut change) = (&admin.tenant.tenant_id, begin(&admin).await?);
    let group = find(&admin, &id, &mut change).await?;
    let default_of = sql!(
        "SELECT name FROM providers WHERE tenant_id = $1 AND settings <> REPLACE(settings, $2, '')",
        tenant_id,
        super::quoted(&id)
    );
    if let Some((provider,)) = default_of.optional::<(String,)>(&mut change).await? {
        return Err(Error::conflict(format!("it is the default group of the provider {provider}; change that first")));
    }
    let conveys = group.conveys(tenant_id, &mut change).await?;
    if !conveys.is_empty() {
        super::end_tokens_below(&mut change, tenant_id, &id).await?;
    }
    sql!("DELETE FROM group_members WHERE tenant_id = $1 AND member_id = $2", tenant_id, id).run(&mut change).await?;
    let deletion = sql!("DELETE FROM user_groups WHERE tenant_id = $1 AND group_id = $2", tenant_id, id);
    Searched::Groups.delete(deletion, &mut change).await?;
    change.audit(&admin.tenant, group.event("group.deleted", &conveys).with("name", &*group.name));
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

pub(super) async fn find(admin: &Admin, id: &str, on: impl Into<On<'_>>) -> Result<Group> {
    Group::find(&admin.tenant.tenant_id, id, on).await?.ok_or_else(|| Error::not_found("group"))
}
