//! Clients' API keys. Only a keyed hash of each is stored, and what a key may do is read from its client.

use gatepass_platform::Result;
use gatepass_tokens::{ClientId, TenantId, Timestamp};
use serde::Deserialize;

use crate::clients::Client;
use crate::db::{Db, Listing, Locked, Page, Paging, Scope, ScopedTx, Search, id, sql, unscoped};

const COLUMNS: &str = "tenant_id, key_id, client_id, name, expires_at, created_at, created_by";

id!(ApiKeyId, "key_");

#[derive(Debug, Deserialize)]
pub struct ApiKey {
    pub key_id: ApiKeyId,
    pub tenant_id: TenantId,
    pub client_id: ClientId,
    pub name: Option<String>,
    pub expires_at: Option<Timestamp>,
    pub created_at: Timestamp,
    pub created_by: Option<String>,
}

impl ApiKey {
    /// In whole seconds, as a token's `exp` is.
    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|end| end.seconds() <= now.seconds())
    }
}

impl Listing for ApiKey {
    const ID: &'static str = "key_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.key_id.as_str())
    }
}

pub async fn find(db: &Db, hash: &str) -> Result<Option<ApiKey>> {
    let query =
        unscoped!("the key says which tenant is meant", "SELECT {COLUMNS} FROM api_keys WHERE key_hash = $1", hash);
    query.optional(db).await
}

pub async fn list(scope: impl Scope, client_id: &ClientId, search: &Search, paging: &Paging) -> Result<Page<ApiKey>> {
    let all = sql!("SELECT {COLUMNS} FROM api_keys WHERE tenant_id = $1 AND client_id = $2", client_id);
    all.search(&["key_id", "name"], search).page(paging, scope).await
}

pub async fn ids(scope: ScopedTx<'_>, client: &Locked<Client>) -> Result<Vec<ApiKeyId>> {
    sql!("SELECT key_id FROM api_keys WHERE tenant_id = $1 AND client_id = $2", client.client_id).column(scope).await
}

pub async fn insert(scope: ScopedTx<'_>, client: &Locked<Client>, key: &ApiKey, hash: &str) -> Result {
    let query = sql!(
        "INSERT INTO api_keys ({COLUMNS}, key_hash) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
        key.key_id,
        client.client_id,
        key.name,
        key.expires_at,
        key.created_at,
        key.created_by,
        hash,
    );
    query.execute(scope).await
}

/// Returns whether the client had the key.
pub async fn delete(scope: ScopedTx<'_>, client: &Locked<Client>, id: &ApiKeyId) -> Result<bool> {
    let query =
        sql!("DELETE FROM api_keys WHERE tenant_id = $1 AND client_id = $2 AND key_id = $3", client.client_id, id);
    Ok(query.run(scope).await? > 0)
}
