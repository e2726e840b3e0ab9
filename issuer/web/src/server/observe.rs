//! What an operator sees of each request: a line in the log, metrics and a trace. None holds a path's IDs or a query.

use std::net::IpAddr;
use std::time::{Instant, SystemTime};

use axum::extract::MatchedPath;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method};
use axum::response::Response;
use gatepass_flows::App;
use gatepass_platform::secrets::new_id;
use gatepass_platform::settings::RequestLog;

use super::traces::Traces;
use crate::error::ErrorCode;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const MAX_REQUEST_ID: usize = 128;
const METHODS: [&str; 7] = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];

/// One request, from its head to its reply's.
pub(crate) struct Observation {
    pub(super) id: String,
    pub(super) method: &'static str,
    address: IpAddr,
    started: Instant,
    pub(super) trace: Option<(opentelemetry::Context, SystemTime)>,
}

impl Observation {
    #[expect(clippy::disallowed_methods, reason = "a span is dated by the real clock, to the nanosecond")]
    pub(crate) fn start(traced: bool, method: &Method, headers: &HeaderMap, address: IpAddr) -> Self {
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:=".contains(&byte);
        let given = headers.get(REQUEST_ID).and_then(|id| id.to_str().ok());
        let given = given.filter(|id| (1..=MAX_REQUEST_ID).contains(&id.len()) && id.bytes().all(plain));
        Self {
            id: given.map_or_else(|| new_id("req_"), str::to_owned),
            method: METHODS.into_iter().find(|known| method == known).unwrap_or("_OTHER"),
            address,
            started: Instant::now(),
            trace: traced.then(|| (Traces::parent(headers), SystemTime::now())),
        }
    }

    /// Puts the ID on whatever the request's handler logs.
    pub(crate) fn span(&self) -> tracing::Span {
        tracing::error_span!("request", request_id = self.id)
    }

    pub(crate) fn finish(self, app: &App, traces: Option<&Traces>, response: &mut Response) {
        let (status, elapsed) = (response.status(), self.started.elapsed());
        let route = response.extensions().get::<MatchedPath>().map_or("none", MatchedPath::as_str);
        let error = response.extensions().get::<ErrorCode>().map(|code| code.0);
        app.metrics.count(route, self.method, status.as_str(), elapsed);
        let refused = status.is_client_error() || status.is_server_error();
        let routine = matches!(route, "/healthz" | "/readyz" | "/metrics") && !refused;
        if !routine
            && (app.settings.request_log == RequestLog::All
                || (app.settings.request_log == RequestLog::Refusals && refused))
        {
            let (request_id, ms) = (&*self.id, elapsed.as_micros() as f64 / 1000.0);
            tracing::info!(request_id, method = self.method, route, status = status.as_u16(), error, ms, address = %self.address, "answered");
        }
        if let Some(traces) = traces.filter(|_| !routine) {
            traces.record(&self, route, status);
        }
        if let Ok(id) = HeaderValue::try_from(self.id) {
            response.headers_mut().insert(REQUEST_ID, id);
        }
    }
}
