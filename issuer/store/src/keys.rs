//! Signing keys, and the record of every key that there has been.

use gatepass_platform::Result;
use gatepass_tokens::{Algorithm, Jwk, KeyKind, Timestamp};
use serde::Deserialize;

use crate::db::{Executor, Json, Tx, global};
use crate::feed::TrustLock;

const COLUMNS: &str = "kid, kind, jwk, private_key, signs_from, created_at, on_request";

/// A series of keys, each the successor of the last: the issuer's own, or that of an algorithm which clients ask for.
pub type Series = Option<Algorithm>;

#[derive(Deserialize)]
pub struct StoredKey {
    pub kid: String,
    pub kind: KeyKind,
    pub jwk: Jwk,
    /// Sealed by the master secret.
    pub private_key: String,
    pub signs_from: Timestamp,
    pub created_at: Timestamp,
    /// Set if the key serves only the clients that ask for its algorithm.
    pub on_request: bool,
}

impl StoredKey {
    pub fn series(&self) -> Series {
        self.on_request.then(|| self.kind.algorithm())
    }
}

/// In the order that they start to sign.
pub async fn all(on: impl Executor) -> Result<Vec<StoredKey>> {
    global!("SELECT {COLUMNS} FROM signing_keys ORDER BY signs_from, created_at").all(on).await
}

pub async fn exists(on: impl Executor, kid: &str) -> Result<bool> {
    global!("SELECT kid FROM signing_keys WHERE kid = $1", kid).exists(on).await
}

pub async fn was_used(on: impl Executor, thumbprint: &str) -> Result<bool> {
    global!("SELECT kid FROM used_keys WHERE thumbprint = $1", thumbprint).exists(on).await
}

pub async fn kid_was_used(on: impl Executor, kid: &str) -> Result<bool> {
    global!("SELECT kid FROM used_keys WHERE kid = $1", kid).exists(on).await
}

pub async fn insert(tx: &mut Tx, _: &TrustLock, key: &StoredKey) -> Result {
    global!("INSERT INTO used_keys (thumbprint, kid) VALUES ($1, $2)", key.jwk.thumbprint(), key.kid)
        .run(&mut *tx)
        .await?;
    let kind = serde_json::to_value(key.kind)?;
    let query = global!(
        "INSERT INTO signing_keys ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7)",
        key.kid,
        kind.as_str(),
        Json(&key.jwk),
        key.private_key,
        key.signs_from,
        key.created_at,
        key.on_request,
    );
    query.execute(tx).await
}

pub async fn delete(tx: &mut Tx, _: &TrustLock, kid: &str) -> Result {
    global!("DELETE FROM signing_keys WHERE kid = $1", kid).execute(tx).await
}

pub(crate) async fn sealed_keys(on: impl Executor) -> Result<Vec<String>> {
    global!("SELECT private_key FROM signing_keys ORDER BY 1").column(on).await
}

pub(crate) async fn reseal(on: impl Executor, old: &str, new: &str) -> Result {
    global!("UPDATE signing_keys SET private_key = $2 WHERE private_key = $1", old, new).execute(on).await
}
