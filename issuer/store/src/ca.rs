//! The device CA's roots and intermediates, and what their revocation lists hold.

use gatepass_platform::Result;
use gatepass_tokens::Timestamp;
use serde::Deserialize;

use crate::db::{Db, Executor, Tx, global, unscoped};
use crate::feed::TrustLock;

const COLUMNS: &str = "fingerprint, root, certificate, private_key, signs_from, expires_at, created_at";

#[derive(Deserialize)]
pub struct StoredAuthority {
    pub fingerprint: String,
    /// The root's fingerprint. A root has none.
    pub root: Option<String>,
    pub certificate: String,
    /// Sealed by the master secret. An operator's offline root has none.
    pub private_key: Option<String>,
    pub signs_from: Timestamp,
    pub expires_at: Timestamp,
    pub created_at: Timestamp,
}

/// In the order that they start to sign.
pub async fn all(on: impl Executor) -> Result<Vec<StoredAuthority>> {
    global!("SELECT {COLUMNS} FROM authorities ORDER BY signs_from, created_at").all(on).await
}

/// One that is there already stays as it is.
pub async fn insert(tx: &mut Tx, _: &TrustLock, row: &StoredAuthority) -> Result {
    let query = global!(
        "INSERT INTO authorities ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING",
        row.fingerprint,
        row.root,
        row.certificate,
        row.private_key,
        row.signs_from,
        row.expires_at,
        row.created_at,
    );
    query.execute(tx).await
}

/// All of one CA's certificates that a gateway refuses: the serial, since when, and whether it is only on hold.
///
/// A device is on hold while it or its owner is suspended, or its tenant disabled.
pub async fn stopped_certificates(db: &Db, authority: &str, now: Timestamp) -> Result<Vec<(String, Timestamp, bool)>> {
    let query = unscoped!(
        "a CA serves all tenants, and so does its list",
        "SELECT serial, MIN(since), MIN(held) FROM (
             SELECT tenant_id, device_id, status_changed_at AS since,
             CASE status WHEN 'revoked' THEN 0 ELSE 1 END AS held
             FROM devices WHERE status IN ('suspended', 'revoked')
             UNION ALL SELECT tenant_id, device_id, at, 1 FROM revocations CROSS JOIN devices
             WHERE subject = 'tenant' AND blocked AND tenant_id = id
             UNION ALL SELECT tenant_id, device_id, at, 1 FROM revocations CROSS JOIN users
             JOIN devices USING (tenant_id, user_id)
             WHERE subject = 'user' AND blocked AND users.user_id = id
         ) AS stopped JOIN certificates USING (tenant_id, device_id)
         WHERE authority = $1 AND expires_at > $2 GROUP BY serial ORDER BY serial",
        authority,
        now,
    );
    query.all(db).await
}

/// Whether the feed has had an entry since `seq` that can stop or resume a device. Most are about sessions and tokens.
pub async fn devices_changed_since(db: &Db, seq: i64) -> Result<bool> {
    let query = unscoped!(
        "a CA serves all tenants, and so does its list",
        "SELECT seq FROM revocations WHERE seq > $1 AND (subject IN ('device', 'tenant') OR (subject = 'user'
             AND EXISTS (SELECT 1 FROM users JOIN devices USING (tenant_id, user_id) WHERE users.user_id = id))) LIMIT 1",
        seq,
    );
    query.exists(db).await
}

pub(crate) async fn sealed_keys(on: impl Executor) -> Result<Vec<String>> {
    global!("SELECT private_key FROM authorities WHERE private_key IS NOT NULL ORDER BY 1").column(on).await
}

pub(crate) async fn reseal(on: impl Executor, old: &str, new: &str) -> Result {
    global!("UPDATE authorities SET private_key = $2 WHERE private_key = $1", old, new).execute(on).await
}
