//! The codes that let a device in.

use std::time::Duration;

use gatepass_platform::Result;
use gatepass_tokens::{DeviceType, TenantId, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::PairingId;
use crate::db::{Db, Listing, Locked, Page, Paging, Scope, ScopedTx, Search, Searched, Words, sql, unscoped};

const COLUMNS: &str = "tenant_id, pairing_id, device_type, name, site, user_id, max_uses, uses, expires_at, \
                       cancelled_at, created_at, created_by";
const LISTED_AFTER_EXPIRY: Duration = Duration::from_secs(7 * 24 * 3600);
/// Small, since each row takes a statement for its search keys.
const SWEEP_BATCH: u32 = 100;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Pairing {
    pub pairing_id: PairingId,
    pub tenant_id: TenantId,
    pub device_type: DeviceType,
    pub name: Option<String>,
    pub site: Option<String>,
    pub user_id: Option<UserId>,
    pub max_uses: u32,
    pub uses: u32,
    pub expires_at: Timestamp,
    pub cancelled_at: Option<Timestamp>,
    pub created_at: Timestamp,
    pub created_by: Option<String>,
}

gatepass_platform::text_enum!(pub PairingStatus {
    Open = "open",
    Used = "used",
    Expired = "expired",
    Cancelled = "cancelled",
});

impl Pairing {
    pub fn status(&self, now: Timestamp) -> PairingStatus {
        match self.cancelled_at {
            Some(_) => PairingStatus::Cancelled,
            None if self.uses >= self.max_uses => PairingStatus::Used,
            None if now >= self.expires_at => PairingStatus::Expired,
            None => PairingStatus::Open,
        }
    }
}

impl Listing for Pairing {
    const ID: &'static str = "pairing_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.pairing_id.as_str())
    }
}

pub async fn find(scope: impl Scope, id: &PairingId) -> Result<Option<Pairing>> {
    sql!("SELECT {COLUMNS} FROM pairings WHERE tenant_id = $1 AND pairing_id = $2", id).optional(scope).await
}

pub async fn of_code(db: &Db, code_hash: &str) -> Result<Option<Pairing>> {
    let query = unscoped!(
        "the code says which tenant is meant",
        "SELECT {COLUMNS} FROM pairings WHERE code_hash = $1",
        code_hash
    );
    query.optional(db).await
}

pub async fn list(
    mut scope: impl Scope,
    owner: Option<&UserId>,
    search: &Search,
    paging: &Paging,
) -> Result<Page<Pairing>> {
    let all = sql!("SELECT {COLUMNS}, search FROM pairings WHERE tenant_id = $1");
    let query = Searched::Pairings.matching(&mut scope, all, &search.wanted()).await?;
    query.filter(" AND user_id = ?", owner).page(paging, scope).await
}

pub async fn lock(scope: ScopedTx<'_>, id: &PairingId) -> Result<Option<Locked<Pairing>>> {
    let query =
        sql!("UPDATE pairings SET uses = uses WHERE tenant_id = $1 AND pairing_id = $2 RETURNING {COLUMNS}", id);
    Ok(query.optional(scope).await?.map(Locked::new))
}

pub async fn insert(mut scope: ScopedTx<'_>, pairing: &Pairing, code_hash: &str) -> Result {
    let id = pairing.pairing_id.as_str();
    let words = Words::of([Some(id), pairing.name.as_deref(), pairing.site.as_deref()]);
    Searched::Pairings.add(&mut scope, id, &words).await?;
    let query = sql!(
        "INSERT INTO pairings ({COLUMNS}, code_hash, search)
         VALUES ($1, $2, $3, $4, $5, $6, $7, 0, $8, NULL, $9, $10, $11, $12)",
        id,
        pairing.device_type,
        pairing.name,
        pairing.site,
        pairing.user_id,
        pairing.max_uses,
        pairing.expires_at,
        pairing.created_at,
        pairing.created_by,
        code_hash,
        words,
    );
    query.execute(scope).await
}

/// Writes back its uses, and whether it is cancelled.
pub async fn save(scope: ScopedTx<'_>, pairing: &Locked<Pairing>) -> Result {
    let query = sql!(
        "UPDATE pairings SET uses = $3, cancelled_at = $4 WHERE tenant_id = $1 AND pairing_id = $2",
        pairing.pairing_id,
        pairing.uses,
        pairing.cancelled_at,
    );
    query.execute(scope).await
}

pub async fn delete_of_owner(scope: ScopedTx<'_>, owner: &UserId) -> Result {
    let codes = sql!("DELETE FROM pairings WHERE tenant_id = $1 AND user_id = $2", owner);
    Searched::Pairings.delete(codes, scope).await.map(drop)
}

/// Deletes one batch of those that expired over a week ago, and returns whether there may be more.
pub async fn delete_some(db: &Db, now: Timestamp) -> Result<bool> {
    let old = unscoped!(
        "rows expire alike in every tenant",
        "DELETE FROM pairings WHERE pairing_id IN (SELECT pairing_id FROM pairings WHERE expires_at < $1 LIMIT $2)",
        now - LISTED_AFTER_EXPIRY,
        SWEEP_BATCH,
    );
    let mut tx = db.begin().await?;
    let deleted = Searched::Pairings.delete(old, &mut tx).await?;
    tx.commit().await.map(|()| deleted >= SWEEP_BATCH as usize)
}
