//! What users have allowed the clients that must ask.

use gatepass_platform::Result;
use gatepass_tokens::{ClientId, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::db::{Executor, Listing, Page, Paging, Scope, sql, unscoped};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Consent {
    client_id: ClientId,
    client_name: String,
    scope: String,
    created_at: Timestamp,
}

impl Listing for Consent {
    const ID: &'static str = "client_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.client_id.as_str())
    }
}

/// The scopes that the user has allowed the client.
pub async fn given(scope: impl Scope, user_id: &UserId, client_id: &ClientId) -> Result<Option<String>> {
    let query =
        sql!("SELECT scope FROM consents WHERE tenant_id = $1 AND user_id = $2 AND client_id = $3", user_id, client_id);
    Ok(query.column(scope).await?.pop())
}

pub async fn list(scope: impl Scope, user_id: &UserId, paging: &Paging) -> Result<Page<Consent>> {
    let query = sql!(
        "SELECT client_id, scope, created_at,
         (SELECT name FROM clients WHERE clients.client_id = consents.client_id) AS client_name
         FROM consents WHERE tenant_id = $1 AND user_id = $2",
        user_id,
    );
    query.page(paging, scope).await
}

pub async fn save(scope: impl Scope, user_id: &UserId, client_id: &ClientId, allowed: &str, now: Timestamp) -> Result {
    let query = sql!(
        "INSERT INTO consents (tenant_id, user_id, client_id, scope, created_at) VALUES ($1, $2, $3, $4, $5)
         ON CONFLICT (user_id, tenant_id, client_id) DO UPDATE SET scope = $4",
        user_id,
        client_id,
        allowed,
        now,
    );
    query.execute(scope).await
}

/// Returns whether there was one.
pub async fn delete(scope: impl Scope, user_id: &UserId, client_id: &ClientId) -> Result<bool> {
    let query =
        sql!("DELETE FROM consents WHERE tenant_id = $1 AND user_id = $2 AND client_id = $3", user_id, client_id);
    Ok(query.run(scope).await? > 0)
}

pub async fn delete_of_user(on: impl Executor, id: &UserId) -> Result {
    let query = unscoped!(
        "a guest consents in the tenants that they are mapped into",
        "DELETE FROM consents WHERE user_id = $1",
        id
    );
    query.execute(on).await
}
