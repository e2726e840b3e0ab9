//! `/v1/upstreams`.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::Timestamp;
use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{StrategyName, Upstream};
use crate::access::Admin;
use crate::audit::Event;
use crate::db::{self, Page, Paging, Search, sql};
use crate::error::{Error, Result};
use crate::http::{Id, Params, Patch, Routes, required, slug};
use crate::oauth::opaque;
use crate::secrets::new_id;

const MAX_PER_TENANT: i64 = 100;

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(show, update, delete))
}

#[derive(Serialize, ToSchema)]
struct UpstreamView {
    upstream_id: String,
    name: String,
    enabled: bool,
    strategy: StrategyName,
    #[schema(value_type = Object)]
    settings: Map<String, Value>,
    has_secret: bool,
    created_at: Timestamp,
}

/// Documents the body, which is read as a patch.
#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct UpstreamFields {
    /// What an exchange names it by, as `upstream`.
    name: Option<String>,
    enabled: Option<bool>,
    strategy: Option<StrategyName>,
    /// For `introspection`: `url`, `client_id`, `audience`. For `jwt`: `issuer`, `jwks_url`, `audience`, `user_claim`.
    /// For `session_check`: `url`, `header`, `user_field`, `active_field`.
    #[schema(value_type = Option<Object>)]
    settings: Option<Value>,
    /// Stored encrypted, and never shown.
    secret: Option<String>,
}

impl From<Upstream> for UpstreamView {
    fn from(Upstream { upstream_id, name, enabled, strategy, settings, secret, created_at }: Upstream) -> Self {
        Self { upstream_id, name, enabled, strategy, settings, has_secret: secret.is_some(), created_at }
    }
}

/// Add an upstream
#[utoipa::path(post, path = "/v1/upstreams", tag = "Upstreams", request_body = UpstreamFields, responses((status = 201, description = "Created", body = UpstreamView)))]
async fn create(admin: Admin, fields: Patch) -> Result<(StatusCode, Json<UpstreamView>)> {
    Ok((StatusCode::CREATED, save(&admin, None, fields).await?))
}

/// List upstreams
#[utoipa::path(get, path = "/v1/upstreams", tag = "Upstreams", params(Search, Paging), responses((status = 200, description = "OK", body = Page<UpstreamView>)))]
async fn list(
    admin: Admin,
    Params(search): Params<Search>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<UpstreamView>>> {
    let query = sql!("SELECT * FROM upstreams WHERE tenant_id = $1", admin.tenant.tenant_id)
        .search(&["upstream_id", "name"], &search)?;
    Ok(Json(query.page::<Upstream>(&paging, &admin.call.app.db).await?.map(Into::into)))
}

/// Read an upstream
#[utoipa::path(get, path = "/v1/upstreams/{id}", tag = "Upstreams", params(("id" = String, Path)), responses((status = 200, description = "OK", body = UpstreamView)))]
async fn show(admin: Admin, Id(id): Id<String>) -> Result<Json<UpstreamView>> {
    Ok(Json(Upstream::find(&admin.tenant.tenant_id, &id, &admin.call.app.db).await?.ok_or_else(missing)?.into()))
}

/// Change an upstream
///
/// Disabling it, or changing its strategy or settings, ends the tokens that were had from it.
#[utoipa::path(patch, path = "/v1/upstreams/{id}", tag = "Upstreams", params(("id" = String, Path)), request_body = UpstreamFields, responses((status = 200, description = "OK", body = UpstreamView)))]
async fn update(admin: Admin, Id(id): Id<String>, patch: Patch) -> Result<Json<UpstreamView>> {
    save(&admin, Some(&id), patch.ignoring(&["upstream_id", "has_secret", "created_at"])).await
}

/// Remove an upstream
///
/// Ends the tokens that were had from it. Its users' accounts stay.
#[utoipa::path(delete, path = "/v1/upstreams/{id}", tag = "Upstreams", params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
async fn delete(admin: Admin, Id(id): Id<String>) -> Result<StatusCode> {
    let (tenant_id, mut change) = (&admin.tenant.tenant_id, admin.call.begin().await?);
    if sql!("DELETE FROM upstreams WHERE tenant_id = $1 AND upstream_id = $2", tenant_id, id).run(&mut change).await?
        == 0
    {
        return Err(missing());
    }
    opaque::end_exchanged(&mut change, tenant_id, &id).await?;
    change.audit(&admin.tenant, Event::always("upstream.deleted").with("upstream_id", id));
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

async fn save(admin: &Admin, id: Option<&str>, mut patch: Patch) -> Result<Json<UpstreamView>> {
    let (app, tenant_id, fields) = (&admin.call.app, &admin.tenant.tenant_id, patch.fields());
    let mut change = admin.call.begin().await?;
    crate::tenants::lock(&mut change, tenant_id).await?;
    let old = match id {
        Some(id) => Some(Upstream::find(tenant_id, id, &mut change).await?.ok_or_else(missing)?),
        None => None,
    };
    let (old, id) = (old.as_ref(), id.map_or_else(|| new_id("up_"), str::to_owned));
    let name = slug("name", &required("name", patch.take("name")?.or(old.map(|old| old.name.clone())))?)?;
    let enabled = patch.take("enabled")?.unwrap_or(old.is_none_or(|old| old.enabled));
    let strategy: StrategyName = required("strategy", patch.take("strategy")?.or(old.map(|old| old.strategy)))?;
    let secret =
        patch.take_secret("secret", &app.vault, &id)?.unwrap_or_else(|| old.and_then(|old| old.secret.clone()));
    let held = old.filter(|old| old.strategy == strategy).map(|old| old.settings.clone().into());
    let typed = patch.take_object("settings")?;
    patch.ensure_empty()?;
    let settings = strategy.settings(held, typed, &app.outside, secret.is_some())?;

    let others = sql!(
        "SELECT COUNT(*), COUNT(CASE WHEN name = $3 THEN 1 END) FROM upstreams WHERE tenant_id = $1 AND upstream_id <> $2",
        tenant_id,
        id,
        name
    );
    match others.one::<(i64, i64)>(&mut change).await? {
        (_, 1..) => return Err(Error::conflict("name: another upstream has it")),
        (MAX_PER_TENANT.., _) => return Err(Error::conflict(format!("a tenant can have {MAX_PER_TENANT} upstreams"))),
        _ => {}
    }
    let query = sql!(
        "INSERT INTO upstreams VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT (upstream_id)
         DO UPDATE SET name = $3, enabled = $4, strategy = $5, settings = $6, secret = $7 RETURNING *",
        id,
        tenant_id,
        name,
        enabled,
        strategy,
        db::Json(&settings),
        secret,
        change.now(),
    );
    let saved: Upstream = query.one(&mut change).await?;
    // Otherwise the tokens that it gave would be sent on to whatever the new settings name.
    if !enabled || old.is_some_and(|old| old.strategy != saved.strategy || old.settings != saved.settings) {
        opaque::end_exchanged(&mut change, tenant_id, &id).await?;
    }
    let event = Event::always(if old.is_some() { "upstream.updated" } else { "upstream.created" });
    change.audit(&admin.tenant, event.with("upstream_id", id).with("fields", fields));
    change.commit().await.map(|()| Json(saved.into()))
}

fn missing() -> Error {
    Error::not_found("upstream")
}
