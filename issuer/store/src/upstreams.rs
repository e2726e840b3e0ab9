//! Upstreams: other systems whose tokens a client can exchange for ours (RFC 8693).

use gatepass_platform::Result;
use gatepass_tokens::Timestamp;
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::db::{Json, Listing, Locked, Page, Paging, Scope, ScopedTx, Search, id, sql};
use crate::tenants::Tenant;

const COLUMNS: &str = "upstream_id, name, enabled, strategy, settings, secret, created_at";

id!(UpstreamId, "up_");

#[derive(Deserialize)]
pub struct Upstream {
    pub upstream_id: UpstreamId,
    pub name: String,
    pub enabled: bool,
    /// The name of the way to ask it, which also says what `settings` holds.
    pub strategy: String,
    pub settings: Map<String, Value>,
    /// Encrypted.
    pub secret: Option<String>,
    pub created_at: Timestamp,
}

impl Listing for Upstream {
    const ID: &'static str = "upstream_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.upstream_id.as_str())
    }
}

pub async fn find(scope: impl Scope, id: &UpstreamId) -> Result<Option<Upstream>> {
    sql!("SELECT {COLUMNS} FROM upstreams WHERE tenant_id = $1 AND upstream_id = $2", id).optional(scope).await
}

pub async fn list(scope: impl Scope, search: &Search, paging: &Paging) -> Result<Page<Upstream>> {
    let query = sql!("SELECT {COLUMNS} FROM upstreams WHERE tenant_id = $1").search(&["upstream_id", "name"], search);
    query.page(paging, scope).await
}

/// Up to two of the enabled ones, or of those with this name or ID.
pub async fn enabled(scope: impl Scope, named: Option<&str>) -> Result<Vec<Upstream>> {
    let all = sql!("SELECT {COLUMNS} FROM upstreams WHERE tenant_id = $1 AND enabled");
    let mut query = all.filter(" AND ? IN (name, upstream_id)", named);
    query.push(" LIMIT 2", []);
    query.all(scope).await
}

pub async fn names_of_others(scope: impl Scope, id: &UpstreamId) -> Result<Vec<String>> {
    sql!("SELECT name FROM upstreams WHERE tenant_id = $1 AND upstream_id <> $2", id).column(scope).await
}

/// Adds it, or writes it back.
pub async fn save(scope: ScopedTx<'_>, _: &Locked<Tenant>, upstream: &Upstream) -> Result {
    let query = sql!(
        "INSERT INTO upstreams (tenant_id, {COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT (upstream_id)
         DO UPDATE SET name = $3, enabled = $4, strategy = $5, settings = $6, secret = $7
         WHERE upstreams.tenant_id = $1",
        upstream.upstream_id,
        upstream.name,
        upstream.enabled,
        upstream.strategy,
        Json(&upstream.settings),
        upstream.secret,
        upstream.created_at,
    );
    query.execute(scope).await
}

/// Returns whether it was there.
pub async fn delete(scope: impl Scope, id: &UpstreamId) -> Result<bool> {
    Ok(sql!("DELETE FROM upstreams WHERE tenant_id = $1 AND upstream_id = $2", id).run(scope).await? > 0)
}
