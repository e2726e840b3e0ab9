//! Accepting connections and serving HTTP on them.

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderValue, Request, header};
use axum::response::{IntoResponse, Response};
use gatepass_certs::Certificate;
use hyper::body::Incoming;
use hyper::service::Service as _;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use super::aliases;
use super::call::Peer;
use crate::app::App;
use crate::error::Error;

/// For each listener. Further connections wait in the kernel's queue.
const MAX_CONNECTIONS: usize = 10_000;
const MAX_HEAD_BYTES: usize = 64 * 1024;
/// For a request's head, and so for an idle connection. Longer than the 60 s after which proxies close theirs.
const HEAD_TIMEOUT: Duration = Duration::from_secs(75);

/// Runs `handle` for each connection, until the issuer closes.
pub(crate) async fn accept<F>(app: Arc<App>, listener: TcpListener, handle: impl Fn(TcpStream, IpAddr) -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    let room = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let next = || async { (room.clone().acquire_owned().await, listener.accept().await) };
    while let Some((place, accepted)) = app.closing.run_until_cancelled(next()).await {
        match accepted {
            Ok((stream, peer)) => {
                let _ = stream.set_nodelay(true);
                let connection = handle(stream, peer.ip());
                app.tasks.spawn(async move { (connection.await, place) });
            }
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

/// `tls` is `None` on the plain listener, and else holds the client's certificate, if it sent one.
pub(crate) async fn serve(
    app: Arc<App>,
    router: Router,
    io: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    address: IpAddr,
    tls: Option<Option<Certificate>>,
) {
    let peer = Peer { address, direct: tls.is_some(), certificate: tls.flatten().map(Arc::new) };
    let (router, tasks) = (TowerToHyperService::new(router), app.tasks.clone());
    let service = hyper::service::service_fn(move |mut request: Request<Incoming>| {
        if let Some(uri) = aliases::resolve(request.uri()) {
            *request.uri_mut() = uri;
        }
        request.extensions_mut().insert(peer.clone());
        // In a task of its own, a handler runs to its end even if the caller hangs up.
        let handler = tasks.spawn(router.call(request));
        async move {
            let response =
                handler.await.map_or_else(|panic| Error::internal(panic).into_response(), IntoResponse::into_response);
            Ok::<_, Infallible>(guarded(response))
        }
    });
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD_BYTES);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(io), service));
    if app.closing.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}

fn guarded(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
