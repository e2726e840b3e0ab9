//! `/v1/audit`: reading and exporting.

use axum::Json;
use axum::body::Body;
use axum::http::header;
use axum::response::IntoResponse;
use gatepass_flows::access::Admin;
use gatepass_flows::audit::{self, AuditError};
use gatepass_platform::text_enum;
use gatepass_store::audit::{Entry, Filter};
use gatepass_store::{Page, Paging};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Options, PagingParams, Params, Routes};

const COLUMNS: [&str; 9] =
    ["created_at", "event", "actor", "address", "user_id", "client_id", "device_id", "details", "audit_id"];

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(list)).routes(routes!(export))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Export {
    /// `csv` by default.
    #[param(inline)]
    format: Option<Format>,
}

text_enum!(Format { Csv = "csv", JsonLines = "jsonl", });

/// List audit events
#[utoipa::path(get, path = "/v1/audit", tag = "Audit", params(Filter, PagingParams), responses((status = 200, description = "OK", body = Page<Entry>)))]
async fn list(admin: Admin, Options(filter): Options<Filter>, paging: Paging) -> Result<Json<Page<Entry>>> {
    Ok(Json(audit::list(&admin, &filter, &paging).await?))
}

/// Export audit events
///
/// All that the filter matches, newest first.
#[utoipa::path(get, path = "/v1/audit/export", tag = "Audit", params(Filter, Export), responses((status = 200, description = "CSV or JSON Lines", content(("text/csv"), ("application/x-ndjson")))))]
async fn export(
    admin: Admin,
    Options(filter): Options<Filter>,
    Params(export): Params<Export>,
) -> Result<impl IntoResponse> {
    let format = export.format.unwrap_or(Format::Csv);
    let name = format!(r#"attachment; filename="audit-{}.{}""#, admin.tenant_id(), format.as_str());
    let kind = if format == Format::Csv { "text/csv; charset=utf-8" } else { "application/x-ndjson" };

    let export = audit::Export::start(admin, &filter).await?;
    let pages = futures_util::stream::try_unfold((export, true), move |(mut export, is_first)| async move {
        let Some(entries) = export.next_page().await? else { return Ok::<_, Error>(None) };
        let bytes = match format {
            Format::Csv => csv_rows(&entries, is_first)?,
            Format::JsonLines => json_lines(&entries)?,
        };
        Ok(Some((bytes, (export, false))))
    });
    Ok(([(header::CONTENT_TYPE, kind.to_owned()), (header::CONTENT_DISPOSITION, name)], Body::from_stream(pages)))
}

fn json_lines(entries: &[Entry]) -> Result<Vec<u8>> {
    entries.iter().map(|entry| Ok(serde_json::to_string(entry)? + "\n")).collect::<Result<String>>().map(Into::into)
}

fn csv_rows(entries: &[Entry], with_header: bool) -> Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    if with_header {
        writer.write_record(COLUMNS).map_err(Error::internal)?;
    }
    for entry in entries {
        let entry = serde_json::to_value(entry)?;
        let cells = COLUMNS.map(|column| match &entry[column] {
            serde_json::Value::Null => String::new(),
            serde_json::Value::String(text) => defuse(text),
            other => defuse(&other.to_string()),
        });
        writer.write_record(cells).map_err(Error::internal)?;
    }
    writer.into_inner().map_err(Error::internal)
}

/// Keeps a spreadsheet from running a cell as a formula, and from misreading its encoding.
///
/// Users' text occurs only inside JSON, where `\u` escapes say the same. A spreadsheet that splits on `;` or `,` would
/// otherwise start a cell in the middle of it.
fn defuse(cell: &str) -> String {
    let mut safe = String::from(if cell.starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" });
    let (json, mut previous) = (cell.starts_with('{'), ' ');
    for letter in cell.chars() {
        let opens_formula = matches!(letter, '=' | '+' | '-' | '@') && matches!(previous, ';' | ',' | '"' | ' ');
        if json && (opens_formula || !letter.is_ascii()) {
            letter.encode_utf16(&mut [0; 2]).iter().for_each(|unit| safe.push_str(&format!("\\u{unit:04x}")));
        } else {
            safe.push(letter);
        }
        previous = letter;
    }
    safe
}

impl From<AuditError> for Error {
    fn from(error: AuditError) -> Self {
        match error {
            AuditError::Invalid(error) => error.into(),
            AuditError::Fault(error) => error.into(),
        }
    }
}
