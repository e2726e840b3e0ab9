//! Tenants, their host names, and the tree that they form.

mod settings;
pub mod token_claims;

use std::time::Duration;

use gatepass_platform::Result;
use gatepass_tokens::{TenantId, Timestamp};
use serde::Deserialize;
pub use settings::{AuthMethod, TenantSettings, TenantStatus, check_ttl};

use crate::db::{
    Db, Executor, Json, Listing, Locked, Page, Paging, Scope, ScopedTx, Search, Searched, Words, across_tenants, sql,
    unscoped,
};

pub const MAX_LEVELS: usize = 10;
const COLUMNS: &str = "tenant_id, settings, token_floor, created_at";

#[derive(Clone, PartialEq, Deserialize)]
pub struct Tenant {
    pub tenant_id: TenantId,
    pub settings: TenantSettings,
    pub token_floor: Timestamp,
    pub created_at: Timestamp,
}

impl Tenant {
    pub fn is_active(&self) -> bool {
        self.settings.status == TenantStatus::Active
    }

    /// `now`, or just after the tenant's latest revocation if the clock has not passed that yet.
    pub fn issue_time(&self, now: Timestamp) -> Timestamp {
        now.max(self.token_floor + Duration::from_millis(1))
    }
}

impl Listing for Tenant {
    const ID: &'static str = "tenant_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.tenant_id.as_str())
    }
}

pub async fn find(scope: impl Scope) -> Result<Option<Tenant>> {
    sql!("SELECT {COLUMNS} FROM tenants WHERE tenant_id = $1").optional(scope).await
}

/// For a tenant that another row refers to.
pub async fn get(scope: impl Scope) -> Result<Tenant> {
    sql!("SELECT {COLUMNS} FROM tenants WHERE tenant_id = $1").one(scope).await
}

/// Makes changes to a tenant's settings, roles, groups, mappings and workspaces take turns. It comes before any user's
/// lock.
pub async fn lock(scope: ScopedTx<'_>) -> Result<Locked<Tenant>> {
    sql!("UPDATE tenants SET name = name WHERE tenant_id = $1 RETURNING {COLUMNS}").one(scope).await.map(Locked::new)
}

pub async fn of_host(db: &Db, host: Option<&str>) -> Result<Option<Tenant>> {
    let query = unscoped!(
        "the host name says which tenant is meant",
        "SELECT {COLUMNS} FROM tenants JOIN tenant_hosts USING (tenant_id) WHERE host = $1",
        host,
    );
    query.optional(db).await
}

pub async fn all(db: &Db) -> Result<Vec<Tenant>> {
    unscoped!("the sweep visits every tenant", "SELECT {COLUMNS} FROM tenants").all(db).await
}

/// Every tenant, or `only` one.
pub async fn list(db: &Db, only: Option<&TenantId>, search: &Search, paging: &Paging) -> Result<Page<Tenant>> {
    let all =
        unscoped!("a platform administrator sees every tenant", "SELECT {COLUMNS}, search FROM tenants WHERE TRUE");
    let (all, system) = (all.filter(" AND tenant_id = ?", only), TenantId::system());
    let query = search.wanted().among(all, "tenant_id", &[(&system, Searched::Tenants)], db).await?;
    query.page(paging, db).await
}

/// From the parent upwards.
pub async fn ancestors(mut on: impl Executor, tenant: &Tenant) -> Result<Vec<Tenant>> {
    let mut found = Vec::<Tenant>::new();
    while let Some(id) = found.last().unwrap_or(tenant).settings.parent_id.clone().filter(|_| found.len() < MAX_LEVELS)
    {
        found.push(get(on.tenant(&id)).await?);
    }
    Ok(found)
}

/// The tenant and all below it, each with its level from 1.
pub async fn subtree(on: impl Executor, id: &TenantId) -> Result<Vec<(TenantId, usize)>> {
    let query = unscoped!(
        "the tree spans tenants",
        "WITH RECURSIVE below(tenant_id, level) AS (SELECT CAST($1 AS TEXT), 1 UNION ALL
         SELECT tenants.tenant_id, level + 1 FROM tenants JOIN below ON parent_id = below.tenant_id)
         SELECT tenant_id, level FROM below",
        id,
    );
    query.all(on).await
}

/// `None` if the ID is taken.
pub async fn insert(
    mut scope: ScopedTx<'_>,
    settings: &TenantSettings,
    now: Timestamp,
) -> Result<Option<Locked<Tenant>>> {
    let query = sql!(
        "INSERT INTO tenants (tenant_id, settings, longest_token_ttl, longest_certificate_ttl, created_at, name)
         VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING RETURNING {COLUMNS}",
        Json(settings),
        settings.longest_token_ttl(),
        settings.longest_certificate_ttl(),
        now,
        settings.name,
    );
    let Some(tenant) = query.optional(&mut scope).await? else { return Ok(None) };
    index(scope, &tenant).await?;
    Ok(Some(Locked::new(tenant)))
}

/// Writes back all but the hosts and the parent.
pub async fn save(mut scope: ScopedTx<'_>, tenant: &Locked<Tenant>) -> Result {
    let settings = &tenant.settings;
    let query = sql!(
        "UPDATE tenants SET settings = $2, token_floor = $3, name = $4 WHERE tenant_id = $1",
        Json(settings),
        tenant.token_floor,
        settings.name,
    );
    query.run(&mut scope).await?;
    index(&mut scope, tenant).await?;
    lengthen(scope, settings.longest_token_ttl(), settings.longest_certificate_ttl()).await
}

/// Returns a host name that another tenant has, if there is one.
pub async fn save_hosts(mut scope: ScopedTx<'_>, tenant: &Locked<Tenant>) -> Result<Option<String>> {
    sql!("DELETE FROM tenant_hosts WHERE tenant_id = $1").run(&mut scope).await?;
    for host in &tenant.settings.hosts {
        let claim = sql!("INSERT INTO tenant_hosts (tenant_id, host) VALUES ($1, $2) ON CONFLICT DO NOTHING", host);
        if claim.run(&mut scope).await? == 0 {
            return Ok(Some(host.clone()));
        }
    }
    Ok(None)
}

pub async fn save_parent(scope: ScopedTx<'_>, tenant: &Locked<Tenant>) -> Result {
    sql!("UPDATE tenants SET parent_id = $2 WHERE tenant_id = $1", tenant.settings.parent_id).execute(scope).await
}

/// Notes that credentials may now live this many seconds, so that revocations outlast them.
pub async fn lengthen(scope: impl Scope, token_ttl: u32, certificate_ttl: u32) -> Result {
    let query = sql!(
        "UPDATE tenants SET
         longest_token_ttl = CASE WHEN longest_token_ttl < $2 THEN $2 ELSE longest_token_ttl END,
         longest_certificate_ttl = CASE WHEN longest_certificate_ttl < $3 THEN $3 ELSE longest_certificate_ttl END
         WHERE tenant_id = $1",
        token_ttl,
        certificate_ttl,
    );
    query.execute(scope).await
}

/// The longest lives that the tenant's tokens and its certificates have ever had, in seconds.
pub(crate) async fn longest_lives(scope: impl Scope) -> Result<(u64, u64)> {
    sql!("SELECT longest_token_ttl, longest_certificate_ttl FROM tenants WHERE tenant_id = $1").one(scope).await
}

/// How long a revocation of the tenant's tokens lasts, at least.
pub async fn revocation_life(scope: impl Scope) -> Result<Duration> {
    longest_lives(scope).await.map(|(token, _)| Duration::from_secs(token))
}

pub async fn longest_token_life(on: impl Executor) -> Result<Duration> {
    let query = unscoped!("one key signs for all tenants", "SELECT MAX(longest_token_ttl) FROM tenants");
    query.value(on).await.map(Duration::from_secs)
}

async fn index(mut scope: impl Scope, tenant: &Tenant) -> Result {
    let (id, system) = (tenant.tenant_id.as_str(), TenantId::system());
    let words = Words::of([Some(id), Some(&tenant.settings.name)]);
    Searched::Tenants.replace(across_tenants(&mut scope).tenant(&system), id, &words).await
}
