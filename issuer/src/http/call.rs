//! The circumstances of one request.

use std::convert::Infallible;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, header};
use gatepass_certs::Certificate;
use gatepass_tokens::Timestamp;

use crate::app::App;

#[derive(Clone)]
pub(crate) struct Call {
    pub(crate) app: Arc<App>,
    pub(crate) now: Timestamp,
    /// `None` for the issuer's own work.
    pub(crate) address: Option<IpAddr>,
    /// The ID of the authenticated user, client or device.
    pub(crate) actor: Option<String>,
    /// The certificate whose key the caller proved. Nothing else about it has been checked.
    pub(crate) certificate: Option<Arc<Certificate>>,
    pub(crate) headers: HeaderMap,
}

/// The other end of a connection.
#[derive(Clone)]
pub(super) struct Peer {
    pub(super) address: IpAddr,
    pub(super) certificate: Option<Arc<Certificate>>,
    /// Whether HTTP came straight from the caller, so that no proxy can have set a header.
    pub(super) direct: bool,
}

impl Call {
    pub(crate) fn of(parts: &Parts, app: &Arc<App>) -> Self {
        let peer = parts.extensions.get::<Peer>();
        let address = peer.map(|peer| {
            let hops = parts.headers.get_all("x-forwarded-for").into_iter().filter(|_| !peer.direct);
            app.settings.trusted_proxies.caller(peer.address, hops.map(|value| value.as_bytes()))
        });
        let certificate = peer.and_then(|peer| peer.certificate.clone());
        Self {
            app: app.clone(),
            now: app.clock.now(),
            address,
            actor: None,
            certificate,
            headers: parts.headers.clone(),
        }
    }

    /// For work that no request asked for.
    pub(crate) fn internal(app: &Arc<App>) -> Self {
        let actor = Some("gatepass".to_owned());
        Self {
            app: app.clone(),
            now: app.clock.now(),
            address: None,
            actor,
            certificate: None,
            headers: HeaderMap::new(),
        }
    }

    pub(crate) fn header(&self, name: HeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// The host name that was asked for, in lower case and without a port.
    pub(crate) fn host(&self) -> Option<String> {
        let authority: axum::http::uri::Authority = self.header(header::HOST)?.parse().ok()?;
        Some(authority.host().trim_end_matches('.').to_ascii_lowercase())
    }

    /// What per-address limits count by. One IPv6 subscriber has a whole /64.
    pub(crate) fn network(&self) -> String {
        match self.address {
            Some(IpAddr::V6(address)) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).to_string(),
            other => other.map(|address| address.to_string()).unwrap_or_default(),
        }
    }
}

impl FromRequestParts<Arc<App>> for Call {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Infallible> {
        Ok(Self::of(parts, app))
    }
}
