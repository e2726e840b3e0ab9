//! Building and running a query. Its text is a constant, so a caller's input can only ever be an argument.

use std::borrow::Cow;
use std::marker::PhantomData;

use gatepass_platform::{Fault, Result};
use serde::de::DeserializeOwned;
use sqlx::{AssertSqlSafe, SqlSafeStr};

use super::row::Row;
use super::scope::Target;
use super::{Bind, Connection, Db, Executor, Open, Pools, Scope, Tx, Value, in_time};

/// A query on one tenant's data. `$1` is the tenant of the [`Scope`] that it runs on, and the arguments start at `$2`.
///
/// `{NAME}` in the text stands for a constant, such as a list of columns. A text that does not confine itself to the
/// tenant does not compile.
macro_rules! sql {
    ($text:literal $(, $argument:expr)* $(,)?) => {{
        const TEXT: &str = const_format::formatcp!($text);
        const { assert!($crate::db::is_scoped(TEXT), "the query lacks `tenant_id = $1`") };
        let arguments = vec![$crate::db::Value::Text(None) $(, $crate::db::Bind::value(&$argument))*];
        $crate::db::Query::<$crate::db::OneTenant>::new(TEXT, arguments)
    }};
}

/// A query on tables that hold no tenant's data, such as the signing keys.
macro_rules! global {
    ($text:literal $(, $argument:expr)* $(,)?) => {{
        let arguments = vec![$($crate::db::Bind::value(&$argument)),*];
        $crate::db::Query::<$crate::db::AnyTenant>::new(const_format::formatcp!($text), arguments)
    }};
}

/// A query on tenant data that cannot be confined to one tenant. It first says why.
macro_rules! unscoped {
    ($why:literal, $text:literal $(, $argument:expr)* $(,)?) => {
        $crate::db::global!($text $(, $argument)*)
    };
}
pub(crate) use {global, sql, unscoped};

#[derive(Clone)]
pub(crate) enum OneTenant {}
#[derive(Clone)]
pub(crate) enum AnyTenant {}

#[derive(Clone)]
#[must_use]
pub(crate) struct Query<Reach = OneTenant> {
    pub(super) text: Cow<'static, str>,
    pub(super) arguments: Vec<Value>,
    reach: PhantomData<Reach>,
}

/// What a query of this reach can run on.
pub(crate) trait Runs<Reach>: Send {
    /// Fills in the tenant, if the query has one.
    fn prepare(&mut self, arguments: &mut [Value]) -> Connection<'_>;
}

impl<S: Scope> Runs<OneTenant> for S {
    fn prepare(&mut self, arguments: &mut [Value]) -> Connection<'_> {
        let scoped = self.scoped();
        if let Some(first) = arguments.first_mut() {
            *first = scoped.tenant_id.value();
        }
        scoped.connection
    }
}

impl<E: Executor> Runs<AnyTenant> for E {
    fn prepare(&mut self, _: &mut [Value]) -> Connection<'_> {
        self.connection()
    }
}

/// Whether the text tests a row's tenant against `$1`, or inserts a row that has a tenant.
pub(crate) const fn is_scoped(text: &str) -> bool {
    contains(text, "tenant_id = $1") || (contains(text, "INSERT INTO") && contains(text, "tenant_id"))
}

/// A digit after `part` would make it another placeholder.
const fn contains(text: &str, part: &str) -> bool {
    let (mut rest, part) = (text.as_bytes(), part.as_bytes());
    while rest.len() >= part.len() {
        let mut same = 0;
        while same < part.len() && rest[same] == part[same] {
            same += 1;
        }
        if same == part.len() && !(rest.len() > same && rest[same].is_ascii_digit()) {
            return true;
        }
        rest = rest.split_at(1).1;
    }
    false
}

impl<Reach> Query<Reach> {
    /// For the macros. Anything else that calls it must see to the tenant itself.
    pub(crate) fn new(text: &'static str, arguments: Vec<Value>) -> Self {
        Self { text: text.into(), arguments, reach: PhantomData }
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
    pub(crate) async fn run(mut self, mut on: impl Runs<Reach>) -> Result<u64> {
        let connection = on.prepare(&mut self.arguments);
        execute(self.text, self.arguments, connection).await
    }

    pub(crate) async fn execute(self, on: impl Runs<Reach>) -> Result {
        self.run(on).await.map(drop)
    }

    pub(crate) async fn all<T: DeserializeOwned>(self, on: impl Runs<Reach>) -> Result<Vec<T>> {
        self.rows(on).await?.into_iter().map(Row::read).collect()
    }

    /// The first column of every row.
    pub(crate) async fn column<T: DeserializeOwned>(self, on: impl Runs<Reach>) -> Result<Vec<T>> {
        Ok(self.all(on).await?.into_iter().map(|(value,)| value).collect())
    }

    pub(crate) async fn optional<T: DeserializeOwned>(self, on: impl Runs<Reach>) -> Result<Option<T>> {
        self.rows(on).await?.into_iter().next().map(Row::read).transpose()
    }

    /// Reads a joined row into two structs.
    pub(crate) async fn optional_pair<A: DeserializeOwned, B: DeserializeOwned>(
        self,
        on: impl Runs<Reach>,
    ) -> Result<Option<(A, B)>> {
        self.rows(on).await?.pop().map(|row| Ok((row.clone().read()?, row.read()?))).transpose()
    }

    pub(crate) async fn one<T: DeserializeOwned>(self, on: impl Runs<Reach>) -> Result<T> {
        self.optional(on).await?.ok_or_else(|| Fault::internal("a row that must exist is missing"))
    }

    /// The first column of the one row.
    pub(crate) async fn value<T: DeserializeOwned>(self, on: impl Runs<Reach>) -> Result<T> {
        self.one(on).await.map(|(value,)| value)
    }

    pub(crate) async fn exists(self, on: impl Runs<Reach>) -> Result<bool> {
        Ok(!self.rows(on).await?.is_empty())
    }

    async fn rows(mut self, mut on: impl Runs<Reach>) -> Result<Vec<Row>> {
        let connection = on.prepare(&mut self.arguments);
        fetch(self.text, self.arguments, connection).await
    }
}

macro_rules! bound {
    ($text:expr, $arguments:expr) => {{
        let text = match $text {
            Cow::Borrowed(text) => text.into_sql_str(),
            // `push` takes only literals.
            Cow::Owned(text) => AssertSqlSafe(text).into_sql_str(),
        };
        $arguments.into_iter().fold(sqlx::query(text), |query, value| match value {
            Value::Text(text) => query.bind(text),
            Value::Integer(integer) => query.bind(integer),
            Value::Boolean(boolean) => query.bind(boolean),
        })
    }};
}

/// Boxed, so that sqlx's large futures are compiled once and are no part of every handler's.
type Boxed<'a, T> = std::pin::Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>;

fn execute<'a>(text: Cow<'static, str>, arguments: Vec<Value>, on: Connection<'a>) -> Boxed<'a, u64> {
    Box::pin(async move {
        Ok(match on.0 {
            Target::Db(Db(Pools::Sqlite { write, .. })) => {
                bound!(text, arguments).execute(write).await?.rows_affected()
            }
            Target::Db(Db(Pools::Postgres(pool))) => {
                in_time(bound!(text, arguments).execute(pool)).await?.rows_affected()
            }
            Target::Tx(Tx(Open::Sqlite(tx))) => bound!(text, arguments).execute(&mut **tx).await?.rows_affected(),
            Target::Tx(Tx(Open::Postgres(tx))) => {
                in_time(bound!(text, arguments).execute(&mut **tx)).await?.rows_affected()
            }
        })
    })
}

fn fetch<'a>(text: Cow<'static, str>, arguments: Vec<Value>, on: Connection<'a>) -> Boxed<'a, Vec<Row>> {
    Box::pin(async move {
        match on.0 {
            Target::Db(Db(Pools::Sqlite { read, write })) => {
                let pool = if text.starts_with("SELECT") || text.starts_with("WITH") { read } else { write };
                bound!(text, arguments).fetch_all(pool).await?.iter().map(Row::of_sqlite).collect()
            }
            Target::Db(Db(Pools::Postgres(pool))) => {
                in_time(bound!(text, arguments).fetch_all(pool)).await?.iter().map(Row::of_postgres).collect()
            }
            Target::Tx(Tx(Open::Sqlite(tx))) => {
                bound!(text, arguments).fetch_all(&mut **tx).await?.iter().map(Row::of_sqlite).collect()
            }
            Target::Tx(Tx(Open::Postgres(tx))) => {
                in_time(bound!(text, arguments).fetch_all(&mut **tx)).await?.iter().map(Row::of_postgres).collect()
            }
        }
    })
}
