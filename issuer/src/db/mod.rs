//! Storage. Each query is written once, with `$n` placeholders, and runs on SQLite and on PostgreSQL.

pub(crate) mod backup;
mod connect;
mod page;
mod row;
mod value;
mod words;

use std::borrow::Cow;
use std::time::Duration;

pub(crate) use page::{Listing, Page, Paging, Search};
use row::Row;
use serde::de::DeserializeOwned;
use sqlx::{AssertSqlSafe, PgPool, Postgres, SqlSafeStr, Sqlite, SqlitePool, Transaction};
pub(crate) use value::{Bind, Json, Value, text_enum};
pub(crate) use words::{Searched, Wanted, Words};

use crate::error::{Error, Result};

/// For a server that has gone silent, and so cannot apply its own timeout.
const POSTGRES_SILENCE: Duration = Duration::from_secs(30);
const PING_TIMEOUT: Duration = Duration::from_secs(2);

/// Builds a [`Query`]. The text must be a literal, so a caller's input can only ever be an argument.
macro_rules! sql {
    ($text:literal $(, $argument:expr)* $(,)?) => {
        $crate::db::Query::new($text, vec![$($crate::db::Bind::value(&$argument)),*])
    };
}
pub(crate) use sql;

#[derive(Clone)]
pub(crate) enum Db {
    /// Writers queue for the one connection of `write`, so none ever fails on a lock.
    Sqlite {
        read: SqlitePool,
        write: SqlitePool,
    },
    Postgres(PgPool),
}

/// While one is open, its task must not use [`Db`]: that would wait for the connection that it holds.
pub(crate) enum Tx {
    Sqlite(Transaction<'static, Sqlite>),
    Postgres(Transaction<'static, Postgres>),
}

/// Where a query runs.
pub(crate) enum On<'a> {
    Db(&'a Db),
    Tx(&'a mut Tx),
}

#[derive(Clone)]
#[must_use]
pub(crate) struct Query {
    text: Cow<'static, str>,
    arguments: Vec<Value>,
}

impl Db {
    pub(crate) async fn begin(&self) -> Result<Tx> {
        Ok(match self {
            Self::Sqlite { write, .. } => Tx::Sqlite(write.begin_with("BEGIN IMMEDIATE").await?),
            Self::Postgres(pool) => Tx::Postgres(in_time(pool.begin()).await?),
        })
    }

    pub(crate) async fn ping(&self) -> Result {
        let answer = tokio::time::timeout(PING_TIMEOUT, sql!("SELECT id FROM feed_head").exists(self)).await;
        answer.map_err(silent)?.map(drop)
    }

    pub(crate) async fn close(&self) {
        match self {
            Self::Sqlite { read, write } => {
                read.close().await;
                write.close().await;
            }
            Self::Postgres(pool) => pool.close().await,
        }
    }
}

impl Tx {
    pub(crate) async fn commit(self) -> Result {
        match self {
            Self::Sqlite(tx) => Ok(tx.commit().await?),
            Self::Postgres(tx) => in_time(tx.commit()).await,
        }
    }
}

impl Query {
    pub(crate) fn new(text: &'static str, arguments: Vec<Value>) -> Self {
        Self { text: text.into(), arguments }
    }

    /// Appends a piece of SQL in which each `?` stands for the next of `arguments`.
    pub(crate) fn push(&mut self, piece: &'static str, arguments: impl IntoIterator<Item = Value>) {
        let (text, mut arguments) = (self.text.to_mut(), arguments.into_iter());
        for (position, part) in piece.split('?').enumerate() {
            if position > 0 {
                self.arguments.extend(arguments.next());
                text.push('$');
                text.push_str(&self.arguments.len().to_string());
            }
            text.push_str(part);
        }
    }

    /// Appends `condition` if there is a value for its `?`.
    pub(crate) fn filter(mut self, condition: &'static str, value: Option<impl Bind>) -> Self {
        if let Some(value) = value {
            self.push(condition, [value.value()]);
        }
        self
    }

    /// Returns the number of rows changed.
    pub(crate) async fn run(self, on: impl Into<On<'_>>) -> Result<u64> {
        self.execute(on.into()).await
    }

    pub(crate) async fn all<T: DeserializeOwned>(self, on: impl Into<On<'_>>) -> Result<Vec<T>> {
        self.fetch(on.into()).await?.into_iter().map(Row::read).collect()
    }

    pub(crate) async fn optional<T: DeserializeOwned>(self, on: impl Into<On<'_>>) -> Result<Option<T>> {
        self.fetch(on.into()).await?.into_iter().next().map(Row::read).transpose()
    }

    /// Reads a joined row into two structs.
    pub(crate) async fn optional_pair<A: DeserializeOwned, B: DeserializeOwned>(
        self,
        on: impl Into<On<'_>>,
    ) -> Result<Option<(A, B)>> {
        self.fetch(on.into()).await?.pop().map(|row| Ok((row.clone().read()?, row.read()?))).transpose()
    }

    pub(crate) async fn one<T: DeserializeOwned>(self, on: impl Into<On<'_>>) -> Result<T> {
        self.optional(on).await?.ok_or_else(|| Error::internal("a row that must exist is missing"))
    }

    pub(crate) async fn exists(self, on: impl Into<On<'_>>) -> Result<bool> {
        Ok(!self.fetch(on.into()).await?.is_empty())
    }
}

async fn in_time<T>(work: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    Ok(tokio::time::timeout(POSTGRES_SILENCE, work).await.map_err(silent)??)
}

fn silent(_: tokio::time::error::Elapsed) -> Error {
    Error::unavailable("the database is not available", "it does not answer")
}

macro_rules! bound {
    ($query:expr) => {{
        let text = match $query.text {
            Cow::Borrowed(text) => text.into_sql_str(),
            // `push` takes only literals.
            Cow::Owned(text) => AssertSqlSafe(text).into_sql_str(),
        };
        $query.arguments.into_iter().fold(sqlx::query(text), |query, value| match value {
            Value::Text(text) => query.bind(text),
            Value::Integer(integer) => query.bind(integer),
            Value::Boolean(boolean) => query.bind(boolean),
        })
    }};
}

type Boxed<'a, T> = std::pin::Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>;

/// Boxed, so that sqlx's large futures are compiled once and are no part of every handler's.
impl Query {
    fn execute(self, on: On<'_>) -> Boxed<'_, u64> {
        Box::pin(async move {
            Ok(match on {
                On::Db(Db::Sqlite { write, .. }) => bound!(self).execute(write).await?.rows_affected(),
                On::Db(Db::Postgres(pool)) => in_time(bound!(self).execute(pool)).await?.rows_affected(),
                On::Tx(Tx::Sqlite(tx)) => bound!(self).execute(&mut **tx).await?.rows_affected(),
                On::Tx(Tx::Postgres(tx)) => in_time(bound!(self).execute(&mut **tx)).await?.rows_affected(),
            })
        })
    }

    fn fetch(self, on: On<'_>) -> Boxed<'_, Vec<Row>> {
        Box::pin(async move {
            match on {
                On::Db(Db::Sqlite { read, write }) => {
                    let pool =
                        if self.text.starts_with("SELECT") || self.text.starts_with("WITH") { read } else { write };
                    bound!(self).fetch_all(pool).await?.iter().map(Row::of_sqlite).collect()
                }
                On::Db(Db::Postgres(pool)) => {
                    in_time(bound!(self).fetch_all(pool)).await?.iter().map(Row::of_postgres).collect()
                }
                On::Tx(Tx::Sqlite(tx)) => bound!(self).fetch_all(&mut **tx).await?.iter().map(Row::of_sqlite).collect(),
                On::Tx(Tx::Postgres(tx)) => {
                    in_time(bound!(self).fetch_all(&mut **tx)).await?.iter().map(Row::of_postgres).collect()
                }
            }
        })
    }
}

impl<'a> From<&'a Db> for On<'a> {
    fn from(db: &'a Db) -> Self {
        Self::Db(db)
    }
}

impl<'a> From<&'a mut Tx> for On<'a> {
    fn from(tx: &'a mut Tx) -> Self {
        Self::Tx(tx)
    }
}

impl<'a> From<&'a mut On<'_>> for On<'a> {
    fn from(on: &'a mut On<'_>) -> Self {
        match on {
            On::Db(db) => Self::Db(db),
            On::Tx(tx) => Self::Tx(tx),
        }
    }
}
