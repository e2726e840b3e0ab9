//! The two databases. Each query is written once, with `$n` placeholders, and runs on SQLite and on PostgreSQL.

pub(crate) mod connect;
mod expiry;
pub mod fence;
mod id;
mod page;
mod query;
pub(crate) mod row;
mod scope;
#[cfg(test)]
mod tests;
mod value;
mod words;

use std::time::Duration;

pub use expiry::Expiry;
use gatepass_platform::{Fault, Result};
pub(crate) use id::id;
pub(crate) use page::Listing;
pub use page::{Page, Paging, Search};
pub(crate) use query::{AnyTenant, OneTenant, Query, global, is_scoped, sql, unscoped};
pub(crate) use scope::across_tenants;
pub use scope::{Connection, Executor, Locked, Scope, Scoped, ScopedTx};
use sqlx::{PgPool, Postgres, Sqlite, SqlitePool, Transaction};
pub(crate) use value::{Bind, Json, Value, quoted, text_enum};
pub(crate) use words::{Searched, Wanted, Words};

/// For a server that has gone silent, and so cannot apply its own timeout.
const POSTGRES_SILENCE: Duration = Duration::from_secs(30);
const PING_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Db(pub(crate) Pools);

#[derive(Clone)]
pub(crate) enum Pools {
    /// Writers queue for the one connection of `write`, so none ever fails on a lock.
    Sqlite {
        read: SqlitePool,
        write: SqlitePool,
    },
    Postgres(PgPool),
}

/// While one is open, its task must not use [`Db`]: that would wait for the connection that it holds.
pub struct Tx(Open);

enum Open {
    Sqlite(Transaction<'static, Sqlite>),
    Postgres(Transaction<'static, Postgres>),
}

impl Db {
    pub async fn begin(&self) -> Result<Tx> {
        Ok(Tx(match &self.0 {
            Pools::Sqlite { write, .. } => Open::Sqlite(write.begin_with("BEGIN IMMEDIATE").await?),
            Pools::Postgres(pool) => Open::Postgres(in_time(pool.begin()).await?),
        }))
    }

    /// Whatever keeps it from answering, it counts as not available.
    pub async fn ping(&self) -> Result {
        let answer = tokio::time::timeout(PING_TIMEOUT, global!("SELECT id FROM feed_head").exists(self)).await;
        match answer.map_err(silent)? {
            Err(Fault::Internal { cause }) => Err(Fault::unavailable("the database is not available", cause)),
            outcome => outcome.map(drop),
        }
    }

    pub async fn close(&self) {
        match &self.0 {
            Pools::Sqlite { read, write } => {
                read.close().await;
                write.close().await;
            }
            Pools::Postgres(pool) => pool.close().await,
        }
    }
}

impl Tx {
    pub async fn commit(self) -> Result {
        match self.0 {
            Open::Sqlite(tx) => Ok(tx.commit().await?),
            Open::Postgres(tx) => in_time(tx.commit()).await,
        }
    }
}

async fn in_time<T>(work: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    Ok(tokio::time::timeout(POSTGRES_SILENCE, work).await.map_err(silent)??)
}

fn silent(_: tokio::time::error::Elapsed) -> Fault {
    Fault::unavailable("the database is not available", "it does not answer")
}
