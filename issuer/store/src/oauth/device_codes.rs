//! The requests of the device flow (RFC 8628).

use gatepass_platform::Result;
use gatepass_tokens::{ClientId, TenantId, Timestamp};
use serde::Deserialize;

use crate::db::{Db, Json, Locked, Scope, ScopedTx, Tx, sql, unscoped};
use crate::sessions::Approval;

const COLUMNS: &str =
    "tenant_id, device_code_hash, client_id, scope, approval, denied, poll_seconds, polled_at, expires_at";

#[derive(Deserialize)]
pub struct DeviceCode {
    pub device_code_hash: String,
    pub tenant_id: TenantId,
    pub client_id: ClientId,
    pub scope: String,
    pub approval: Option<Approval>,
    pub denied: bool,
    pub poll_seconds: u32,
    pub polled_at: Timestamp,
    pub expires_at: Timestamp,
}

pub async fn insert(scope: impl Scope, code: &DeviceCode, user_code_hash: &str) -> Result {
    let query = sql!(
        "INSERT INTO device_codes ({COLUMNS}, user_code_hash) VALUES ($1, $2, $3, $4, NULL, FALSE, $5, $6, $7, $8)",
        code.device_code_hash,
        code.client_id,
        code.scope,
        code.poll_seconds,
        code.polled_at,
        code.expires_at,
        user_code_hash,
    );
    query.execute(scope).await
}

/// The request that waits for this code to be typed.
pub async fn waiting(db: &Db, user_code_hash: &str, now: Timestamp) -> Result<Option<DeviceCode>> {
    let query = unscoped!(
        "the code says which tenant is meant",
        "SELECT {COLUMNS} FROM device_codes
         WHERE user_code_hash = $1 AND approval IS NULL AND NOT denied AND expires_at > $2",
        user_code_hash,
        now,
    );
    query.optional(db).await
}

/// With no approval, the answer is no. Returns whether this was the first answer.
pub async fn answer(scope: impl Scope, code: &DeviceCode, approval: Option<&Approval>) -> Result<bool> {
    let query = sql!(
        "UPDATE device_codes SET approval = $3, denied = $4
         WHERE tenant_id = $1 AND device_code_hash = $2 AND approval IS NULL AND NOT denied",
        code.device_code_hash,
        approval.map(Json),
        approval.is_none(),
    );
    Ok(query.run(scope).await? > 0)
}

pub async fn lock(tx: &mut Tx, hash: &str, client_id: &ClientId) -> Result<Option<Locked<DeviceCode>>> {
    let query = unscoped!(
        "the code says which tenant is meant",
        "UPDATE device_codes SET denied = denied WHERE device_code_hash = $1 AND client_id = $2 RETURNING {COLUMNS}",
        hash,
        client_id,
    );
    Ok(query.optional(tx).await?.map(Locked::new))
}

pub async fn note_poll(scope: ScopedTx<'_>, code: &Locked<DeviceCode>, interval: u32, now: Timestamp) -> Result {
    let query = sql!(
        "UPDATE device_codes SET poll_seconds = $3, polled_at = $4 WHERE tenant_id = $1 AND device_code_hash = $2",
        code.device_code_hash,
        interval,
        now,
    );
    query.execute(scope).await
}

pub async fn delete(scope: ScopedTx<'_>, code: &Locked<DeviceCode>) -> Result {
    sql!("DELETE FROM device_codes WHERE tenant_id = $1 AND device_code_hash = $2", code.device_code_hash)
        .execute(scope)
        .await
}
