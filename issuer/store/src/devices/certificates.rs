//! The certificates that devices have been given.

use gatepass_platform::Result;
use gatepass_tokens::{DeviceId, Timestamp};
use serde::Deserialize;

use crate::db::{Scope, sql};

const COLUMNS: &str = "serial, authority, key_fingerprint, chain, expires_at, created_at";

#[derive(Deserialize)]
pub struct IssuedCertificate {
    pub serial: String,
    /// The fingerprint of the CA that signed it.
    pub authority: String,
    pub key_fingerprint: String,
    /// PEM, leaf first.
    pub chain: String,
    pub expires_at: Timestamp,
    pub created_at: Timestamp,
}

pub async fn insert(scope: impl Scope, device_id: &DeviceId, issued: &IssuedCertificate) -> Result {
    let query = sql!(
        "INSERT INTO certificates (tenant_id, device_id, {COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
        device_id,
        issued.serial,
        issued.authority,
        issued.key_fingerprint,
        issued.chain,
        issued.expires_at,
        issued.created_at,
    );
    query.execute(scope).await
}

pub async fn newest_for_key(scope: impl Scope, device_id: &DeviceId, key: &str) -> Result<Option<IssuedCertificate>> {
    let query = sql!(
        "SELECT {COLUMNS} FROM certificates WHERE tenant_id = $1 AND device_id = $2 AND key_fingerprint = $3
         ORDER BY created_at DESC LIMIT 1",
        device_id,
        key,
    );
    query.optional(scope).await
}
