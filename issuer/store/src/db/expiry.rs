//! How a table's rows expire.

use std::time::Duration;

use gatepass_platform::Result;
use gatepass_tokens::Timestamp;

use super::{Bind, Db, unscoped};

const DAY: u64 = 24 * 3600;

/// A table's owner declares this, and the sweep applies it.
pub struct Expiry {
    pub(crate) table: &'static str,
    pub(crate) key: &'static str,
    /// The column that it is swept by, after any other condition and an `AND`.
    pub(crate) time: &'static str,
    /// How long after that time a row stays.
    pub(crate) days_kept: u64,
}

impl Expiry {
    /// Rows go in batches, so that no other writer waits long.
    pub(crate) const BATCH: u32 = 1000;

    /// By the column `expires_at`.
    pub(crate) const fn new(table: &'static str, key: &'static str, days_kept: u64) -> Self {
        Self { table, key, time: "expires_at", days_kept }
    }

    /// Deletes one batch, and returns whether there may be more.
    pub async fn delete_some(&self, db: &Db, now: Timestamp) -> Result<bool> {
        let (&Self { table, key, time, .. }, before) = (self, now - Duration::from_secs(self.days_kept * DAY));
        let mut query = unscoped!("rows expire alike in every tenant", "DELETE FROM ");
        // The time is tested outside too, for a row that was renewed after the inner query saw it.
        [table, " WHERE ", time].into_iter().for_each(|piece| query.push(piece, []));
        query.push(" < ? AND ", [before.value()]);
        [key, " IN (SELECT ", key, " FROM ", table, " WHERE ", time]
            .into_iter()
            .for_each(|piece| query.push(piece, []));
        query.push(" < ? LIMIT ?)", [before.value(), Self::BATCH.value()]);
        Ok(query.run(db).await? >= u64::from(Self::BATCH))
    }
}
