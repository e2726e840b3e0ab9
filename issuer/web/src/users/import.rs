//! `POST /v1/users/import`: users from another system, with their bcrypt hashes.

use axum::Json;
use axum::body::Body;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use gatepass_flows::access::Staff;
use gatepass_flows::users::import::{ImportError, ImportReport, Update, Upload};
use serde::Deserialize;
use serde_json::json;
use utoipa::IntoParams;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Options, Routes};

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

/// Import users
///
/// The body is CSV or JSON Lines. A bad row is reported and the others are imported, so the same file can be sent
/// again. With `Accept: application/x-ndjson` the reply is a stream of `error` and `progress` lines, then `done`.
#[utoipa::path(post, path = "/v1/users/import", tag = "Users", params(ImportOptions), request_body(content(("text/csv"), ("application/x-ndjson"))), responses((status = 200, description = "OK", body = ImportReport)))]
async fn import(
    staff: Staff,
    Options(options): Options<ImportOptions>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response> {
    let (dry_run, encoding) = (options.dry_run.unwrap_or(false), options.encoding.as_deref());
    let upload = Upload::receive(staff, dry_run, encoding, body.into_data_stream()).await?;
    let accept = headers.get(header::ACCEPT).and_then(|accept| accept.to_str().ok());
    if !accept.is_some_and(|accept| accept.contains("ndjson")) {
        return Ok(Json(upload.import().await?).into_response());
    }
    let mut updates = upload.import_in_background();
    let lines = futures_util::stream::poll_fn(move |context| updates.poll_recv(context)).map(line).map(Ok::<_, Error>);
    Ok(([(header::CONTENT_TYPE, "application/x-ndjson")], Body::from_stream(lines)).into_response())
}

fn line(update: Update) -> String {
    let object = match update {
        Update::Rejected(error) => json!({ "error": error }),
        Update::Progress { rows, created, failed } => {
            json!({ "progress": { "rows": rows, "created": created, "failed": failed } })
        }
        Update::Ended(Ok(report)) => json!({ "done": report }),
        Update::Ended(Err(error)) => json!({ "error": { "row": null, "error": Error::from(error).description } }),
    };
    format!("{object}\n")
}

impl From<ImportError> for Error {
    fn from(error: ImportError) -> Self {
        match error {
            ImportError::TooLarge(_) => Self::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", error),
            ImportError::Limit(error) => error.into(),
            ImportError::Invalid(error) => error.into(),
            ImportError::Fault(error) => error.into(),
        }
    }
}
