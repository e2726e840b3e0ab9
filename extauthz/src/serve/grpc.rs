//! `envoy.service.auth.v3.Authorization/Check`, and gRPC health.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::sync::CancellationToken;
use tonic::Status;
use tonic::codec::{BufferSettings, Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::codegen::{BoxFuture, Service};
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

use super::wire::{self, Check};
use crate::Gateway;

const SERVICE: &str = "envoy.service.auth.v3.Authorization";
const CHECK: &str = "/envoy.service.auth.v3.Authorization/Check";
const MAX_MESSAGE_BYTES: usize = 1 << 20;
const MAX_STREAMS: u32 = 8192;

pub(super) async fn serve(
    io: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    gateway: Arc<Gateway>,
    health: Health,
    closing: CancellationToken,
) -> anyhow::Result<()> {
    let service = hyper::service::service_fn(move |request: http::Request<Incoming>| {
        let checker = Checker(gateway.clone());
        let other = (request.uri().path() != CHECK).then(|| health.server());
        async move {
            if let Some(mut health) = other {
                return health.call(request).await;
            }
            let mut grpc = tonic::server::Grpc::new(Raw).max_decoding_message_size(MAX_MESSAGE_BYTES);
            Ok::<_, Infallible>(grpc.unary(checker, request).await)
        }
    });
    let mut builder = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
    // Envoy resets a stream whenever its own caller goes away, which is no attack.
    builder.max_concurrent_streams(MAX_STREAMS).max_pending_accept_reset_streams(MAX_STREAMS as usize);
    let mut connection = pin!(builder.auto_date_header(false).serve_connection(TokioIo::new(io), service));
    if let Some(outcome) = closing.run_until_cancelled(connection.as_mut()).await {
        return Ok(outcome?);
    }
    connection.as_mut().graceful_shutdown();
    Ok(connection.await?)
}

struct Checker(Arc<Gateway>);

impl Service<tonic::Request<Bytes>> for Checker {
    type Response = tonic::Response<Vec<u8>>;
    type Error = Status;
    type Future = BoxFuture<Self::Response, Status>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, message: tonic::Request<Bytes>) -> Self::Future {
        let gateway = self.0.clone();
        Box::pin(async move {
            let (message, mut reply) = (message.into_inner(), Vec::with_capacity(512));
            // A gRPC error would follow Envoy's `failure_mode_allow`, so even a broken message gets a refusal.
            match Check::read(&message) {
                Some(check) => wire::write(&gateway.check(&check.request()).await, &check, &mut reply),
                None => wire::write(&Err(wire::UNREADABLE), &Check::default(), &mut reply),
            }
            Ok(tonic::Response::new(reply))
        })
    }
}

/// Hands messages through as bytes.
struct Raw;

impl Codec for Raw {
    type Encode = Vec<u8>;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Raw {
    type Item = Vec<u8>;
    type Error = Status;

    fn encode(&mut self, message: Vec<u8>, out: &mut EncodeBuf<'_>) -> Result<(), Status> {
        out.put_slice(&message);
        Ok(())
    }

    fn buffer_settings(&self) -> BufferSettings {
        BufferSettings::new(768, 32 * 1024)
    }
}

impl Decoder for Raw {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, message: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(message.copy_to_bytes(message.remaining())))
    }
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
