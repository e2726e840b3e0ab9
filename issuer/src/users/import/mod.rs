//! `POST /v1/users/import`: users from another system, with their bcrypt hashes.

mod encoding;
mod file;
mod row;
mod standing;

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::io::Write as _;
use std::time::Duration;

use axum::Json;
use axum::body::Body;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use encoding_rs::Encoding;
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::{Semaphore, mpsc};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use self::row::Row;
use super::{By, Entered, Field, NewUser, UserStatus};
use crate::access::Staff;
use crate::audit::Event;
use crate::error::{Error, Result};
use crate::http::{Call, Options, Routes};

/// Rows in one transaction.
const BATCH: usize = 200;
const MAX_LISTED_ERRORS: usize = 1000;
const STALL: Duration = Duration::from_secs(30);
static RUNNING: Semaphore = Semaphore::const_new(4);

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(import))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct ImportOptions {
    /// Check every row and change nothing.
    dry_run: Option<bool>,
    /// Such as `windows-1256`. UTF-8, UTF-16 and Windows-1252 are recognised without it.
    encoding: Option<String>,
}

#[derive(Default, Serialize, ToSchema)]
struct ImportReport {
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

#[derive(Serialize, ToSchema)]
struct RowError {
    /// As a spreadsheet or an editor numbers it.
    row: u64,
    error: String,
}

/// Import users
///
/// The body is CSV or JSON Lines. A bad row is reported and the others are imported, so the same file can be sent
/// again. With `Accept: application/x-ndjson` the reply is a stream of `error` and `progress` lines, then `done`.
#[utoipa::path(post, path = "/v1/users/import", tag = "Users", params(ImportOptions), request_body(content(("text/csv"), ("application/x-ndjson"))), responses((status = 200, description = "OK", body = ImportReport)))]
async fn import(staff: Staff, Options(options): Options<ImportOptions>, body: Body) -> Result<Response> {
    let turn = RUNNING.try_acquire().map_err(|_| Error::too_many("imports at once", STALL))?;
    let unknown = || Error::invalid("encoding", "is not the name of one, such as windows-1256");
    let named = options.encoding.map(|name| Encoding::for_label_no_replacement(name.as_bytes()).ok_or_else(unknown));
    let named = named.transpose()?;
    let mut spooled = spool(body, staff.call.app.settings.limits.import_size.0).await?;
    let open = move || {
        let encoding = encoding::detect(&mut spooled, named)?;
        file::Rows::open(spooled, encoding).map(|rows| (rows, encoding.name()))
    };
    let (rows, encoding) = tokio::task::spawn_blocking(open).await??;
    let report = ImportReport { dry_run: options.dry_run.unwrap_or(false), encoding, ..ImportReport::default() };
    let mut import = Import { staff, report, seen: HashSet::new(), hasher: RandomState::new(), lines: None };
    if !import.staff.call.header(header::ACCEPT).is_some_and(|accept| accept.contains("ndjson")) {
        import.run(rows).await?;
        return Ok(Json(import.report).into_response());
    }

    let (sender, mut lines) = mpsc::channel(BATCH);
    import.lines = Some(sender);
    import.staff.call.app.tasks.clone().spawn(async move {
        let last = match import.run(rows).await {
            Ok(()) => json!({ "done": import.report }),
            Err(error) => json!({ "error": { "row": null, "error": error.description } }),
        };
        import.tell(last).await;
        drop(turn);
    });
    let lines = futures_util::stream::poll_fn(move |context| lines.poll_recv(context)).map(Ok::<String, Error>);
    Ok(([(header::CONTENT_TYPE, "application/x-ndjson")], Body::from_stream(lines)).into_response())
}

/// Takes the whole body into an unnamed file first, so that one which is too large or cut short imports nothing.
async fn spool(body: Body, limit: u64) -> Result<std::fs::File> {
    let (mut chunks, mut file, mut size) = (body.into_data_stream(), tempfile::tempfile()?, 0);
    let stalled = |_| Error::invalid("body", "it stopped arriving");
    while let Some(chunk) = tokio::time::timeout(STALL, chunks.next()).await.map_err(stalled)? {
        let chunk = chunk.map_err(|_| Error::invalid("body", "it ended early"))?;
        size += chunk.len() as u64;
        if size > limit {
            return Err(Error::new(
                StatusCode::PAYLOAD_TOO_LARGE,
                "too_large",
                format!("the file is larger than {limit} bytes"),
            ));
        }
        file = tokio::task::spawn_blocking(move || file.write_all(&chunk).map(|()| file)).await??;
    }
    Ok(file)
}

struct Import {
    staff: Staff,
    report: ImportReport,
    /// In a dry run, a hash of each identifier that an earlier row would have taken.
    seen: HashSet<u64>,
    hasher: RandomState,
    lines: Option<mpsc::Sender<String>>,
}

impl Import {
    async fn run(&mut self, mut rows: file::Rows) -> Result {
        loop {
            if self.staff.call.app.closing.is_cancelled() {
                return Err(Error::unavailable("the issuer is shutting down; send the file again", "during an import"));
            }
            let (tenant, now) = (self.staff.tenant.clone(), self.staff.call.now);
            let batch: Vec<_>;
            (batch, rows) = tokio::task::spawn_blocking(move || {
                let read = rows
                    .by_ref()
                    .take(BATCH)
                    .map(|(number, fields)| (number, fields.and_then(|fields| row::read(fields, &tenant, now))));
                (read.collect(), rows)
            })
            .await?;
            if batch.is_empty() {
                break;
            }
            for error in self.store(batch).await? {
                self.tell(json!({ "error": error })).await;
                if self.report.errors.len() < MAX_LISTED_ERRORS {
                    self.report.errors.push(error);
                }
            }
            let ImportReport { rows, created, failed, .. } = self.report;
            self.tell(json!({ "progress": { "rows": rows, "created": created, "failed": failed } })).await;
        }
        self.report.ignored_columns = rows.ignored();
        if self.report.dry_run {
            return Ok(());
        }
        let event =
            Event::new("users.imported").with("created", self.report.created).with("failed", self.report.failed);
        self.staff.call.record(&self.staff.tenant, event).await
    }

    async fn store(&mut self, batch: Vec<(u64, Result<Row>)>) -> Result<Vec<RowError>> {
        let (tenant, call) =
            (&self.staff.tenant, Call { now: self.staff.call.app.clock.now(), ..self.staff.call.clone() });
        let (mut change, mut errors, count) = (call.begin().await?, Vec::new(), batch.len() as u64);
        let mut suspended = 0;
        for (row, new) in batch {
            let mut problem = new.as_ref().err().map(|error| error.description.to_string());
            let identifiers: Vec<_> = new.iter().flat_map(|new| new.user.identifiers()).collect();
            let keys: Vec<u64> =
                identifiers.iter().map(|(field, by)| self.hasher.hash_one((field, spelling(*by)))).collect();
            for ((field, by), key) in identifiers.into_iter().zip(&keys) {
                if self.seen.contains(key) || by.find(&tenant.tenant_id, &mut change).await?.is_some() {
                    problem.get_or_insert_with(|| super::taken(field).description.into_owned());
                }
            }
            let shut_out = new.as_ref().is_ok_and(|new| new.user.status == UserStatus::Suspended);
            suspended += u64::from(shut_out && problem.is_none());
            match (problem, new) {
                (None, Ok(_)) if self.report.dry_run => self.seen.extend(keys),
                (None, Ok(Row { user, unproven })) => {
                    let new = NewUser { by_backend: !self.staff.admin, ..user };
                    let user = super::insert(&mut change, tenant, new, "import").await?;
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
    async fn tell(&mut self, line: serde_json::Value) {
        if let Some(lines) = &self.lines
            && lines.send_timeout(format!("{line}\n"), STALL).await.is_err()
        {
            self.lines = None;
        }
    }
}

fn spelling(by: By<'_>) -> &str {
    match by {
        By::Email(email) => email.as_str(),
        By::Mobile(mobile) => mobile.as_str(),
        By::Username(name) => name.as_str(),
        By::Identity { subject, .. } => subject,
    }
}
