//! One request on its way through the engine.

use std::cell::RefCell;
use std::collections::HashSet;
use std::hash::Hash as _;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use gatepass_extauthz::{CheckResult, Denial, Fetched, Headers, JoinedHeaders, Need, Reason, Request};
use siphasher::sip128::{Hasher128 as _, SipHasher13};

use crate::abi::{Attribute, Stream, Waker};
use crate::background::Background;
use crate::forwarded;

/// That of ext_authz, so that an access log reads the same in both modes.
const METADATA: &str = "envoy.filters.http.ext_authz";
/// Each worker remembers this many certificates that matched their connection, by a keyed digest of both.
const MAX_MATCHED: usize = 50_000;

pub(crate) struct Filter<'c> {
    background: &'c Background,
    paused: Option<Paused>,
}

pub(crate) enum Outcome {
    Pass,
    Pause,
    Refuse(Denial),
}

/// A request that waits for a fetch. Dropping it, as when the caller hangs up, ends the wait.
struct Paused {
    started: Instant,
    task: tokio::task::AbortHandle,
    shared: Arc<Mutex<(Option<Waker>, Option<Fetched>)>>,
}

impl<'c> Filter<'c> {
    pub(crate) fn new(background: &'c Background) -> Self {
        Self { background, paused: None }
    }

    pub(crate) fn start(&mut self, stream: &mut Stream) -> Outcome {
        let (started, gateway) = (Instant::now(), &self.background.gateway);
        let check =
            |request: Request<'_>, stream: &Stream| gateway.authorize_now(&request, &|| address(stream), started);
        decide(stream, self.background, check).unwrap_or_else(|need| {
            self.paused = Some(Paused::until(need, self.background, stream.waker(), started));
            Outcome::Pause
        })
    }

    pub(crate) fn resume(&mut self, stream: &mut Stream) -> Outcome {
        let Some(paused) = self.paused.take() else { return Outcome::Pause };
        let fetched = paused.shared.lock().unwrap_or_else(PoisonError::into_inner).1;
        let Some(fetched) = fetched else { return Outcome::panicked() };
        let check = |mut request: Request<'_>, stream: &Stream| {
            request.address = address(stream);
            Ok(self.background.gateway.authorize_after(fetched, &request, paused.started))
        };
        decide(stream, self.background, check).unwrap_or_else(|_| Outcome::panicked())
    }
}

impl Outcome {
    pub(crate) fn panicked() -> Self {
        Self::Refuse(Denial::new(Reason::NotReady.because("the gateway failed while deciding"), &Request::default()))
    }

    /// Sends the refusal, if it is one. Returns whether the request goes on.
    pub(crate) fn finish(self, stream: &mut Stream) -> bool {
        if let Self::Refuse(denial) = &self {
            stream.set_metadata(METADATA, "reason", denial.refusal().reason().as_str());
            let mut headers = denial.headers();
            // Without this header, Envoy answers a gRPC call with the status OK.
            if may_be_grpc(stream) {
                headers.push(("grpc-status", grpc_status(denial.status()).to_owned()));
            }
            stream.respond(denial.status(), &headers, &denial.body(), "gatepass_refused");
        }
        matches!(self, Self::Pass)
    }
}

/// gRPC requires `te` too, which is still there if an earlier filter has changed the content type.
fn may_be_grpc(stream: &Stream) -> bool {
    stream
        .headers()
        .any(|(name, value)| name == b"te" || (name == b"content-type" && value.starts_with(b"application/grpc")))
}

/// gRPC's own mapping from HTTP, which Envoy applies to the sidecar's refusals.
fn grpc_status(http_status: u16) -> &'static str {
    const UNKNOWN: &str = "2";
    const PERMISSION_DENIED: &str = "7";
    const UNIMPLEMENTED: &str = "12";
    const INTERNAL: &str = "13";
    const UNAVAILABLE: &str = "14";
    const UNAUTHENTICATED: &str = "16";
    match http_status {
        400 => INTERNAL,
        401 => UNAUTHENTICATED,
        403 => PERMISSION_DENIED,
        404 => UNIMPLEMENTED,
        429 | 502..=504 => UNAVAILABLE,
        _ => UNKNOWN,
    }
}

impl Paused {
    fn until(need: Need, background: &Background, waker: Waker, started: Instant) -> Self {
        let shared = Arc::new(Mutex::new((Some(waker), None)));
        let theirs = shared.clone();
        let task = background.runtime.spawn(async move {
            let fetched = need.fetch().await;
            let mut shared = theirs.lock().unwrap_or_else(PoisonError::into_inner);
            shared.1 = Some(fetched);
            shared.0.iter().for_each(Waker::wake);
        });
        Self { started, task: task.abort_handle(), shared }
    }
}

impl Drop for Paused {
    fn drop(&mut self) {
        // Under the lock, so that the other thread never touches a stream that Envoy is taking down.
        self.shared.lock().unwrap_or_else(PoisonError::into_inner).0 = None;
        self.task.abort();
    }
}

fn decide(
    stream: &mut Stream,
    background: &Background,
    check: impl FnOnce(Request<'_>, &Stream) -> Result<CheckResult, Need>,
) -> Result<Outcome, Need> {
    let mut request = Request::default();
    let (mut joined, mut forwarded) = (JoinedHeaders::default(), None);
    let headers: Vec<_> = stream.headers().collect();
    request.headers = Headers::complete(&headers);
    for &(name, value) in &headers {
        match name {
            b":method" => request.method = value,
            b":authority" => request.host = value,
            b":path" => request.path = value,
            b"x-forwarded-client-cert" => forwarded = Some(value),
            #[cfg(debug_assertions)]
            #[expect(clippy::panic, reason = "lets a test show that Envoy survives one; release builds lack it")]
            b"x-gatepass-debug-panic" => panic!("a request asked for a panic"),
            _ => _ = joined.add(name, value),
        }
    }
    // Read even if the settings name no route, since a name that they lack must refuse the request.
    request.route = stream.route_metadata("gatepass", "route");
    // A connection whose certificate was not forwarded is refused like one whose certificate cannot be read.
    let sha256 = stream.attribute(Attribute::PeerCertificateSha256).filter(|sha256| !sha256.is_empty());
    request.certificate =
        sha256.map(|sha256| forwarded.and_then(|header| connections_own(header, sha256, background)).unwrap_or(b"-"));

    let request = joined.onto(request);
    let caller = match check(request, stream)? {
        Ok(caller) => caller,
        Err(denial) => return Ok(Outcome::Refuse(denial)),
    };
    let changes = caller.changes(&request);
    let sent = headers.iter().map(|(name, _)| *name);
    let forged: Vec<_> = sent.filter(|name| caller.is_identity_header(name)).map(<[u8]>::to_vec).collect();
    forged.iter().for_each(|name| stream.set_header(name, None));
    caller.headers().for_each(|(name, value)| stream.set_header(name.as_bytes(), Some(value)));
    changes.target.iter().for_each(|target| stream.set_header(b":path", Some(target)));
    changes.cookie.iter().for_each(|cookie| stream.set_header(b"cookie", Some(cookie)));
    changes.removed.iter().for_each(|name| stream.set_header(name.as_bytes(), None));
    caller.metadata().for_each(|(key, value)| stream.set_metadata(METADATA, key, value));
    Ok(Outcome::Pass)
}

fn address(stream: &Stream) -> Option<IpAddr> {
    let text = std::str::from_utf8(stream.attribute(Attribute::SourceAddress)?).ok()?;
    text.parse::<SocketAddr>().ok().map(|address| address.ip())
}

/// The last `Cert` of `x-forwarded-client-cert`, if it is the connection's. Certificates are public, so a caller could
/// put any device's in that header wherever Envoy is set to keep it.
fn connections_own<'h>(header: &'h [u8], sha256_hex: &[u8], background: &Background) -> Option<&'h [u8]> {
    thread_local!(static MATCHED: RefCell<HashSet<u128>> = RefCell::default());

    let encoded = forwarded::last_certificate(header)?;
    let mut hasher = SipHasher13::new_with_key(&background.digest_key);
    (encoded, sha256_hex).hash(&mut hasher);
    let pair = hasher.finish128().as_u128();
    MATCHED.with_borrow_mut(|matched| {
        if !matched.contains(&pair) {
            if !forwarded::has_digest(encoded, sha256_hex) {
                return None;
            }
            if matched.len() >= MAX_MATCHED {
                matched.clear();
            }
            matched.insert(pair);
        }
        Some(encoded.as_bytes())
    })
}
