//! Importing users from another system, with their bcrypt hashes.

mod encoding;
mod file;
mod row;
mod standing;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::io::Write as _;
use std::time::Duration;

use bytes::Bytes;
use encoding_rs::Encoding;
use futures_util::{Stream, StreamExt};
use gatepass_platform::{Fault, Invalid};
use gatepass_store::audit::Event;
use gatepass_store::users::{By, NewUser, UserStatus};
use serde::Serialize;
use tokio::sync::{Semaphore, SemaphorePermit, mpsc};
use utoipa::ToSchema;

use self::row::Row;
use super::UserError;
use crate::access::Staff;
use crate::context::{Call, LimitError};
use crate::provisioning::{self, Entered, Field};

/// Rows in one transaction.
const BATCH: usize = 200;
const MAX_LISTED_ERRORS: usize = 1000;
const STALL: Duration = Duration::from_secs(30);
static RUNNING: Semaphore = Semaphore::const_new(4);

#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error("the file is larger than {0} bytes")]
    TooLarge(u64),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = ()> = std::result::Result<T, ImportError>;

#[derive(Default, Serialize, ToSchema)]
pub struct ImportReport {
    dry_run: bool,
    /// What the file was read as.
    encoding: &'static str,
    /// Rows read, not counting empty ones.
    rows: u64,
    /// In a dry run, those that would be.
    created: u64,
    /// Those of the created who are shut out at the source.
    suspended: u64,
    failed: u64,
    /// The first thousand. A stream has them all, as lines of their own.
    errors: Vec<RowError>,
    ignored_columns: Vec<String>,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct RowError {
    /// As a spreadsheet or an editor numbers it.
    row: u64,
    error: String,
}

/// What a caller who follows an import is told.
pub enum Update {
    Rejected(RowError),
    Progress { rows: u64, created: u64, failed: u64 },
    Ended(Result<ImportReport>),
}

/// A file that has arrived whole, and whose header can be read.
pub struct Upload {
    import: Import,
    rows: file::Rows,
}

struct Import {
    staff: Staff,
    report: ImportReport,
    /// In a dry run, a hash of each identifier that an earlier row would have taken.
    seen: HashSet<u64>,
    hasher: RandomState,
    updates: Option<mpsc::Sender<Update>>,
    _turn: SemaphorePermit<'static>,
}

impl Upload {
    pub async fn receive<E>(
        staff: Staff,
        dry_run: bool,
        encoding: Option<&str>,
        chunks: impl Stream<Item = std::result::Result<Bytes, E>> + Unpin,
    ) -> Result<Self> {
        let busy = |_| LimitError::Exceeded { what: "imports at once", retry_after: STALL };
        let _turn = RUNNING.try_acquire().map_err(busy)?;
        let unknown = || invalid("encoding", "is not the name of one, such as windows-1256");
        let named = encoding.map(|name| Encoding::for_label_no_replacement(name.as_bytes()).ok_or_else(unknown));
        let named = named.transpose()?;
        let mut spooled = spool(chunks, staff.call.app.settings.limits.import_size.0).await?;
        let open = move || {
            let encoding = encoding::detect(&mut spooled, named)?;
            file::Rows::open(spooled, encoding).map(|rows| (rows, encoding.name()))
        };
        let (rows, encoding) = blocking(open).await??;
        let report = ImportReport { dry_run, encoding, ..ImportReport::default() };
        let import = Import { staff, report, seen: HashSet::new(), hasher: RandomState::new(), updates: None, _turn };
        Ok(Self { import, rows })
    }

    pub async fn import(mut self) -> Result<ImportReport> {
        self.import.run(self.rows).await
    }

    /// Goes on to the end whether or not the updates are read.
    pub fn import_in_background(self) -> mpsc::Receiver<Update> {
        let (Self { mut import, rows }, (sender, updates)) = (self, mpsc::channel(BATCH));
        import.updates = Some(sender);
        import.staff.call.app.tasks.clone().spawn(async move {
            let outcome = import.run(rows).await;
            import.tell(Update::Ended(outcome)).await;
        });
        updates
    }
}

/// Takes the whole body into an unnamed file first, so that one which is too large or cut short imports nothing.
async fn spool<E>(
    mut chunks: impl Stream<Item = std::result::Result<Bytes, E>> + Unpin,
    limit: u64,
) -> Result<std::fs::File> {
    let (mut file, mut size) = (tempfile::tempfile()?, 0);
    let stalled = |_| invalid("body", "it stopped arriving");
    while let Some(chunk) = tokio::time::timeout(STALL, chunks.next()).await.map_err(stalled)? {
        let chunk = chunk.map_err(|_| invalid("body", "it ended early"))?;
        size += chunk.len() as u64;
        if size > limit {
            return Err(ImportError::TooLarge(limit));
        }
        file = blocking(move || file.write_all(&chunk).map(|()| file)).await??;
    }
    Ok(file)
}

impl Import {
    async fn run(&mut self, mut rows: file::Rows) -> Result<ImportReport> {
        loop {
            if self.staff.call.app.closing.is_cancelled() {
                return Err(
                    Fault::unavailable("the issuer is shutting down; send the file again", "during an import").into()
                );
            }
            let (tenant, now) = (self.staff.tenant.clone(), self.staff.call.now);
            let batch: Vec<_>;
            (batch, rows) = blocking(move || {
                let read = rows
                    .by_ref()
                    .take(BATCH)
                    .map(|(number, fields)| (number, fields.and_then(|fields| Ok(row::read(fields, &tenant, now)?))));
                (read.collect(), rows)
            })
            .await?;
            if batch.is_empty() {
                break;
            }
            for error in self.store(batch).await? {
                self.tell(Update::Rejected(error.clone())).await;
                if self.report.errors.len() < MAX_LISTED_ERRORS {
                    self.report.errors.push(error);
                }
            }
            let ImportReport { rows, created, failed, .. } = self.report;
            self.tell(Update::Progress { rows, created, failed }).await;
        }
        self.report.ignored_columns = rows.ignored();
        if !self.report.dry_run {
            let event =
                Event::new("users.imported").with("created", self.report.created).with("failed", self.report.failed);
            self.staff.call.record(&self.staff.tenant, event).await?;
        }
        Ok(std::mem::take(&mut self.report))
    }

    async fn store(&mut self, batch: Vec<(u64, Result<Row>)>) -> Result<Vec<RowError>> {
        let (tenant, call) =
            (&self.staff.tenant, Call { now: self.staff.call.app.clock.now(), ..self.staff.call.clone() });
        let (mut change, mut errors, count) = (call.begin().await?, Vec::new(), batch.len() as u64);
        let mut suspended = 0;
        for (row, new) in batch {
            let mut problem = new.as_ref().err().map(ImportError::for_report);
            let identifiers: Vec<_> = new.iter().flat_map(|new| new.user.identifiers()).collect();
            let keys: Vec<u64> =
                identifiers.iter().map(|(field, by)| self.hasher.hash_one((field, spelling(*by)))).collect();
            for ((field, by), key) in identifiers.into_iter().zip(&keys) {
                if self.seen.contains(key) || by.find(change.tenant(&tenant.tenant_id)).await?.is_some() {
                    problem.get_or_insert_with(|| UserError::Taken(field).to_string());
                }
            }
            let shut_out = new.as_ref().is_ok_and(|new| new.user.status == UserStatus::Suspended);
            suspended += u64::from(shut_out && problem.is_none());
            match (problem, new) {
                (None, Ok(_)) if self.report.dry_run => self.seen.extend(keys),
                (None, Ok(Row { user, unproven })) => {
                    let new = NewUser { by_backend: !self.staff.admin, ..user };
                    let user = provisioning::insert(&mut change, tenant, new, "import").await?;
                    if self.staff.admin {
                        // The password was chosen by whoever held the account at the source.
                        let vouched = Entered::all(&user).without(Field::Password);
                        let entered = if unproven { Entered::default() } else { vouched };
                        entered.store(&mut change, &user).await?;
                    }
                }
                (problem, _) => errors.push(RowError { row, error: problem.unwrap_or_default() }),
            }
        }
        change.commit().await?;
        self.report.rows += count;
        self.report.suspended += suspended;
        self.report.failed += errors.len() as u64;
        self.report.created += count - errors.len() as u64;
        Ok(errors)
    }

    /// A caller who has stopped reading is told no more, and the import goes on.
    async fn tell(&mut self, update: Update) {
        if let Some(updates) = &self.updates
            && updates.send_timeout(update, STALL).await.is_err()
        {
            self.updates = None;
        }
    }
}

impl ImportError {
    /// The cause of a fault is for the log alone.
    fn for_report(&self) -> String {
        if let Self::Fault(fault) = self {
            tracing::error!("{fault}");
            return "the issuer failed; its log says why".to_owned();
        }
        self.to_string()
    }
}

impl From<std::io::Error> for ImportError {
    fn from(error: std::io::Error) -> Self {
        Self::Fault(error.into())
    }
}

fn invalid(field: &str, reason: impl std::fmt::Display) -> ImportError {
    Invalid::new(field, reason).into()
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    Ok(tokio::task::spawn_blocking(work).await.map_err(Fault::from)?)
}

fn spelling(by: By<'_>) -> &str {
    match by {
        By::Email(email) => email.as_str(),
        By::Mobile(mobile) => mobile.as_str(),
        By::Username(name) => name.as_str(),
        By::Identity { subject, .. } => subject,
    }
}
