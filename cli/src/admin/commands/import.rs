//! `gatepass user import`.

use std::io::IsTerminal as _;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::Args;
use reqwest::header::ACCEPT;
use reqwest::{Method, Response};
use serde_json::Value;

use crate::admin::exit::Exit;
use crate::admin::fields;
use crate::admin::output::{cell, print, text};
use crate::admin::session::Session;
use crate::terminal::inert;

const MAX_FILE_MIB: u64 = 1024;
const MAX_LINE_BYTES: usize = 8 << 20;
/// For `--json`. People are shown every one as it comes.
const MAX_KEPT_ERRORS: usize = 100_000;
const LONGEST_IMPORT: Duration = Duration::from_secs(6 * 3600);
const LONGEST_SILENCE: Duration = Duration::from_secs(120);
const AGAIN: &str = "the import was cut short; sending the same file again adds the rest";

#[derive(Args)]
pub(crate) struct Import {
    /// As a spreadsheet or a script saved it. `-` is standard input
    file: PathBuf,
    /// Check every row, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Such as windows-1256. UTF-8, UTF-16 and Windows-1252 are recognised without it
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
}

impl Import {
    pub(super) async fn run(self, session: &Session) -> anyhow::Result<()> {
        let request = session.request(Method::POST, "/v1/users/import").header(ACCEPT, "application/x-ndjson");
        let request = request.query(&[("dry_run", self.dry_run)]).query(&[("encoding", &self.encoding)]);
        let request = request.body(fields::read_bytes(&self.file, MAX_FILE_MIB)?).timeout(LONGEST_IMPORT);
        let report = follow(session, Lines { response: session.send(request).await?, held: Vec::new() }).await?;

        let (created, rows, failed) = (&report["created"], &report["rows"], &report["failed"]);
        let verb = if self.dry_run { "Would import" } else { "Imported" };
        let sentence = format!("{verb} {created} of {rows} rows{}.", session.scope());
        session.out.done(&report, &sentence, &[])?;
        if let Some(suspended @ 1..) = report["suspended"].as_u64() {
            session.out.advise(&format!("Shut out at the source, and so suspended: {suspended}"));
        }
        if report["ignored_columns"].as_array().is_some_and(|columns| !columns.is_empty()) {
            session.out.advise(&format!("Ignored columns: {}", cell("", &report["ignored_columns"])));
        }
        match failed.as_u64() {
            Some(0) => Ok(()),
            _ => Err(Exit::Incomplete.because(format!("{failed} of {rows} rows cannot be imported"))),
        }
    }
}

/// Shows errors and progress as they come, up to the final report.
async fn follow(session: &Session, mut lines: Lines) -> anyhow::Result<Value> {
    let (watched, mut errors) = (!session.out.json && std::io::stderr().is_terminal(), Vec::new());
    loop {
        let line = lines.next().await;
        if watched {
            eprint!("\r\x1b[K");
        }
        let mut line = line.map_err(|error| Exit::Unavailable.because(format!("{error:#}; {AGAIN}")))?;
        let (error, mut report) = (line["error"].take(), line["done"].take());
        if report.is_object() {
            report["errors"] = errors.into();
            return Ok(report);
        } else if error.is_null() {
            if watched {
                eprint!("{} rows read", cell("", &line["progress"]["rows"]));
            }
        } else if error["row"].is_null() {
            return Err(Exit::Incomplete.because(format!("{}; {AGAIN}", text(&error, "error"))));
        } else if !session.out.json {
            print([inert(&format!("row {}: {}", error["row"], text(&error, "error")))])?;
        } else if errors.len() < MAX_KEPT_ERRORS {
            errors.push(error);
        }
    }
}

struct Lines {
    response: Response,
    held: Vec<u8>,
}

impl Lines {
    async fn next(&mut self) -> anyhow::Result<Value> {
        loop {
            if let Some(end) = self.held.iter().position(|byte| *byte == b'\n') {
                let line = serde_json::from_slice::<serde_json::Map<_, _>>(self.held.drain(..=end).as_slice());
                return line.map(Value::Object).context("the issuer's reply cannot be read");
            }
            ensure!(self.held.len() <= MAX_LINE_BYTES, "a line of the issuer's reply is larger than 8 MiB");
            let chunk = tokio::time::timeout(LONGEST_SILENCE, self.response.chunk()).await;
            self.held.extend(chunk.context("the issuer fell silent")??.context("the issuer's reply ended early")?);
        }
    }
}
