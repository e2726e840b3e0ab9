//! Opening the database and bringing its schema up to date.

use std::fs::{File, OpenOptions};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};
use gatepass_platform::settings::Database;
use secrecy::ExposeSecret;
use sqlx::ConnectOptions as _;
use sqlx::migrate::{Migration, MigrationType, Migrator};
use sqlx::postgres::{PgConnectOptions, PgConnection, PgPoolOptions};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{Connection as _, Executor as _, SqlSafeStr};

use super::{Db, PING_TIMEOUT, Pools, global};

/// A released migration is never edited. Add another.
const MIGRATIONS: [(&str, &str); 4] = [
    ("initial", include_str!("../../migrations/0001_initial.sql")),
    ("administrator entries", include_str!("../../migrations/0002_administrator_entries.sql")),
    ("device bindings", include_str!("../../migrations/0003_device_bindings.sql")),
    ("claims and API keys", include_str!("../../migrations/0004_claims_and_api_keys.sql")),
];

const SQLITE_READERS: u32 = 4;
const SQLITE_WAIT: Duration = Duration::from_secs(30);
const POSTGRES_WAIT: Duration = Duration::from_secs(5);
/// A connection that answered this recently is not tested again before it is used.
const STILL_FRESH: Duration = Duration::from_secs(1);
/// The second keeps a replica that vanished in a transaction from holding the feed's lock for good.
const POSTGRES_TIMEOUTS: &str = "SET statement_timeout = '25s'; SET idle_in_transaction_session_timeout = '25s'";

impl Db {
    /// Changes no table. Returns whether there is a schema, and refuses that of a newer release.
    pub(crate) async fn connect(database: &Database) -> anyhow::Result<(Self, bool)> {
        let connect = async {
            let db = match database {
                Database::Sqlite(path) => sqlite(path).await?,
                Database::Postgres { url, connections } => {
                    postgres(url.expose_secret().parse().context("database_url is not valid")?, *connections).await?
                }
            };
            let version = db.schema_version().await?;
            ensure!(
                version <= MIGRATIONS.len(),
                "a newer release of Gatepass has upgraded it to schema {version}, and this one knows only {}",
                MIGRATIONS.len()
            );
            Ok((db, version > 0))
        };
        connect.await.with_context(|| format!("cannot open {database}"))
    }

    /// Of processes that start together, one runs each migration.
    pub(crate) async fn migrate(&self, database: &Database) -> anyhow::Result<()> {
        let numbered = MIGRATIONS.iter().zip(1..).map(|((name, text), version)| {
            Migration::new(version, (*name).into(), MigrationType::Simple, text.into_sql_str(), false)
        });
        let migrator = Migrator::with_migrations(numbered.collect());
        let outcome = match &self.0 {
            Pools::Sqlite { write, .. } => {
                let _turn = lock_folder(write.connect_options().get_filename()).await;
                migrator.run(write).await
            }
            // Outside the pool, whose timeouts a long migration would meet.
            Pools::Postgres(pool) => {
                migrator.run_direct(None, &mut pool.connect_options().connect().await?, false).await
            }
        };
        outcome.with_context(|| format!("cannot bring the schema of {database} up to date"))
    }

    async fn schema_version(&self) -> anyhow::Result<usize> {
        // Not through `global!`, whose errors hide their cause, such as a file that is no database.
        let migrated: bool = match &self.0 {
            Pools::Sqlite { write, .. } => {
                sqlx::query_scalar("SELECT COUNT(*) > 0 FROM sqlite_master WHERE name = '_sqlx_migrations'")
                    .fetch_one(write)
                    .await?
            }
            Pools::Postgres(pool) => {
                sqlx::query_scalar("SELECT to_regclass('_sqlx_migrations') IS NOT NULL").fetch_one(pool).await?
            }
        };
        if !migrated {
            return Ok(0);
        }
        let (version,): (Option<usize>,) = global!("SELECT MAX(version) FROM _sqlx_migrations").one(self).await?;
        Ok(version.unwrap_or(0))
    }
}

async fn sqlite(path: &Path) -> anyhow::Result<Db> {
    let _turn = lock_folder(path).await;
    // SQLite gives its journal files the mode of this one. An existing file is left unopened: closing it would drop
    // the locks that this process holds on it.
    if !path.exists() {
        OpenOptions::new().append(true).create(true).mode(0o600).open(path)?;
    }
    let options = sqlite_options(path);
    let pool = |connections| {
        SqlitePoolOptions::new().max_connections(connections).acquire_timeout(SQLITE_WAIT).test_before_acquire(false)
    };
    let writing = options.clone().journal_mode(SqliteJournalMode::Wal).synchronous(SqliteSynchronous::Full);
    // Erased personal data must not linger in free pages.
    let writing = writing.pragma("secure_delete", "on");
    let write = pool(1).idle_timeout(None).max_lifetime(None).connect_with(writing).await?;
    let read = pool(SQLITE_READERS).connect_lazy_with(options.pragma("query_only", "on"));
    Ok(Db(Pools::Sqlite { read, write }))
}

pub(crate) fn sqlite_options(path: &Path) -> SqliteConnectOptions {
    SqliteConnectOptions::new().filename(path).busy_timeout(SQLITE_WAIT).disable_statement_logging()
}

/// sqlx takes no lock for SQLite's migrations, so processes that start together would all run them.
/// On a file system without such locks, the ones that lose the race fail to start, and no harm is done.
pub(crate) async fn lock_folder(path: &Path) -> Option<File> {
    let folder = File::open(std::path::absolute(path).ok()?.parent()?).ok()?;
    tokio::task::spawn_blocking(move || folder.lock().map(|()| folder)).await.ok()?.ok()
}

async fn postgres(options: PgConnectOptions, connections: u32) -> anyhow::Result<Db> {
    let options = options.application_name("gatepass").disable_statement_logging();
    // A pool would retry until it timed out, and hide the cause.
    tokio::time::timeout(POSTGRES_WAIT * 2, options.connect()).await.context("it does not answer")??.close().await?;
    let pool = PgPoolOptions::new().max_connections(connections).acquire_timeout(POSTGRES_WAIT);
    let pool =
        pool.after_connect(|connection, _| Box::pin(async { connection.execute(POSTGRES_TIMEOUTS).await.map(drop) }));
    // The pool's own test of a returned connection has no time limit, so one to a vanished server would keep its place.
    let pool = pool.after_release(|connection, _| Box::pin(answers(connection)));
    let pool = pool.test_before_acquire(false).before_acquire(|connection, state| {
        Box::pin(async move { if state.idle_for < STILL_FRESH { Ok(true) } else { answers(connection).await } })
    });
    Ok(Db(Pools::Postgres(pool.connect_lazy_with(options))))
}

async fn answers(connection: &mut PgConnection) -> sqlx::Result<bool> {
    let answer = tokio::time::timeout(PING_TIMEOUT, connection.ping()).await;
    answer.map_err(std::io::Error::from)?.map(|()| true)
}
