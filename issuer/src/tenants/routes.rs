//! `/v1/tenants`.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::feed::Subject;
use gatepass_tokens::{TenantId, Timestamp};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Tenant, TenantSettings, TenantStatus, tree};
use crate::access::{Admin, PlatformAdmin};
use crate::audit::Event;
use crate::change::Change;
use crate::db::{self, Page, Paging, Search, Searched, sql};
use crate::error::{Error, Result};
use crate::feed::Revoke;
use crate::http::{Id, Params, Patch, Routes, required};
use crate::{clients, rights};

/// Words that a route at the issuer or at a gateway would read as something other than a tenant.
const RESERVED: [&str; 24] = [
    "admin",
    "api",
    "assets",
    "authorize",
    "connect",
    "console",
    "device",
    "docs",
    "forgot-password",
    "healthz",
    "login",
    "logout",
    "metrics",
    "oauth2",
    "oidc",
    "public",
    "readyz",
    "register",
    "resend-verification",
    "reset-password",
    "static",
    "token",
    "userinfo",
    "verify",
];

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(show, update))
}

#[derive(Serialize, ToSchema)]
struct TenantView {
    /// Up to 63 lower-case letters, digits, `-` and `_`.
    tenant_id: TenantId,
    #[serde(flatten)]
    settings: TenantSettings,
    #[schema(required = false, read_only)]
    created_at: Timestamp,
}

impl From<Tenant> for TenantView {
    fn from(tenant: Tenant) -> Self {
        Self { tenant_id: tenant.tenant_id, settings: tenant.settings, created_at: tenant.created_at }
    }
}

/// Create a tenant
///
/// For platform administrators.
#[utoipa::path(post, path = "/v1/tenants", tag = "Tenants", request_body = TenantView, responses((status = 201, description = "Created", body = TenantView)))]
async fn create(admin: PlatformAdmin, mut fields: Patch) -> Result<(StatusCode, Json<TenantView>)> {
    let id: TenantId = required("tenant_id", fields.take("tenant_id")?)?;
    let version = id.as_str().strip_prefix('v').is_some_and(|digits| digits.parse::<u32>().is_ok());
    if version || RESERVED.contains(&id.as_str()) {
        return Err(Error::invalid("tenant_id", format_args!("routes use `{id}`, so it is reserved")));
    }
    let defaults = TenantSettings { name: id.to_string(), ..TenantSettings::default() };
    let settings = fields.ignoring(&["created_at"]).apply(&defaults)?.checked()?;

    let mut change = admin.call.begin().await?;
    if super::insertion(&id, &settings, change.now()).run(&mut change).await? == 0 {
        return Err(Error::conflict("tenant_id: this tenant exists already"));
    }
    super::note_words(&id, &settings, &mut change).await?;
    let tenant = super::get(&id, &mut change).await?;
    set_hosts(&mut change, &tenant).await?;
    if settings.parent_id.is_some() {
        tree::attach(&mut change, &tenant).await?;
    }
    rights::furnish(&mut change, &id).await?;
    let event = Event::always("tenant.created").with("name", &*settings.name);
    change.audit(&tenant, event.with("parent_id", settings.parent_id.as_ref().map(TenantId::as_str)));
    change.commit().await?;
    clients::declare(&admin.call, Some(&id)).await?;
    Ok((StatusCode::CREATED, Json(tenant.into())))
}

/// List tenants
///
/// A tenant's administrator sees only their own.
#[utoipa::path(get, path = "/v1/tenants", tag = "Tenants", params(Search, Paging), responses((status = 200, description = "OK", body = Page<TenantView>)))]
async fn list(
    admin: Admin,
    Params(search): Params<Search>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<TenantView>>> {
    let own = (!admin.platform).then_some(&admin.tenant.tenant_id);
    let (all, system) =
        (sql!("SELECT * FROM tenants WHERE TRUE").filter(" AND tenant_id = ?", own), TenantId::system());
    let query = search.wanted()?.among(all, "tenant_id", &[(&system, Searched::Tenants)], &admin.call.app.db).await?;
    Ok(Json(query.page::<Tenant>(&paging, &admin.call.app.db).await?.map(Into::into)))
}

/// Read a tenant
#[utoipa::path(get, path = "/v1/tenants/{id}", tag = "Tenants", params(("id" = String, Path)), responses((status = 200, description = "OK", body = TenantView)))]
async fn show(admin: Admin, Id(id): Id<TenantId>) -> Result<Json<TenantView>> {
    let tenant = super::find(within_reach(&admin, &id)?, &admin.call.app.db).await?;
    Ok(Json(tenant.ok_or_else(|| Error::not_found("tenant"))?.into()))
}

/// Change a tenant
///
/// Fields that are left out keep their values.
#[utoipa::path(patch, path = "/v1/tenants/{id}", tag = "Tenants", params(("id" = String, Path)), request_body = TenantSettings, responses((status = 200, description = "OK", body = TenantView)))]
async fn update(admin: Admin, Id(id): Id<TenantId>, patch: Patch) -> Result<Json<TenantView>> {
    let mut change = admin.call.begin().await?;
    let lock =
        sql!("UPDATE tenants SET settings = settings WHERE tenant_id = $1 RETURNING *", within_reach(&admin, &id)?);
    let old: Tenant = lock.optional(&mut change).await?.ok_or_else(|| Error::not_found("tenant"))?;
    let patch = patch.ignoring(&["tenant_id", "created_at"]);
    let fields = patch.fields();
    let mut tenant = Tenant { settings: patch.apply(&old.settings)?.checked()?, ..old.clone() };

    let (was, is) = (&old.settings, &tenant.settings);
    if !admin.platform && (is.status != was.status || is.hosts != was.hosts || is.parent_id != was.parent_id) {
        return Err(Error::forbidden("only a platform administrator may change status, hosts or parent_id"));
    }
    if id.is_system() && (is.status == TenantStatus::Disabled || is.allow_signup) {
        return Err(Error::invalid("tenant_id", "the system tenant can be neither disabled nor opened to sign-ups"));
    }
    if is.status != was.status {
        tenant.token_floor = old.issue_time(change.app().clock.now());
        change.revoke(Revoke::standing(&id, Subject::Tenant, id.as_str(), tenant.token_floor, !tenant.is_active()));
    }
    let save = sql!(
        "UPDATE tenants SET settings = $2, token_floor = $3, name = $4 WHERE tenant_id = $1",
        id,
        db::Json(is),
        tenant.token_floor,
        is.name,
    );
    save.run(&mut change).await?;
    super::note_words(&id, is, &mut change).await?;
    super::lengthen(&id, is.longest_token_ttl(), is.longest_certificate_ttl(), &mut change).await?;
    set_hosts(&mut change, &tenant).await?;
    if is.parent_id != was.parent_id {
        tree::attach(&mut change, &tenant).await?;
    }
    if is.require_second_factor && !was.require_second_factor {
        rights::end_tokens_with_role(&mut change, &tenant, crate::access::ADMIN).await?;
    }
    if is != was {
        let event = Event::always("tenant.updated").with("fields", fields);
        change.audit(&tenant, event.with("status", is.status.as_str()).with("audit_enabled", is.audit_enabled));
    }
    change.commit().await?;
    Ok(Json(tenant.into()))
}

fn within_reach<'a>(admin: &Admin, id: &'a TenantId) -> Result<&'a TenantId> {
    if admin.platform || admin.tenant.tenant_id == *id { Ok(id) } else { Err(Error::not_found("tenant")) }
}

async fn set_hosts(change: &mut Change<'_>, tenant: &Tenant) -> Result {
    sql!("DELETE FROM tenant_hosts WHERE tenant_id = $1", tenant.tenant_id).run(&mut *change).await?;
    for host in &tenant.settings.hosts {
        let claim = sql!("INSERT INTO tenant_hosts VALUES ($1, $2) ON CONFLICT DO NOTHING", host, tenant.tenant_id);
        if claim.run(&mut *change).await? == 0 {
            return Err(Error::conflict(format!("hosts: another tenant has {host}")));
        }
    }
    Ok(())
}
