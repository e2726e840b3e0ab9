//! Codes and counters in SQL. Each operation is one statement. Names are keyed hashes, which cover the tenant.

use gatepass_platform::Result;
use gatepass_tokens::Timestamp;

use crate::db::{Db, Expiry, global};

pub(crate) const EXPIRING: &[Expiry] = &[Expiry::new("codes", "name", 0), Expiry::new("counters", "name", 0)];

pub struct Limits(pub Db);

impl Limits {
    pub async fn hit(&self, name: &str, now: Timestamp, until: Timestamp) -> Result<(i64, Timestamp)> {
        let query = global!(
            "INSERT INTO counters (name, hits, expires_at) VALUES ($1, 1, $3) ON CONFLICT (name) DO UPDATE SET
             hits = CASE WHEN counters.expires_at > $2 THEN counters.hits + 1 ELSE 1 END,
             expires_at = CASE WHEN counters.expires_at > $2 THEN counters.expires_at ELSE $3 END
             RETURNING hits, expires_at",
            name,
            now,
            until,
        );
        query.one(&self.0).await
    }

    pub async fn hits(&self, name: &str, now: Timestamp) -> Result<Option<(i64, Timestamp)>> {
        global!("SELECT hits, expires_at FROM counters WHERE name = $1 AND expires_at > $2", name, now)
            .optional(&self.0)
            .await
    }

    pub async fn reset(&self, name: &str) -> Result {
        global!("DELETE FROM counters WHERE name = $1", name).execute(&self.0).await
    }

    pub async fn put(&self, name: &str, hash: &str, _now: Timestamp, until: Timestamp) -> Result {
        let query = global!(
            "INSERT INTO codes (name, hash, tries, expires_at) VALUES ($1, $2, 0, $3)
             ON CONFLICT (name) DO UPDATE SET hash = $2, tries = 0, expires_at = $3",
            name,
            hash,
            until,
        );
        query.execute(&self.0).await
    }

    pub async fn spend_try(&self, name: &str, most: u32, now: Timestamp) -> Result<Option<String>> {
        let query = global!(
            "UPDATE codes SET tries = tries + 1 WHERE name = $1 AND tries < $2 AND expires_at > $3 RETURNING hash",
            name,
            most,
            now,
        );
        Ok(query.optional(&self.0).await?.map(|(hash,)| hash))
    }

    /// Notes that a code which Redis held has been used. False if it was noted before.
    pub async fn note_used(&self, hash: &str, until: Timestamp) -> Result<bool> {
        Ok(global!(
            "INSERT INTO codes (name, hash, tries, expires_at) VALUES ($1, '', 0, $2) ON CONFLICT DO NOTHING",
            hash,
            until
        )
        .run(&self.0)
        .await?
            == 1)
    }

    pub async fn remove(&self, name: &str, hash: &str) -> Result<bool> {
        Ok(global!("DELETE FROM codes WHERE name = $1 AND hash = $2", name, hash).run(&self.0).await? == 1)
    }
}
