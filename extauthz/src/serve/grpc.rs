//! `envoy.service.auth.v3.Authorization/Check`, and gRPC health.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::{BufMut, Bytes};
use envoy_types::pb::envoy::service::auth::v3::CheckResponse;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue, Response};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use prost::Message as _;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::sync::CancellationToken;
use tonic::body::Body;
use tonic::codegen::Service;
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

use super::message::{self, Message, PREFIX_BYTES};
use super::reply;
use super::wire::{self, Check};
use crate::gateway::Gateway;
use crate::model::{Refusal, Request};

const SERVICE: &str = "envoy.service.auth.v3.Authorization";
const CHECK: &str = "/envoy.service.auth.v3.Authorization/Check";
const MAX_STREAMS: u32 = 8192;
/// Envoy can copy a caller's headers, such as those for tracing, into the call's own. It takes 60 KiB of them.
const MAX_METADATA_BYTES: u32 = 128 * 1024;

pub(super) async fn serve(
    io: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    gateway: Arc<Gateway>,
    health: Health,
    closing: CancellationToken,
) -> anyhow::Result<()> {
    let service = hyper::service::service_fn(move |request: http::Request<Incoming>| {
        let gateway = gateway.clone();
        let other = (request.uri().path() != CHECK).then(|| health.server());
        async move {
            match other {
                Some(mut health) => health.call(request).await,
                None => Ok(check(&gateway, request.into_body()).await),
            }
        }
    });
    let mut builder = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
    // Envoy resets a stream whenever its own caller goes away, which is no attack.
    builder.max_concurrent_streams(MAX_STREAMS).max_pending_accept_reset_streams(MAX_STREAMS as usize);
    // What is still on its way when a check is refused as too large must not count against the connection either.
    builder.max_local_error_reset_streams(None).max_header_list_size(MAX_METADATA_BYTES);
    let mut connection = pin!(builder.auto_date_header(false).serve_connection(TokioIo::new(io), service));
    if let Some(outcome) = closing.run_until_cancelled(connection.as_mut()).await {
        return Ok(outcome?);
    }
    connection.as_mut().graceful_shutdown();
    Ok(connection.await?)
}

async fn check(gateway: &Gateway, mut body: Incoming) -> Response<Body> {
    let Some(message) = message::receive(&mut body).await else {
        return tonic::Status::cancelled("the call was reset").into_http();
    };
    let reply = decide(gateway, message).await.unwrap_or_else(|refusal| {
        let unread = Request::default();
        reply::to(&unread, &Err(gateway.deny(refusal, &unread)))
    });
    respond(&reply)
}

/// An error is the refusal of a message that never reached the engine.
async fn decide(gateway: &Gateway, message: Result<Message, Refusal>) -> Result<CheckResponse, Refusal> {
    let message = message?;
    let check = Check::read(&message.bytes).ok_or(wire::UNREADABLE)?;
    let request = check.request();
    Ok(reply::to(&request, &gateway.authorize(&request).await))
}

fn respond(reply: &CheckResponse) -> Response<Body> {
    let length = reply.encoded_len();
    let mut message = Vec::with_capacity(PREFIX_BYTES + length);
    message.put_u8(0);
    message.put_u32(length as u32);
    reply.encode_raw(&mut message);
    let trailers = HeaderMap::from_iter([(HeaderName::from_static("grpc-status"), HeaderValue::from_static("0"))]);
    let body = Full::new(Bytes::from(message)).with_trailers(std::future::ready(Some(Ok(trailers))));
    let mut response = Response::new(Body::new(body));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    response
}

/// Reports readiness as gRPC health, for the whole server and for the service by name.
#[derive(Clone)]
pub(super) struct Health(HealthReporter);

impl Health {
    pub(super) async fn watch(gateway: &Arc<Gateway>) -> Self {
        let health = Self(HealthReporter::new());
        let mut ready = health.update(gateway).await;
        let (watcher, gateway) = (health.clone(), gateway.clone());
        tokio::spawn(async move {
            while !ready {
                tokio::time::sleep(Duration::from_millis(10)).await;
                ready = gateway.is_ready() && watcher.update(&gateway).await;
            }
            tracing::info!("ready");
        });
        health
    }

    pub(super) async fn update(&self, gateway: &Gateway) -> bool {
        let ready = gateway.is_ready();
        for service in ["", SERVICE] {
            let status = if ready { ServingStatus::Serving } else { ServingStatus::NotServing };
            self.0.set_service_status(service, status).await;
        }
        ready
    }

    fn server(&self) -> HealthServer<HealthService> {
        HealthServer::new(HealthService::from_health_reporter(self.0.clone()))
    }
}
