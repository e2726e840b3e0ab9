//! Where the feed stands, and which cursors are part of its history.

use gatepass_platform::Result;
use gatepass_platform::secrets::new_id;
use serde::Deserialize;

use crate::db::{Db, global};

const COLUMNS: &str = "epoch, seq, tag, trust_version";

#[derive(Clone, PartialEq, Deserialize)]
pub struct Head {
    pub epoch: String,
    pub seq: i64,
    pub tag: String,
    pub trust_version: i64,
}

impl Head {
    /// Starts the feed of a new database.
    pub async fn ensure(db: &Db) -> Result {
        let query = global!(
            "INSERT INTO feed_head (id, {COLUMNS}) VALUES (1, $1, 0, $2, 0) ON CONFLICT DO NOTHING",
            new_id(""),
            new_id("")
        );
        query.execute(db).await
    }

    pub async fn read(db: &Db) -> Result<Self> {
        global!("SELECT {COLUMNS} FROM feed_head").one(db).await
    }

    pub fn cursor(&self) -> String {
        format!("{}.{}.{}", self.epoch, self.seq, self.tag)
    }

    /// Where a cursor stands, unless it is no part of this database's history.
    ///
    /// A cursor of this epoch that the history lacks shows that the database was restored, and starts a new epoch.
    pub async fn resume(cursor: &str, db: &Db) -> Result<Option<i64>> {
        let head = Self::read(db).await?;
        let [epoch, seq, tag] = cursor.split('.').collect::<Vec<_>>()[..] else { return Ok(None) };
        let Some(seq) = seq.parse().ok().filter(|_| epoch == head.epoch) else { return Ok(None) };
        if head.follows(seq, tag, db).await? {
            return Ok(Some(seq));
        }
        let swept =
            !global!("SELECT seq FROM feed_commits WHERE seq <= $1 LIMIT 1", seq).exists(db).await? && seq < head.seq;
        if !swept {
            head.start_epoch(db).await?;
        }
        Ok(None)
    }

    pub async fn follows(&self, seq: i64, tag: &str, db: &Db) -> Result<bool> {
        if seq == self.seq {
            return Ok(tag == self.tag);
        }
        global!("SELECT seq FROM feed_commits WHERE seq = $1 AND tag = $2", seq, tag).exists(db).await
    }

    pub async fn start_epoch(&self, db: &Db) -> Result<Self> {
        if global!("UPDATE feed_head SET epoch = $2 WHERE epoch = $1", self.epoch, new_id("")).run(db).await? == 1 {
            tracing::warn!("the database has gone back in time, as after a restore; the feed starts a new epoch");
        }
        Self::read(db).await
    }
}
