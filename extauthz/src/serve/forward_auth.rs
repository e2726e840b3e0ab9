//! Forward-auth for nginx, Caddy and their like: 200 with the identity headers, or the refusal.

use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, Response};
use hyper::body::Incoming;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;

use crate::engine::CheckResult;
use crate::gateway::Gateway;
use crate::model::{Headers, JoinedHeaders, Reason, Refusal, Request};

const MAX_HEAD_BYTES: usize = 128 * 1024;
/// Longer than proxies keep an idle connection, so that they close it first.
const IDLE_TIMEOUT: Duration = Duration::from_secs(300);
/// Proxies cannot tell an empty header from none.
const NO_COOKIE: &str = "-";

pub(super) async fn serve(io: TcpStream, gateway: Arc<Gateway>, closing: CancellationToken) -> anyhow::Result<()> {
    let peer = io.peer_addr()?.ip();
    let service = hyper::service::service_fn(move |request: http::Request<Incoming>| {
        let gateway = gateway.clone();
        async move { check(&gateway, request.headers(), peer).await }
    });
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(IDLE_TIMEOUT).max_buf_size(MAX_HEAD_BYTES);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(io), service));
    if let Some(outcome) = closing.run_until_cancelled(connection.as_mut()).await {
        return Ok(outcome?);
    }
    connection.as_mut().graceful_shutdown();
    Ok(connection.await?)
}

async fn check(gateway: &Gateway, headers: &HeaderMap, peer: IpAddr) -> http::Result<Response<String>> {
    let rules = gateway.engine().trust.load().rules.clone();
    let proxies = &rules.forward_auth.trusted_proxies;
    let certificate_header = rules.forward_auth.certificate_header.as_deref().filter(|_| proxies.contains(peer));
    let list: Vec<_> = headers.iter().map(|(name, value)| (name.as_str().as_bytes(), value.as_bytes())).collect();
    let joined = JoinedHeaders::of(&list);

    let mut request = joined.onto(Request { address: Some(peer), forward_auth: true, ..Request::default() });
    request.headers = Headers::complete(&list);
    let mut describe = || {
        let missing = Reason::AmbiguousPath.because("the proxy must send X-Forwarded-Uri and X-Forwarded-Method");
        request.path = agreed(headers, &["x-forwarded-uri", "x-original-uri"])?.ok_or(missing)?;
        request.method = agreed(headers, &["x-forwarded-method", "x-original-method"])?.ok_or(missing)?;
        request.host = agreed(headers, &["x-forwarded-host"])?.or(agreed(headers, &["host"])?).unwrap_or_default();
        request.certificate = agreed(headers, certificate_header.as_slice())?;
        Ok(())
    };
    let result = match describe() {
        Ok(()) => gateway.authorize(&request).await,
        Err(refusal) => Err(gateway.deny(refusal, &request)),
    };
    respond(&request, &result)
}

/// The value of headers that mean one thing. A proxy sets one of them, and a caller may have sent another.
fn agreed<'h>(headers: &'h HeaderMap, names: &[&str]) -> Result<Option<&'h [u8]>, Refusal> {
    let mut values = names.iter().flat_map(|name| headers.get_all(*name)).map(|value| value.as_bytes());
    let first = values.next();
    match values.all(|other| Some(other) == first) {
        true => Ok(first),
        false => Err(Reason::AmbiguousPath.because("the forwarded headers disagree about the request")),
    }
}

fn respond(request: &Request<'_>, result: &CheckResult) -> http::Result<Response<String>> {
    match result {
        Ok(caller) => {
            // The proxy's own configuration must act on these.
            let changes = caller.changes(request);
            let changes = [
                ("x-gatepass-uri", changes.target.as_deref()),
                ("x-gatepass-forward-token", changes.withholds_token.then_some("false")),
                (
                    "x-gatepass-cookie",
                    changes.cookie.as_deref().map(|others| if others.is_empty() { NO_COOKIE } else { others }),
                ),
            ];
            // Absent headers are sent empty, so that a proxy which copies them overwrites the caller's.
            let identity = caller.headers().chain(caller.absent_headers().map(|name| (name, "")));
            let headers = identity.chain(changes.into_iter().filter_map(|(name, value)| Some((name, value?))));
            let response = headers.fold(Response::builder(), |response, (name, value)| response.header(name, value));
            response.body(String::new())
        }
        Err(denial) => {
            // nginx drops the body and knows only 401 and 403, so both go in headers too.
            let copies = [("x-gatepass-status", denial.status().to_string()), ("x-gatepass-refusal", denial.body())];
            let headers = denial.headers().into_iter().chain(copies);
            let response = headers.fold(Response::builder(), |response, (name, value)| response.header(name, value));
            response.status(denial.status()).body(denial.body())
        }
    }
}
