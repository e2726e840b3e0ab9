//! The decision for one request: synchronous, and from memory alone.

mod access;
mod address;
mod cache;
mod caller;
mod certificate;
mod credential;
mod joined;
mod need;
mod opaque;
mod outside;
mod recall;
mod refusal;
mod request;
mod token;
mod trace;

use std::sync::Arc;

pub(crate) use address::{FindPeer, Origin};
use cache::{Cache, Form};
use caller::Admitted;
pub use caller::Caller;
pub(crate) use credential::{Field, encode_item};
use gatepass_tokens::{MAX_TOKEN_BYTES, Timestamp, TokenError};
pub use joined::JoinedHeaders;
pub use need::{Fetched, Need};
pub(crate) use outside::CLIENT_CLAIMS;
pub use refusal::{Reason, Refusal};
pub use request::Request;
pub use trace::Step;
use trace::Trace;

use crate::Settings;
use crate::observe::Tally;
use crate::routes::{CallerKind, Matched};
use crate::trust::{Follower, Issuer, Trust, TrustStore};

pub struct Engine {
    pub(crate) trust: Arc<TrustStore>,
    pub(crate) tally: Tally,
    cache: Cache,
}

#[must_use]
pub enum Decision {
    Allow(Caller),
    Refuse(Refusal),
    /// The engine lacks something. Await [`Need::fetch`], then call [`Engine::decide_after`].
    Fetch(Need),
}

/// A final answer.
pub type Verdict = Result<Caller, Refusal>;

/// Why a check went no further.
enum Stop {
    Refuse(Refusal),
    /// The refusal stands if a fetch changes nothing.
    Lacks(Need, Refusal),
}

impl Stop {
    fn keys(issuer: &Issuer, otherwise: Refusal) -> Self {
        Self::Lacks(Need::keys(issuer), otherwise)
    }
}

impl<E: Into<Refusal>> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Refuse(error.into())
    }
}

impl Engine {
    /// An engine that knows no keys yet. [`Gateway`](crate::Gateway) or a [`Follower`] supplies them.
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let (trust, cache) = (TrustStore::new(settings)?, Cache::new(settings.process.cache_bytes)?);
        Ok(Self { trust: Arc::new(trust), tally: Tally::default(), cache })
    }

    /// Where to put the feed of the Gatepass issuer with this `url`.
    pub fn follower(&self, url: &str) -> Option<Follower> {
        let trust = self.trust.load();
        let issuer = trust.issuers.iter().find(|issuer| issuer.rules.is_gatepass() && issuer.rules.url == url)?;
        Some(Follower::new(self.trust.clone(), issuer.link.clone()))
    }

    pub fn decide(&self, request: &Request<'_>, now: Timestamp) -> Decision {
        self.decide_from(request, &|| request.address, now)
    }

    pub(crate) fn decide_from(&self, request: &Request<'_>, peer: FindPeer<'_>, now: Timestamp) -> Decision {
        let trust = self.trust.load();
        match self.admit(&trust, request, peer, now, None, &mut ()) {
            Ok(admitted) => Decision::Allow(Caller { trust, admitted }),
            Err(Stop::Refuse(refusal)) => Decision::Refuse(refusal),
            Err(Stop::Lacks(need, _)) => Decision::Fetch(need),
        }
    }

    pub fn decide_after(&self, fetched: Fetched, request: &Request<'_>, now: Timestamp) -> Verdict {
        self.conclude(fetched, request, now, &mut ())
    }

    /// Decides without the cache, and lists each check made. `fetched` is `None` if nothing was fetched.
    pub fn explain(&self, fetched: Option<Fetched>, request: &Request<'_>, now: Timestamp) -> (Vec<Step>, Verdict) {
        let mut steps = Vec::new();
        let verdict = self.conclude(fetched.unwrap_or(Fetched { reached: true }), request, now, &mut steps);
        (steps, verdict)
    }

    pub(crate) fn cache_usage(&self) -> (u64, u64) {
        self.cache.usage()
    }

    fn conclude(&self, fetched: Fetched, request: &Request<'_>, now: Timestamp, trace: &mut impl Trace) -> Verdict {
        let trust = self.trust.load();
        match self.admit(&trust, request, &|| request.address, now, Some(fetched), trace) {
            Ok(admitted) => Ok(Caller { trust, admitted }),
            Err(Stop::Refuse(refusal) | Stop::Lacks(_, refusal)) => Err(refusal),
        }
    }

    fn admit(
        &self,
        trust: &Trust,
        request: &Request<'_>,
        peer: FindPeer<'_>,
        now: Timestamp,
        fetched: Option<Fetched>,
        trace: &mut impl Trace,
    ) -> Result<Admitted, Stop> {
        trace.step("route");
        let matched = trust.rules.routes.find(request)?;
        let route = matched.route;
        trace.passed(|| {
            format!(
                "{}{}",
                trust.rules.routes.label(matched.index).unwrap_or("no routes are set"),
                if route.public { ", which is public" } else { "" }
            )
        });
        if route.public {
            return Ok(Admitted { route: matched.index, ..Admitted::default() });
        }
        let refusal = match (self.authorize(trust, &matched, request, peer, now, trace), fetched) {
            (Ok(admitted), _) => return Ok(admitted),
            (Err(stop @ Stop::Lacks(..)), None) => return Err(stop),
            (Err(Stop::Lacks(_, refusal)), Some(Fetched { reached: false }))
                if refusal.reason() == Reason::UnknownKey =>
            {
                trust.unavailable()
            }
            (Err(Stop::Lacks(_, refusal) | Stop::Refuse(refusal)), _) => refusal,
        };
        if route.shadow {
            Ok(Admitted { route: matched.index, shadowed: Some(refusal), ..Admitted::default() })
        } else {
            Err(refusal.into())
        }
    }

    fn authorize(
        &self,
        trust: &Trust,
        matched: &Matched<'_, '_>,
        request: &Request<'_>,
        peer: FindPeer<'_>,
        now: Timestamp,
        trace: &mut impl Trace,
    ) -> Result<Admitted, Stop> {
        trace.step("credentials");
        let token = request.token(trust.rules.token_cookie.as_deref())?;
        let certificate = request.certificate.filter(|certificate| !certificate.is_empty());
        let presented = match (token, certificate) {
            (None, None) => Err(Reason::MissingCredentials.because("send a bearer token or a device certificate")),
            (Some(token), _) if token.len() > MAX_TOKEN_BYTES => Err(TokenError::TooLong.into()),
            (Some(_), None) => Ok("a token"),
            (None, Some(_)) => Ok("a certificate"),
            (Some(_), Some(_)) => Ok("a token and a certificate"),
        }?;
        trace.passed(|| presented.to_owned());

        let mut caller = Admitted { route: matched.index, ..Admitted::default() };
        let route = matched.route;
        if let Some(token) = token {
            let token = self.credential(trust, Form::Token, token, route, now, trace)?;
            if let Some(ranges) = &token.addresses {
                ranges.check(peer().map(|peer| Origin::of(request, peer, &trust.rules)), trace)?;
            }
            caller.token = Some(token);
        }
        let mut partners_own = false;
        if let Some(sent) = certificate {
            caller.device = match &caller.token {
                Some(token) if token.certificate_sha256.is_some() && token.kind != CallerKind::Device => {
                    self.partners_certificate(trust, token, sent, route, now, trace)?
                }
                _ => Some(self.credential(trust, Form::Certificate, sent, route, now, trace)?),
            };
            partners_own = caller.device.is_none();
        }
        if let Some(token) = caller.token.as_ref().filter(|_| !partners_own) {
            access::check_pair(token, caller.device.as_deref(), trace)?;
        }
        caller.visiting = access::enter_tenant(trust, matched, &caller, now, trace)?;
        access::check_route(matched, &caller, trace)?;
        Ok(caller)
    }
}
