//! `/v1/providers`.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Provider, ProviderSettings};
use crate::access::Admin;
use crate::audit::Event;
use crate::change::Change;
use crate::db::{self, On, Page, Paging, Search, sql};
use crate::error::{Error, Result};
use crate::http::{Call, Id, Params, Patch, Routes, required, slug};
use crate::secrets::new_id;
use crate::{rights, tenants};

const MAX_PER_TENANT: i64 = 20;

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(show, update, delete))
}

#[derive(Serialize, ToSchema)]
struct ProviderView {
    provider_id: String,
    name: String,
    #[serde(flatten)]
    settings: ProviderSettings,
    /// To register at the provider.
    redirect_uri: String,
    has_client_secret: bool,
    created_at: Timestamp,
}

/// Documents the body, which is read as a patch.
#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct ProviderFields {
    /// Part of the redirect URI, and so fixed at creation. By default the preset.
    name: Option<String>,
    /// Stored encrypted, and never shown.
    client_secret: Option<String>,
    #[schema(inline)]
    #[serde(flatten)]
    settings: ProviderSettings,
}

impl ProviderView {
    fn of(call: &Call, provider: Provider) -> Self {
        let (redirect_uri, Provider { provider_id, name, settings, secret, created_at, .. }) =
            (provider.redirect_uri(call), provider);
        Self { provider_id, name, settings, redirect_uri, has_client_secret: secret.is_some(), created_at }
    }
}

/// Add a provider
///
/// The tenant's sign-in page offers it at once.
#[utoipa::path(post, path = "/v1/providers", tag = "Providers", request_body = ProviderFields, responses((status = 201, description = "Created", body = ProviderView)))]
async fn create(admin: Admin, mut fields: Patch) -> Result<(StatusCode, Json<ProviderView>)> {
    let (tenant_id, provider_id, named) = (admin.tenant.tenant_id.clone(), new_id("idp_"), fields.fields());
    let name = fields.take::<Option<String>>("name")?.flatten();
    let secret = fields.take_secret("client_secret", &admin.call.app.vault, &provider_id)?.flatten();
    let settings = fields.apply(&ProviderSettings::default())?;
    let name = slug("name", &required("name", name.or(settings.preset.map(|preset| preset.as_str().to_owned())))?)?;
    let mut change = admin.call.begin().await?;
    tenants::lock(&mut change, &tenant_id).await?;
    let others = sql!(
        "SELECT COUNT(*), COUNT(CASE WHEN name = $2 THEN 1 END) FROM providers WHERE tenant_id = $1",
        tenant_id,
        name
    );
    match others.one::<(i64, i64)>(&mut change).await? {
        (_, 1..) => return Err(Error::conflict("name: another provider has it")),
        (MAX_PER_TENANT.., _) => return Err(Error::conflict(format!("a tenant can have {MAX_PER_TENANT} providers"))),
        _ => {}
    }
    let provider = Provider { provider_id, tenant_id, name, settings, secret, created_at: change.now() };
    Ok((
        StatusCode::CREATED,
        save(change, &admin, provider, Event::always("provider.created").with("fields", named)).await?,
    ))
}

/// List providers
#[utoipa::path(get, path = "/v1/providers", tag = "Providers", params(Search, Paging), responses((status = 200, description = "OK", body = Page<ProviderView>)))]
async fn list(
    admin: Admin,
    Params(search): Params<Search>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<ProviderView>>> {
    let query = sql!("SELECT * FROM providers WHERE tenant_id = $1", admin.tenant.tenant_id)
        .search(&["provider_id", "name"], &search)?;
    Ok(Json(query.page(&paging, &admin.call.app.db).await?.map(|provider| ProviderView::of(&admin.call, provider))))
}

/// Read a provider
#[utoipa::path(get, path = "/v1/providers/{id}", tag = "Providers", params(("id" = String, Path)), responses((status = 200, description = "OK", body = ProviderView)))]
async fn show(admin: Admin, Id(id): Id<String>) -> Result<Json<ProviderView>> {
    Ok(Json(ProviderView::of(&admin.call, find(&admin, &id, &admin.call.app.db).await?)))
}

/// Change a provider
#[utoipa::path(patch, path = "/v1/providers/{id}", tag = "Providers", params(("id" = String, Path)), request_body = ProviderFields, responses((status = 200, description = "OK", body = ProviderView)))]
async fn update(admin: Admin, Id(id): Id<String>, patch: Patch) -> Result<Json<ProviderView>> {
    let mut change = admin.call.begin().await?;
    tenants::lock(&mut change, &admin.tenant.tenant_id).await?;
    let mut provider = find(&admin, &id, &mut change).await?;
    let mut patch = patch.ignoring(&["provider_id", "redirect_uri", "has_client_secret", "created_at"]);
    let event = Event::always("provider.updated").with("fields", patch.fields());
    if patch.take::<String>("name")?.is_some_and(|name| name != provider.name) {
        return Err(Error::invalid("name", "is fixed at creation"));
    }
    provider.secret = patch.take_secret("client_secret", &admin.call.app.vault, &id)?.unwrap_or(provider.secret);
    provider.settings = patch.apply(&provider.settings)?;
    save(change, &admin, provider, event).await
}

/// Remove a provider
///
/// Its users keep their accounts and their sessions.
#[utoipa::path(delete, path = "/v1/providers/{id}", tag = "Providers", params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
async fn delete(admin: Admin, Id(id): Id<String>) -> Result<StatusCode> {
    let mut change = admin.call.begin().await?;
    if sql!("DELETE FROM providers WHERE tenant_id = $1 AND provider_id = $2", admin.tenant.tenant_id, id)
        .run(&mut change)
        .await?
        == 0
    {
        return Err(Error::not_found("provider"));
    }
    change.audit(&admin.tenant, Event::always("provider.deleted").with("provider_id", id));
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

async fn save(
    mut change: Change<'_>,
    admin: &Admin,
    mut provider: Provider,
    event: Event,
) -> Result<Json<ProviderView>> {
    provider.settings = provider.settings.checked(&provider.name, &admin.call.app.outside)?;
    if let Some(id) = &provider.settings.default_group_id
        && !rights::has_group(&provider.tenant_id, id, &mut change).await?
    {
        return Err(Error::invalid("default_group_id", "there is no such group"));
    }
    let query = sql!(
        "INSERT INTO providers VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (provider_id) DO UPDATE SET settings = $4, secret = $5",
        provider.provider_id,
        provider.tenant_id,
        provider.name,
        db::Json(&provider.settings),
        provider.secret,
        provider.created_at,
    );
    query.run(&mut change).await?;
    change.audit(&admin.tenant, event.with("provider_id", &*provider.provider_id));
    change.commit().await.map(|()| Json(ProviderView::of(&admin.call, provider)))
}

async fn find(admin: &Admin, id: &str, on: impl Into<On<'_>>) -> Result<Provider> {
    let query = sql!("SELECT * FROM providers WHERE tenant_id = $1 AND provider_id = $2", admin.tenant.tenant_id, id);
    query.optional(on).await?.ok_or_else(|| Error::not_found("provider"))
}
