//! From a request's connection and headers to the [`Call`] that flows are given.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, header};
use gatepass_certs::Certificate;
use gatepass_flows::{App, Call};
use gatepass_platform::messages::Language;

use super::Shared;

/// The other end of a connection.
#[derive(Clone)]
pub(crate) struct Peer {
    pub(crate) address: IpAddr,
    pub(crate) certificate: Option<Arc<Certificate>>,
    /// Whether HTTP came straight from the caller, so that no proxy can have set a header.
    pub(crate) direct: bool,
}

impl Peer {
    pub(crate) fn caller(&self, app: &App, headers: &HeaderMap) -> IpAddr {
        let hops = headers.get_all("x-forwarded-for").into_iter().filter(|_| !self.direct);
        app.settings.trusted_proxies.caller(self.address, hops.map(|value| value.as_bytes()))
    }
}

pub(crate) fn call_of(parts: &Parts, shared: &Shared) -> Call {
    let (mut call, peer) = (Call::new(&shared.app), parts.extensions.get::<Peer>());
    let text = |name| parts.headers.get(name)?.to_str().ok();
    let authority = text(header::HOST).and_then(|host| host.parse::<Authority>().ok());
    call.address = peer.map(|peer| peer.caller(&shared.app, &parts.headers));
    call.certificate = peer.and_then(|peer| peer.certificate.clone());
    call.host = authority.map(|authority| authority.host().trim_end_matches('.').to_ascii_lowercase());
    call.user_agent =
        parts.headers.get(header::USER_AGENT).map(|agent| String::from_utf8_lossy(agent.as_bytes()).into());
    call.language = text(header::ACCEPT_LANGUAGE).and_then(Language::accepted);
    call
}

impl FromRequestParts<Shared> for Call {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, shared: &Shared) -> Result<Self, Infallible> {
        Ok(call_of(parts, shared))
    }
}
