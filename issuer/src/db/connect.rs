//! Opening the database and bringing its schema up to date.

use std::fs::{File, OpenOptions};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow};
use secrecy::ExposeSecret;
use sqlx::ConnectOptions as _;
use sqlx::SqlSafeStr;
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};

use super::Db;
use crate::settings::Database;

/// A released migration is never edited. Add another.
const MIGRATIONS: [(&str, &str); 1] = [("initial", include_str!("../../migrations/0001_initial.sql"))];

const SQLITE_READERS: u32 = 4;
const SQLITE_WAIT: Duration = Duration::from_secs(30);
const POSTGRES_WAIT: Duration = Duration::from_secs(5);

impl Db {
    pub(crate) async fn open(database: &Database) -> anyhow::Result<Self> {
        let numbered = MIGRATIONS.iter().zip(1..).map(|((name, text), version)| {
            Migration::new(version, (*name).into(), MigrationType::Simple, text.into_sql_str(), false)
        });
        let migrator = Migrator::with_migrations(numbered.collect());
        match database {
            Database::Sqlite(path) => {
                sqlite(path, &migrator).await.with_context(|| format!("cannot open {}", path.display()))
            }
            Database::Postgres { url, connections } => {
                let options: PgConnectOptions = url.expose_secret().parse().context("database_url is not valid")?;
                let place =
                    format!("cannot open the PostgreSQL database at {}:{}", options.get_host(), options.get_port());
                postgres(options, *connections, &migrator).await.context(place)
            }
        }
    }
}

async fn sqlite(path: &Path, migrator: &Migrator) -> anyhow::Result<Db> {
    let _turn = lock_folder(path).await;
    // SQLite gives its journal files the mode of this one. An existing file is left unopened: closing it would drop
    // the locks that this process holds on it.
    if !path.exists() {
        OpenOptions::new().append(true).create(true).mode(0o600).open(path)?;
    }
    let options = SqliteConnectOptions::new().filename(path).busy_timeout(SQLITE_WAIT).disable_statement_logging();
    let pool = |connections| {
        SqlitePoolOptions::new().max_connections(connections).acquire_timeout(SQLITE_WAIT).test_before_acquire(false)
    };
    let writing = options.clone().journal_mode(SqliteJournalMode::Wal).synchronous(SqliteSynchronous::Full);
    // Erased personal data must not linger in free pages.
    let writing = writing.pragma("secure_delete", "on");
    let write = pool(1).idle_timeout(None).max_lifetime(None).connect_with(writing).await?;
    migrator.run(&write).await.map_err(explain)?;
    Ok(Db::Sqlite { read: pool(SQLITE_READERS).connect_lazy_with(options.pragma("query_only", "on")), write })
}

/// sqlx takes no lock for SQLite's migrations, so processes that start together would all run them.
/// On a file system without such locks, the ones that lose the race fail to start, and no harm is done.
async fn lock_folder(path: &Path) -> Option<File> {
    let folder = File::open(std::path::absolute(path).ok()?.parent()?).ok()?;
    tokio::task::spawn_blocking(move || folder.lock().map(|()| folder)).await.ok()?.ok()
}

async fn postgres(options: PgConnectOptions, connections: u32, migrator: &Migrator) -> anyhow::Result<Db> {
    let options = options.application_name("gatepass").disable_statement_logging();
    // A pool would retry until it timed out, and hide the cause.
    let mut first =
        tokio::time::timeout(POSTGRES_WAIT * 2, options.connect()).await.context("it does not answer")??;
    migrator.run_direct(None, &mut first, false).await.map_err(explain)?;
    let pool = PgPoolOptions::new().max_connections(connections).acquire_timeout(POSTGRES_WAIT);
    Ok(Db::Postgres(pool.connect_lazy_with(options)))
}

fn explain(error: MigrateError) -> anyhow::Error {
    match error {
        MigrateError::VersionMissing(version) => {
            anyhow!("a newer release of Gatepass has upgraded it, to schema {version}")
        }
        error => error.into(),
    }
}
