//! Accepting connections and serving HTTP on them, within the limits.

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderValue, Request, header};
use axum::response::{IntoResponse, Response};
use gatepass_certs::Certificate;
use gatepass_flows::{App, LimitError};
use gatepass_platform::Fault;
use gatepass_platform::limiter::{Full, Limiter, Permit};
use hyper::body::Incoming;
use hyper::service::Service as _;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tracing::Instrument as _;

use super::observe::Observation;
use super::{Serving, aliases};
use crate::error::{Error, Result};
use crate::http::{Peer, Shared};

const MAX_HEAD_BYTES: usize = 64 * 1024;
const FIRST_HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// For a later request's head, and so for an idle connection. Longer than the 60 s after which proxies close theirs.
const HEAD_TIMEOUT: Duration = Duration::from_secs(75);
/// For a peer that has vanished or stopped reading.
const SEND_TIMEOUT: Duration = Duration::from_secs(60);
/// Served however busy the issuer is, or it would be restarted for being busy.
const PROBES: [&str; 3] = ["/healthz", "/readyz", "/metrics"];
/// Takes as long as its file is large.
const UNTIMED: &str = "/v1/users/import";

/// Runs `handle` for each connection, until the issuer closes. Those beyond the limit wait in the kernel's queue.
pub(super) async fn accept<F>(app: Arc<App>, listener: TcpListener, handle: impl Fn(TcpStream, IpAddr) -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    let size = app.settings.limits.connections;
    let (turns, limiter) = (Arc::new(Semaphore::new(size)), Limiter::new(size));
    let next = || async { (turns.clone().acquire_owned().await, listener.accept().await) };
    while let Some((turn, accepted)) = app.closing.run_until_cancelled(next()).await {
        match accepted {
            Ok((stream, peer)) => {
                let Ok(permit) = limiter.acquire(peer.ip(), app.settings.trusted_proxies.contains(peer.ip())) else {
                    app.metrics.shed.inc();
                    continue;
                };
                let _ = stream.set_nodelay(true);
                #[cfg(target_os = "linux")]
                let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(SEND_TIMEOUT));
                let connection = handle(stream, peer.ip());
                app.tasks.spawn(async move {
                    connection.await;
                    drop((permit, turn));
                });
            }
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

/// `mtls` is `None` on any listener but the devices', and there holds the client's certificate, if it sent one.
pub(super) async fn serve(
    serving: Arc<Serving>,
    router: Router,
    io: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    address: IpAddr,
    mtls: Option<Option<Certificate>>,
) {
    let peer = Peer { address, direct: mtls.is_some(), certificate: mtls.flatten().map(Arc::new) };
    let (router, spoke) = (TowerToHyperService::new(router), Arc::new(AtomicBool::new(false)));
    let (closing, heard) = (serving.shared.app.closing.clone(), spoke.clone());
    let service = hyper::service::service_fn(move |mut request: Request<Incoming>| {
        heard.store(true, Ordering::Relaxed);
        if let Some(uri) = aliases::resolve(request.uri()) {
            *request.uri_mut() = uri;
        }
        let (serving, app) = (serving.clone(), serving.shared.app.clone());
        let caller = peer.caller(&app, request.headers());
        let observation = Observation::start(serving.traces.is_some(), request.method(), request.headers(), caller);
        let limit = if request.uri().path() == UNTIMED { Duration::MAX } else { app.settings.limits.request_timeout.0 };
        let permit = admit(&serving.shared, request.uri().path(), caller);
        let only_reads = request.method().is_safe();
        request.extensions_mut().insert(peer.clone());
        let handler = permit.map(|permit| {
            let work = router.call(request).instrument(observation.span());
            // In a task of its own, a handler runs to its end even if the caller hangs up or the time runs out.
            app.tasks.spawn(async move { (work.await, permit).0 })
        });
        async move {
            let answer = async {
                let late = |_| {
                    Fault::unavailable("the request took too long, and may still take effect", "limits.request_timeout")
                };
                let Ok(response) =
                    tokio::time::timeout(limit, handler?).await.map_err(late)?.map_err(Error::internal)?;
                // The reply to a change is never withheld, since the change has happened.
                if only_reads { serving.unsent.admit(response).await } else { Ok(response) }
            };
            let answer = answer.await;
            let mut response = guarded(observation.span().in_scope(|| answer.into_response()));
            observation.finish(&app, serving.traces.as_ref(), &mut response);
            Ok::<_, Infallible>(response)
        }
    });
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD_BYTES);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(io), service));
    let silent = async {
        tokio::time::sleep(FIRST_HEAD_TIMEOUT).await;
        if spoke.load(Ordering::Relaxed) {
            std::future::pending::<()>().await;
        }
    };
    tokio::select! {
        biased;
        _ = connection.as_mut() => {}
        () = silent => {}
        () = closing.cancelled() => {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }
}

fn admit(Shared { app, in_flight, .. }: &Shared, path: &str, caller: IpAddr) -> Result<Option<Permit>> {
    if PROBES.contains(&path) {
        return Ok(None);
    }
    in_flight.acquire(caller, app.settings.trusted_proxies.contains(caller)).map(Some).map_err(|full| {
        app.metrics.shed.inc();
        match full {
            Full::ForAddress => {
                LimitError::Exceeded { what: "requests at once from this address", retry_after: Duration::from_secs(1) }
                    .into()
            }
            Full::ForAll => Error::unavailable("the issuer is overloaded; try again"),
        }
    })
}

fn guarded(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
