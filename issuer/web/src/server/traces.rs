//! One span for each request, sent to a collector over OTLP/HTTP. A collector that is slow or down costs only spans.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::http::{self, HeaderMap, StatusCode};
use bytes::Bytes;
use opentelemetry::propagation::TextMapPropagator as _;
use opentelemetry::trace::{Span as _, SpanKind, Status, Tracer as _, TracerProvider as _};
use opentelemetry::{Context, KeyValue};
use opentelemetry_http::{HeaderExtractor, HttpClient, HttpError};
use opentelemetry_otlp::{SpanExporter, WithExportConfig as _, WithHttpConfig as _};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider};
use tokio::runtime::Handle;
use url::Url;

use super::observe::Observation;

const PATH: &str = "/v1/traces";
const TIMEOUT: Duration = Duration::from_secs(10);
const LAST_FLUSH: Duration = Duration::from_secs(3);

pub(crate) struct Traces {
    provider: SdkTracerProvider,
    tracer: SdkTracer,
}

/// Sends on the issuer's runtime, since the exporter's own thread has none.
#[derive(Debug)]
struct Sender {
    client: reqwest::Client,
    runtime: Handle,
    failing: AtomicBool,
}

impl Traces {
    pub(crate) fn start(collector: &Url) -> anyhow::Result<Self> {
        let client = reqwest::Client::builder().timeout(TIMEOUT);
        let client = if collector.scheme() == "https" { client } else { client.no_proxy().tls_certs_only([]) };
        let sender = Sender { client: client.build()?, runtime: Handle::current(), failing: AtomicBool::new(false) };
        let endpoint = format!("{}{PATH}", collector.as_str().trim_end_matches('/').trim_end_matches(PATH));
        let exporter = SpanExporter::builder().with_http().with_http_client(sender).with_endpoint(endpoint).build()?;
        let name = std::env::var("OTEL_SERVICE_NAME").unwrap_or_else(|_| "gatepass-issuer".to_owned());
        let resource = Resource::builder().with_service_name(name).build();
        let provider = SdkTracerProvider::builder().with_resource(resource).with_batch_exporter(exporter).build();
        Ok(Self { tracer: provider.tracer("gatepass"), provider })
    }

    /// From W3C's `traceparent`.
    pub(super) fn parent(headers: &HeaderMap) -> Context {
        TraceContextPropagator::new().extract_with_context(&Context::new(), &HeaderExtractor(headers))
    }

    pub(super) fn record(&self, request: &Observation, route: &str, status: StatusCode) {
        let Some((parent, started)) = &request.trace else { return };
        let attributes = [
            KeyValue::new("http.request.method", request.method),
            KeyValue::new("http.route", route.to_owned()),
            KeyValue::new("http.response.status_code", i64::from(status.as_u16())),
            KeyValue::new("gatepass.request_id", request.id.clone()),
        ];
        let builder = self.tracer.span_builder(format!("{} {route}", request.method)).with_kind(SpanKind::Server);
        let mut span =
            builder.with_start_time(*started).with_attributes(attributes).start_with_context(&self.tracer, parent);
        if status.is_server_error() {
            span.set_status(Status::error(""));
        }
        span.end();
    }

    /// Sends what is waiting.
    pub(crate) async fn stop(&self) {
        let provider = self.provider.clone();
        let _ = tokio::task::spawn_blocking(move || provider.shutdown_with_timeout(LAST_FLUSH)).await;
    }
}

#[async_trait::async_trait]
impl HttpClient for Sender {
    async fn send_bytes(&self, request: http::Request<Bytes>) -> Result<http::Response<Bytes>, HttpError> {
        let (client, request) = (self.client.clone(), reqwest::Request::try_from(request)?);
        let sent = self.runtime.spawn(async move { client.execute(request).await?.error_for_status() }).await?;
        let sent = sent.map_err(reqwest::Error::without_url);
        if let (false, Err(error)) = (self.failing.swap(sent.is_err(), Ordering::Relaxed), &sent) {
            tracing::warn!("cannot send traces to otlp_url: {error}");
        }
        Ok(http::Response::builder().status(sent?.status()).body(Bytes::new())?)
    }
}
