//! `/v1/mappings`. The user's own tenant makes one, and the child gives the roles, so neither gains a role in the other.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::{TenantId, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Kind;
use crate::access::Admin;
use crate::audit::Event;
use crate::change::Change;
use crate::db::{self, Listing, On, Page, Paging, Query, Search, Searched, sql};
use crate::error::{Error, Result};
use crate::http::{Id, Input, Params, Routes};
use crate::secrets::new_id;
use crate::users::{self, User};
use crate::{sessions, tenants};

const MAX_PER_USER: i64 = 1000;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(show, update, delete))
}

#[derive(Serialize, Deserialize, ToSchema)]
struct Mapping {
    mapping_id: String,
    /// Where the account is.
    home_tenant_id: TenantId,
    child_tenant_id: TenantId,
    user_id: UserId,
    email: Option<String>,
    /// The user's in the child. Their roles at home count for nothing there.
    roles: Vec<String>,
    created_at: Timestamp,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewMapping {
    user_id: UserId,
    /// Any tenant below the user's.
    child_tenant_id: TenantId,
    /// Only a platform administrator gives them here. Otherwise the child's administrator does, afterwards.
    #[serde(default)]
    roles: Vec<String>,
}

#[derive(Deserialize, ToSchema)]
struct MappingChange {
    roles: Vec<String>,
}

/// Let a user sign in to a tenant below theirs
///
/// For an administrator of the user's own tenant.
#[utoipa::path(post, path = "/v1/mappings", tag = "Access", request_body = NewMapping, responses((status = 201, description = "Created", body = Mapping)))]
async fn create(admin: Admin, Input(new): Input<NewMapping>) -> Result<(StatusCode, Json<Mapping>)> {
    let (home_id, roles) = (&admin.tenant.tenant_id, super::role_names(new.roles)?);
    if !roles.is_empty() && !admin.platform {
        return Err(Error::forbidden("roles: the child's administrator gives them, once the mapping is made"));
    }
    let mut change = admin.call.begin().await?;
    // No tenant moves in the tree meanwhile.
    tenants::lock(&mut change, &TenantId::system()).await?;
    let above = match tenants::find(&new.child_tenant_id, &mut change).await? {
        Some(child) => tenants::ancestors(&child, &mut change).await?,
        None => Vec::new(),
    };
    if above.iter().all(|ancestor| ancestor.tenant_id != *home_id) {
        return Err(Error::invalid("child_tenant_id", format_args!("is no tenant below {home_id}")));
    }
    users::lock(&mut change, &admin.tenant, &new.user_id).await?.ok_or_else(|| Error::not_found("user"))?;
    let held = sql!("SELECT COUNT(*) FROM mappings WHERE home_tenant_id = $1 AND user_id = $2", home_id, new.user_id);
    if held.one::<(i64,)>(&mut change).await?.0 >= MAX_PER_USER {
        return Err(Error::conflict(format!("a user can be mapped into {MAX_PER_USER} tenants")));
    }
    let id = new_id("map_");
    let insert = sql!(
        "INSERT INTO mappings VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING",
        id,
        home_id,
        new.child_tenant_id,
        new.user_id,
        db::Json(&roles),
        change.now()
    );
    if insert.run(&mut change).await? == 0 {
        return Err(Error::conflict("user_id: is mapped into that tenant already"));
    }
    super::register(&mut change, &new.child_tenant_id, Kind::Role, &roles).await?;
    let mapping = find(&admin, &id, &mut change).await?;
    commit(change, &mapping, "mapping.created").await.map(|()| (StatusCode::CREATED, Json(mapping)))
}

/// List mappings
///
/// Those of the tenant's own users, and those into it. `search` finds the user's email.
#[utoipa::path(get, path = "/v1/mappings", tag = "Access", params(Search, Paging), responses((status = 200, description = "OK", body = Page<Mapping>)))]
async fn list(
    admin: Admin,
    Params(search): Params<Search>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<Mapping>>> {
    let db = &admin.call.app.db;
    let above = tenants::ancestors(&admin.tenant, db).await?;
    let homes: Vec<_> = above.iter().chain([&admin.tenant]).map(|home| (&home.tenant_id, Searched::Users)).collect();
    // Of an ancestor's user a tenant knows only the email, so nothing else may match.
    let query = search.wanted()?.candidates(within_reach(&admin), "user_id", &homes, db).await?;
    Ok(Json(query.search(&["email"], &search)?.page(&paging, db).await?))
}

/// Read a mapping
#[utoipa::path(get, path = "/v1/mappings/{id}", tag = "Access", params(("id" = String, Path)), responses((status = 200, description = "OK", body = Mapping)))]
async fn show(admin: Admin, Id(id): Id<String>) -> Result<Json<Mapping>> {
    find(&admin, &id, &admin.call.app.db).await.map(Json)
}

/// Set a mapped user's roles
///
/// For an administrator of the child. If a role is lost, the user's tokens end.
#[utoipa::path(patch, path = "/v1/mappings/{id}", tag = "Access", params(("id" = String, Path)), request_body = MappingChange, responses((status = 200, description = "OK", body = Mapping)))]
async fn update(admin: Admin, Id(id): Id<String>, Input(wanted): Input<MappingChange>) -> Result<Json<Mapping>> {
    let (roles, mut change) = (super::role_names(wanted.roles)?, admin.call.begin().await?);
    let (old, user) = lock(&mut change, &admin, &id).await?;
    if old.child_tenant_id != admin.tenant.tenant_id && !admin.platform {
        return Err(Error::forbidden("roles: only the child's administrator gives them"));
    }
    super::register(&mut change, &old.child_tenant_id, Kind::Role, &roles).await?;
    sql!(
        "UPDATE mappings SET roles = $3 WHERE child_tenant_id = $1 AND mapping_id = $2",
        old.child_tenant_id,
        id,
        db::Json(&roles)
    )
    .run(&mut change)
    .await?;
    super::end_tokens_if_reduced(&mut change, &user, &old.roles, &roles);
    let mapping = Mapping { roles, ..old };
    commit(change, &mapping, "mapping.updated").await.map(|()| Json(mapping))
}

/// Remove a mapping
///
/// For an administrator of either tenant. The user's tokens end, and so do their sessions in the child.
#[utoipa::path(delete, path = "/v1/mappings/{id}", tag = "Access", params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
async fn delete(admin: Admin, Id(id): Id<String>) -> Result<StatusCode> {
    let mut change = admin.call.begin().await?;
    let (mapping, user) = lock(&mut change, &admin, &id).await?;
    sql!("DELETE FROM mappings WHERE child_tenant_id = $1 AND mapping_id = $2", mapping.child_tenant_id, id)
        .run(&mut change)
        .await?;
    let leave = sql!(
        "UPDATE sessions SET ended_at = $4 WHERE tenant_id = $1 AND user_id = $2 AND entered_tenant_id = $3 AND ended_at IS NULL",
        user.tenant_id,
        user.user_id,
        mapping.child_tenant_id,
        change.now(),
    );
    leave.run(&mut change).await?;
    sessions::end_tokens(&mut change, &user);
    commit(change, &mapping, "mapping.deleted").await.map(|()| StatusCode::NO_CONTENT)
}

fn within_reach(admin: &Admin) -> Query {
    // Each half comes from its index in order, where an `OR` would have every row sorted.
    sql!(
        "SELECT * FROM (SELECT mappings.*, (SELECT email FROM users WHERE users.user_id = mappings.user_id) AS email FROM
           (SELECT * FROM mappings WHERE home_tenant_id = $1 UNION ALL SELECT * FROM mappings WHERE child_tenant_id = $1)
           AS mappings) AS listed WHERE TRUE",
        admin.tenant.tenant_id,
    )
}

async fn find(admin: &Admin, id: &str, on: impl Into<On<'_>>) -> Result<Mapping> {
    within_reach(admin)
        .filter(" AND mapping_id = ?", Some(id))
        .optional(on)
        .await?
        .ok_or_else(|| Error::not_found("mapping"))
}

/// The user's lock stands for their mappings too.
async fn lock(change: &mut Change<'_>, admin: &Admin, id: &str) -> Result<(Mapping, User)> {
    let seen = find(admin, id, &mut *change).await?;
    let home = tenants::get(&seen.home_tenant_id, &mut *change).await?;
    let user = users::lock(change, &home, &seen.user_id).await?.ok_or_else(|| Error::not_found("mapping"))?;
    Ok((find(admin, id, change).await?, user))
}

/// Both tenants' logs get the event.
async fn commit(mut change: Change<'_>, mapping: &Mapping, event: &'static str) -> Result {
    for id in [&mapping.home_tenant_id, &mapping.child_tenant_id] {
        let event = Event::always(event)
            .user(Some(&mapping.user_id))
            .with("home_tenant_id", mapping.home_tenant_id.as_str())
            .with("child_tenant_id", mapping.child_tenant_id.as_str())
            .with("roles", mapping.roles.clone());
        let tenant = tenants::get(id, &mut change).await?;
        change.audit(&tenant, event);
    }
    change.commit().await
}

impl Listing for Mapping {
    const ID: &'static str = "mapping_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, &self.mapping_id)
    }
}
