//! The decision for one request: synchronous, and from memory alone.

mod address;
mod authenticate;
mod authorize;
mod cache;
mod caller;
mod changes;
mod counters;
mod credential;
mod denial;
mod evaluation;
mod identity_token;
mod need;
mod verify;

use std::sync::Arc;

pub(crate) use address::{FindPeer, Origin};
use cache::Cache;
pub use caller::Caller;
use caller::Checked;
pub use changes::Changes;
pub(crate) use counters::{BOUNDS, Count, Counters};
pub use denial::Denial;
use evaluation::Evaluation;
use gatepass_tokens::Timestamp;
use identity_token::IdentityTokens;
pub use need::{Fetched, Need};

use crate::model::{Identity, Refusal, Request, Step, Trace};
use crate::settings::Settings;
use crate::trust::{Follower, Issuer, TrustStore};

pub struct Engine {
    pub(crate) trust: Arc<TrustStore>,
    pub(crate) counters: Counters,
    cache: Cache,
    identity_tokens: IdentityTokens,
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

/// A final answer, whose refusal knows the request that it answers.
pub type CheckResult = Result<Caller, Denial>;

/// Why a check went no further.
enum Failure {
    Refuse(Refusal),
    /// The signature held, so it is known whose credential this is.
    RefuseSigned(Refusal, Box<Identity>),
    /// The refusal stands if a fetch changes nothing.
    Needs(Need, Refusal),
}

impl Failure {
    fn keys(issuer: &Issuer, otherwise: Refusal) -> Self {
        Self::Needs(Need::keys(issuer), otherwise)
    }
}

impl<E: Into<Refusal>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Refuse(error.into())
    }
}

impl Engine {
    /// An engine that knows no keys yet. [`Gateway`](crate::Gateway) or a [`Follower`] supplies them.
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let (trust, cache) = (TrustStore::new(settings)?, Cache::new(settings.process.cache_bytes)?);
        Ok(Self {
            trust: Arc::new(trust),
            counters: Counters::default(),
            cache,
            identity_tokens: IdentityTokens::new()?,
        })
    }

    /// Where to put the feed of the Gatepass issuer with this `url`.
    pub fn follower(&self, url: &str) -> Option<Follower> {
        let trust = self.trust.load();
        let issuer = trust.issuers.iter().find(|issuer| issuer.rules.is_gatepass() && issuer.rules.url == url)?;
        Some(Follower::new(self.trust.clone(), issuer.handle.clone()))
    }

    pub fn decide(&self, request: &Request<'_>, now: Timestamp) -> Decision {
        match self.evaluate(request, &|| request.address, now, None, &mut ()) {
            Ok(caller) => Decision::Allow(caller),
            Err((denial, None)) => Decision::Refuse(denial.refusal()),
            Err((_, Some(need))) => Decision::Fetch(need),
        }
    }

    pub fn decide_after(&self, fetched: Fetched, request: &Request<'_>, now: Timestamp) -> Verdict {
        self.conclude(Some(fetched), request, now, &mut ()).map_err(|denial| denial.refusal())
    }

    /// Decides without the cache, and lists each check made. `fetched` is `None` if nothing was fetched.
    pub fn explain(&self, fetched: Option<Fetched>, request: &Request<'_>, now: Timestamp) -> (Vec<Step>, Verdict) {
        let mut steps = Vec::new();
        let result = self.conclude(fetched, request, now, &mut steps);
        (steps, result.map_err(|denial| denial.refusal()))
    }

    pub(crate) fn cache_usage(&self) -> (u64, u64) {
        self.cache.usage()
    }

    /// Decides with what is at hand.
    pub(crate) fn conclude(
        &self,
        fetched: Option<Fetched>,
        request: &Request<'_>,
        now: Timestamp,
        trace: &mut impl Trace,
    ) -> CheckResult {
        let fetched = fetched.or(Some(Fetched { reached: true }));
        self.evaluate(request, &|| request.address, now, fetched, trace).map_err(|(denial, _)| denial)
    }

    /// A denial comes with what could change it, if there is such a thing and nothing was `fetched` yet.
    #[inline]
    pub(crate) fn evaluate(
        &self,
        request: &Request<'_>,
        peer: FindPeer<'_>,
        now: Timestamp,
        fetched: Option<Fetched>,
        trace: &mut impl Trace,
    ) -> Result<Caller, (Denial, Option<Need>)> {
        let (trust, mut checked) = (self.trust.load(), Checked::default());
        let evaluation = Evaluation { engine: self, trust: &trust, request, peer, now, trace, checked: &mut checked };
        let (refusal, need) = match evaluation.run(fetched) {
            Ok(None) => return Ok(Caller::new(trust, checked)),
            Ok(Some(refusal)) => return Ok(Caller::in_shadow(trust, checked, refusal, request)),
            Err(Failure::Refuse(refusal) | Failure::RefuseSigned(refusal, _)) => (refusal, None),
            Err(Failure::Needs(need, refusal)) => (refusal, Some(need)),
        };
        Err((Denial::after(&trust, &checked, refusal, request), need))
    }
}
