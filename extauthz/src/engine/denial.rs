//! A refusal of one particular request, and the reply that it gets.

use super::caller::Checked;
use crate::model::{Refusal, Request};
use crate::trust::Trust;

/// A [`Refusal`] is the same for every request. This adds what is known of one, for its reply and its log line.
#[derive(Clone, Debug)]
pub struct Denial(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    refusal: Refusal,
    /// The route's place in the settings, and its label.
    route: Option<(usize, String)>,
    identity: Vec<(&'static str, String)>,
    request_id: Option<String>,
}

impl Denial {
    /// For a request that a front end refuses by itself.
    pub fn new(refusal: Refusal, request: &Request<'_>) -> Self {
        Self(Box::new(Details { refusal, route: None, identity: Vec::new(), request_id: request.id() }))
    }

    #[cold]
    pub(super) fn after(trust: &Trust, checked: &Checked, refusal: Refusal, request: &Request<'_>) -> Self {
        let mut denial = Self::new(refusal, request);
        denial.0.route = checked.route.zip(trust.rules.routes.label(checked.route).map(str::to_owned));
        denial.0.identity = checked.ids().map(|(key, id)| (key, id.to_owned())).collect();
        denial
    }

    pub fn refusal(&self) -> Refusal {
        self.0.refusal
    }

    pub fn status(&self) -> u16 {
        self.0.refusal.status()
    }

    pub fn headers(&self) -> Vec<(&'static str, String)> {
        self.0.refusal.headers()
    }

    pub fn body(&self) -> String {
        self.0.refusal.body_for(self.0.request_id.as_deref())
    }

    pub(crate) fn route(&self) -> Option<(usize, &str)> {
        self.0.route.as_ref().map(|(index, label)| (*index, label.as_str()))
    }

    /// The IDs in those of the caller's credentials whose signatures held.
    pub(crate) fn ids(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.0.identity.iter().map(|(key, id)| (*key, id.as_str()))
    }
}
