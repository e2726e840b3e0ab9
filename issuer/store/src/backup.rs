//! Copies of a whole SQLite database: into a backup, back from one, and into PostgreSQL.

use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use futures_util::{StreamExt, TryStreamExt};
use gatepass_platform::settings::{Database, Settings};
use gatepass_tokens::Timestamp;
use serde_json::Value;
use sqlx::{AssertSqlSafe, ConnectOptions as _, Connection as _, Executor as _, PgPool, SqliteConnection};
use tempfile::TempDir;

use crate::db::connect::{lock_folder, sqlite_options};
use crate::db::row::Row;
use crate::db::{Db, Pools};
use crate::vault::Unlocked;

const BATCH: usize = 1000;
const JOURNALS: [&str; 3] = ["-wal", "-shm", "-journal"];

/// A checked copy in a folder of its own, which goes when this is dropped.
struct Snapshot {
    path: PathBuf,
    _folder: TempDir,
}

/// Writes a consistent copy of the settings' SQLite database, which may be in use, to a new file.
pub async fn back_up(settings: &Settings, to: &Path) -> anyhow::Result<()> {
    let Database::Sqlite(live) = &settings.database else {
        bail!("the database is PostgreSQL; back it up with its own tools, such as pg_dump");
    };
    let taken = || format!("{} exists already; name a new file", to.display());
    ensure!(!to.exists(), taken());
    let snapshot = Snapshot::of(live, to).await?;
    // A backup that the master secret does not open is none.
    snapshot.open(settings).await?.close().await;
    snapshot.seal().await?;
    ensure!(!to.exists(), taken());
    put(&snapshot.path, to)
}

/// Fills the settings' database from a backup. A PostgreSQL one must be empty. An SQLite one must not be in use, and
/// is kept under the name that this returns.
pub async fn restore(settings: &Settings, from: &Path) -> anyhow::Result<Option<PathBuf>> {
    let beside = match &settings.database {
        Database::Sqlite(live) => live.clone(),
        Database::Postgres { .. } => std::env::temp_dir().join("copy"),
    };
    let snapshot = Snapshot::of(from, &beside).await?;
    let copy = snapshot.open(settings).await?;
    copy.migrate(&Database::Sqlite(from.to_owned())).await?;
    copy.close().await;
    snapshot.seal().await?;
    match &settings.database {
        Database::Sqlite(live) => replace(live, &snapshot).await,
        target => {
            let (db, _) = Db::connect(target).await?;
            let Pools::Postgres(pool) = &db.0 else { bail!("{target} is not PostgreSQL") };
            db.migrate(target).await?;
            let filled = fill(pool, &mut sqlite_options(&snapshot.path).connect().await?).await;
            db.close().await;
            filled.map(|()| None).with_context(|| format!("nothing was copied into {target}"))
        }
    }
}

/// Copies a stopped issuer's SQLite database into the settings' PostgreSQL one, which must be empty.
pub async fn move_to_postgres(settings: &Settings, from: &Path) -> anyhow::Result<()> {
    ensure!(
        matches!(settings.database, Database::Postgres { .. }),
        "set database_url to the PostgreSQL database first"
    );
    ensure_unused(from).await?;
    restore(settings, from).await.map(drop)
}

impl Snapshot {
    /// It is on the file system of `beside`, so that it can be renamed to that.
    async fn of(source: &Path, beside: &Path) -> anyhow::Result<Self> {
        ensure!(source.is_file(), "there is no file {}", source.display());
        let folder = tempfile::Builder::new().prefix(".gatepass-copy-").tempdir_in(folder_of(beside)?);
        let folder = folder.with_context(|| format!("cannot write beside {}", beside.display()))?;
        let path = folder.path().join("copy.db");
        gatepass_settings::write_private(&path, "")?;
        let copy = async {
            let mut connection = sqlite_options(source).read_only(true).connect().await?;
            sqlx::query("VACUUM INTO $1")
                .bind(path.to_str().context("the path is not UTF-8")?)
                .execute(&mut connection)
                .await?;
            connection.close().await?;
            let mut copy = sqlite_options(&path).connect().await?;
            let verdict: String = sqlx::query_scalar("PRAGMA integrity_check(1)").fetch_one(&mut copy).await?;
            ensure!(verdict == "ok", "it is damaged: {verdict}");
            Ok(copy.close().await?)
        };
        copy.await.with_context(|| format!("cannot copy {}", source.display()))?;
        Ok(Self { path, _folder: folder })
    }

    /// Refuses another program's database, a newer release's, and one with another master secret.
    async fn open(&self, settings: &Settings) -> anyhow::Result<Db> {
        let (db, has_schema) = Db::connect(&Database::Sqlite(self.path.clone()))
            .await
            .map_err(|error| anyhow::anyhow!("the database cannot be used: {}", error.root_cause()))?;
        ensure!(has_schema && Unlocked::find(&db, settings).await?.is_some(), "the file is not a database of Gatepass");
        Ok(db)
    }

    /// Leaves one file, which can be read even where nothing can be written.
    async fn seal(&self) -> anyhow::Result<()> {
        let mut connection = sqlite_options(&self.path).connect().await?;
        connection.execute("PRAGMA journal_mode = DELETE").await?;
        Ok(connection.close().await?)
    }
}

/// A running issuer always has a connection open. A damaged file gives another error, and counts as unused.
async fn ensure_unused(path: &Path) -> anyhow::Result<()> {
    let options = sqlite_options(path).busy_timeout(Duration::ZERO).pragma("locking_mode", "exclusive");
    let probe = async {
        let mut connection = options.connect().await?;
        let outcome = connection.execute("BEGIN EXCLUSIVE; COMMIT").await;
        connection.close().await.and(outcome)
    };
    let busy = |code: &str| code.parse::<u32>().is_ok_and(|code| code & 0xff == 5);
    match probe.await {
        Err(sqlx::Error::Database(error)) if error.code().is_some_and(|code| busy(&code)) => {
            bail!("{} is in use; stop the issuer first", path.display())
        }
        _ => Ok(()),
    }
}

async fn replace(live: &Path, snapshot: &Snapshot) -> anyhow::Result<Option<PathBuf>> {
    let _no_start = lock_folder(live).await;
    let suffixed = |path: &Path, suffix: &str| PathBuf::from([path.as_os_str(), suffix.as_ref()].join("".as_ref()));
    let kept = suffixed(live, &format!(".replaced-{}", Timestamp::now().millis()));
    let existed = live.exists();
    if existed {
        ensure_unused(live).await?;
        // A link, so that there is no moment without a database, in which an issuer would make an empty one.
        std::fs::hard_link(live, &kept).or_else(|_| std::fs::copy(live, &kept).map(drop))?;
    }
    // Root restores for the issuer's own user.
    if let Some(owner) = live.ancestors().find_map(|path| path.metadata().ok()) {
        use std::os::unix::fs::MetadataExt as _;
        let _ = std::os::unix::fs::chown(&snapshot.path, Some(owner.uid()), Some(owner.gid()));
    }
    // SQLite would replay a journal that was left behind into the restored file.
    for journal in JOURNALS {
        match std::fs::rename(suffixed(live, journal), suffixed(&kept, journal)) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error.into()),
            _ => {}
        }
    }
    put(&snapshot.path, live).map(|()| existed.then_some(kept))
}

fn put(file: &Path, to: &Path) -> anyhow::Result<()> {
    let place = || {
        File::open(file)?.sync_all()?;
        std::fs::rename(file, to)?;
        File::open(folder_of(to)?)?.sync_all()
    };
    place().with_context(|| format!("cannot write {}", to.display()))
}

fn folder_of(path: &Path) -> std::io::Result<PathBuf> {
    std::path::absolute(path)?.parent().map(Path::to_owned).ok_or_else(|| ErrorKind::InvalidInput.into())
}

/// Copies every row in one transaction. Both have the same schema, whose tables refer only to earlier ones and
/// themselves.
async fn fill(pool: &PgPool, source: &mut SqliteConnection) -> anyhow::Result<()> {
    let mut connection = pool.connect_options().connect().await?;
    let mut tx = connection.begin().await?;
    tx.execute("LOCK TABLE instance; SET CONSTRAINTS ALL DEFERRED").await?;
    let used: bool = sqlx::query_scalar("SELECT COUNT(*) > 0 FROM instance").fetch_one(&mut *tx).await?;
    ensure!(!used, "an issuer has used it already; create an empty database");

    let tables = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_sqlx_*' AND name NOT GLOB 'sqlite_*' ORDER BY rowid";
    for table in sqlx::query_scalar::<_, String>(tables).fetch_all(&mut *source).await? {
        ensure!(
            table.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_'),
            "the table {table:?} is not Gatepass's"
        );
        let insert = format!("INSERT INTO {table} SELECT * FROM json_populate_recordset(NULL::{table}, $1::json)");
        let mut batches =
            sqlx::query(AssertSqlSafe(format!("SELECT * FROM {table}"))).fetch(&mut *source).try_chunks(BATCH);
        while let Some(batch) = batches.next().await {
            let rows = batch?.iter().map(|row| Row::of_sqlite(row)?.read()).collect::<Result<Vec<Value>, _>>()?;
            let query = sqlx::query(AssertSqlSafe(insert.clone())).bind(serde_json::to_string(&rows)?);
            query.execute(&mut *tx).await.with_context(|| format!("the table {table}"))?;
        }
    }
    tx.commit().await?;
    connection.execute("ANALYZE").await?;
    Ok(())
}
