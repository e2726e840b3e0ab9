//! An authorization request that has been checked, and those that clients have pushed (RFC 9126).

use gatepass_platform::Result;
use gatepass_tokens::{ClientId, TenantId, Timestamp, UserId};
use serde::{Deserialize, Serialize};

use crate::db::{Db, Json, unscoped};

/// Where the answer goes. Having one shows that the client registered the address.
#[derive(Clone, Serialize, Deserialize)]
pub struct Callback {
    pub redirect_uri: String,
    pub state: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct AuthorizationRequest {
    pub client_id: ClientId,
    pub tenant_id: TenantId,
    pub callback: Callback,
    pub scope: String,
    pub nonce: Option<String>,
    pub code_challenge: String,
    /// `prompt=none`.
    pub silent: bool,
    pub ask_consent: bool,
    pub sign_up: bool,
    pub login_hint: Option<String>,
    pub locales: Option<String>,
    pub signed_in_since: Option<Timestamp>,
    pub expected_user: Option<UserId>,
    pub expires_at: Timestamp,
}

pub async fn push(db: &Db, hash: &str, request: &AuthorizationRequest, until: Timestamp) -> Result {
    let query = unscoped!(
        "the row belongs to a client, whose ID is unique across tenants",
        "INSERT INTO pushed_requests (request_hash, client_id, request, expires_at) VALUES ($1, $2, $3, $4)",
        hash,
        request.client_id,
        Json(request),
        until,
    );
    query.execute(db).await
}

pub async fn take(db: &Db, hash: &str, client_id: &ClientId, now: Timestamp) -> Result<Option<AuthorizationRequest>> {
    let query = unscoped!(
        "the row belongs to a client, whose ID is unique across tenants",
        "DELETE FROM pushed_requests WHERE request_hash = $1 AND client_id = $2 AND expires_at > $3 RETURNING request",
        hash,
        client_id,
        now,
    );
    Ok(query.column(db).await?.pop())
}
