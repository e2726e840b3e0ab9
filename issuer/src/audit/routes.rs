//! `/v1/audit`: reading and exporting.

use axum::Json;
use axum::body::Body;
use axum::http::header;
use axum::response::IntoResponse;
use gatepass_tokens::{ClientId, DeviceId, TenantId, Timestamp, UserId};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{Entry, Event, search};
use crate::access::Admin;
use crate::db::{Db, Page, Paging, Query, sql, text_enum};
use crate::error::{Error, Result};
use crate::http::{Options, Params, Routes, text};

const COLUMNS: [&str; 9] =
    ["created_at", "event", "actor", "address", "user_id", "client_id", "device_id", "details", "audit_id"];

/// An export that is not being read holds about this many rows in memory.
const EXPORT_PAGE: u32 = 200;

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(list)).routes(routes!(export))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct Filter {
    /// Part of an event's name, or a whole ID, IP address or user's email.
    search: Option<String>,
    event: Option<String>,
    actor: Option<String>,
    address: Option<String>,
    user_id: Option<UserId>,
    client_id: Option<ClientId>,
    device_id: Option<DeviceId>,
    /// From this time on. A date means its midnight in UTC.
    since: Option<Timestamp>,
    /// Before this time.
    until: Option<Timestamp>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Export {
    /// `csv` by default.
    #[param(inline)]
    format: Option<Format>,
}

text_enum!(Format { Csv = "csv", JsonLines = "jsonl", });

impl Filter {
    /// The rows wanted are those that any of these gives.
    async fn queries(&self, tenant_id: &TenantId, db: &Db) -> Result<Vec<Query>> {
        let Some(typed) = text("search", self.search.as_ref(), 254)? else { return Ok(vec![self.query(tenant_id)]) };
        let meanings = search::meanings(&typed, tenant_id, db).await?.into_iter();
        Ok(meanings.map(|(condition, value)| self.query(tenant_id).filter(condition, Some(value))).collect())
    }

    fn query(&self, tenant_id: &TenantId) -> Query {
        sql!("SELECT * FROM audit WHERE tenant_id = $1", tenant_id)
            .filter(" AND event = ?", self.event.as_ref())
            .filter(" AND actor = ?", self.actor.as_ref())
            .filter(" AND address = ?", self.address.as_ref())
            .filter(" AND user_id = ?", self.user_id.as_ref())
            .filter(" AND client_id = ?", self.client_id.as_ref())
            .filter(" AND device_id = ?", self.device_id.as_ref())
            .filter(" AND created_at >= ?", self.since)
            .filter(" AND created_at < ?", self.until)
    }
}

/// List audit events
#[utoipa::path(get, path = "/v1/audit", tag = "Audit", params(Filter, Paging), responses((status = 200, description = "OK", body = Page<Entry>)))]
async fn list(
    admin: Admin,
    Options(filter): Options<Filter>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<Entry>>> {
    let db = &admin.call.app.db;
    Ok(Json(Page::of_any(filter.queries(&admin.tenant.tenant_id, db).await?, &paging, db).await?))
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
    let queries = filter.queries(&admin.tenant.tenant_id, &admin.call.app.db).await?;
    admin.call.record(&admin.tenant, Event::new("audit.exported")).await?;
    let name = format!(r#"attachment; filename="audit-{}.{}""#, admin.tenant.tenant_id, format.as_str());
    let kind = if format == Format::Csv { "text/csv; charset=utf-8" } else { "application/x-ndjson" };

    let first = Paging { limit: Some(EXPORT_PAGE), cursor: None };
    let pages = futures_util::stream::try_unfold(Some(first), move |paging| {
        let (queries, db) = (queries.clone(), admin.call.app.db.clone());
        async move {
            let Some(paging) = paging else { return Ok::<_, Error>(None) };
            let page: Page<Entry> = Page::of_any(queries, &paging, &db).await?;
            let bytes = match format {
                Format::Csv => csv_rows(&page.items, paging.cursor.is_none())?,
                Format::JsonLines => json_lines(&page.items)?,
            };
            Ok(Some((bytes, page.next_cursor.map(|cursor| Paging { cursor: Some(cursor), ..paging }))))
        }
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
