//! One request on its way through the checks.

use gatepass_tokens::Timestamp;

use super::caller::Checked;
use super::{Engine, Failure, Fetched, FindPeer, Origin};
use crate::model::{Reason, Refusal, Request, Trace};
use crate::policy::Matched;
use crate::trust::Trust;

pub(super) struct Evaluation<'e, T> {
    pub(super) engine: &'e Engine,
    pub(super) trust: &'e Trust,
    pub(super) request: &'e Request<'e>,
    pub(super) peer: FindPeer<'e>,
    pub(super) now: Timestamp,
    pub(super) trace: &'e mut T,
    pub(super) checked: &'e mut Checked,
}

impl<T: Trace> Evaluation<'_, T> {
    /// `Ok` lets the request pass, and holds what a shadow route would have answered.
    pub(super) fn run(mut self, fetched: Option<Fetched>) -> Result<Option<Refusal>, Failure> {
        let routes = &self.trust.rules.routes;
        self.trace.step("route");
        let matched = routes.find(self.request)?;
        let route = matched.route;
        self.checked.route = matched.index;
        self.trace.passed(|| {
            let label = routes.label(matched.index).unwrap_or("no routes are set");
            format!("{label}{}", if route.public { ", which is public" } else { "" })
        });
        if route.public {
            return Ok(None);
        }
        let refusal = match (self.check(&matched), fetched) {
            (Ok(()), _) => return Ok(None),
            (Err(Failure::RefuseSigned(refusal, identity)), _) => {
                self.checked.refused = Some(identity);
                refusal
            }
            (Err(failure @ Failure::Needs(..)), None) => return Err(failure),
            (Err(Failure::Needs(_, refusal)), Some(Fetched { reached: false }))
                if refusal.reason() == Reason::UnknownKey =>
            {
                self.trust.unavailable()
            }
            (Err(Failure::Needs(_, refusal) | Failure::Refuse(refusal)), _) => refusal,
        };
        if route.shadow { Ok(Some(refusal)) } else { Err(refusal.into()) }
    }

    fn check(&mut self, matched: &Matched<'_, '_>) -> Result<(), Failure> {
        self.authenticate(matched.route)?;
        self.authorize(matched)?;
        if let Some(keys) = &self.trust.rules.identity_token {
            let tokens = &self.engine.identity_tokens;
            self.checked.identity_token = tokens.token_for(keys, self.checked, self.request.host, self.now)?;
        }
        Ok(())
    }

    pub(super) fn origin(&self) -> Option<Origin> {
        (self.peer)().map(|peer| Origin::of(self.request, peer, &self.trust.rules))
    }
}
