//! Devices that have started pairing themselves, and wait for someone to enter their code.

use gatepass_platform::Result;
use gatepass_tokens::{DeviceId, DeviceType, TenantId, Timestamp};
use serde::Deserialize;

use crate::db::{Db, Scope, sql, unscoped};

const COLUMNS: &str = "csr, tenant_id, device_type, device_id, expires_at";

#[derive(Deserialize)]
pub struct PairingRequest {
    pub csr: String,
    /// If set, no other tenant can enter the code.
    pub tenant_id: Option<TenantId>,
    pub device_type: Option<DeviceType>,
    /// Set once the code has been entered.
    pub device_id: Option<DeviceId>,
    pub expires_at: Timestamp,
}

pub async fn insert(db: &Db, request: &PairingRequest, code_hash: &str, poll_hash: &str) -> Result {
    let query = unscoped!(
        "a device need not know its tenant yet",
        "INSERT INTO pairing_requests ({COLUMNS}, code_hash, poll_hash) VALUES ($1, $2, $3, NULL, $4, $5, $6)",
        request.csr,
        request.tenant_id,
        request.device_type,
        request.expires_at,
        code_hash,
        poll_hash,
    );
    query.execute(db).await
}

pub async fn of_poll_token(db: &Db, poll_hash: &str) -> Result<Option<PairingRequest>> {
    let query = unscoped!(
        "a device need not know its tenant yet",
        "SELECT {COLUMNS} FROM pairing_requests WHERE poll_hash = $1",
        poll_hash
    );
    query.optional(db).await
}

/// The request with this code, if the tenant may still claim it.
pub async fn waiting(scope: impl Scope, code_hash: &str, now: Timestamp) -> Result<Option<PairingRequest>> {
    let query = sql!(
        "SELECT {COLUMNS} FROM pairing_requests
         WHERE (tenant_id IS NULL OR tenant_id = $1) AND code_hash = $2 AND device_id IS NULL AND expires_at > $3",
        code_hash,
        now,
    );
    query.optional(scope).await
}

/// False if someone else was first.
pub async fn claim(scope: impl Scope, code_hash: &str, device_id: &DeviceId) -> Result<bool> {
    let query = sql!(
        "UPDATE pairing_requests SET tenant_id = $1, device_id = $3
         WHERE (tenant_id IS NULL OR tenant_id = $1) AND code_hash = $2 AND device_id IS NULL",
        code_hash,
        device_id,
    );
    Ok(query.run(scope).await? > 0)
}
