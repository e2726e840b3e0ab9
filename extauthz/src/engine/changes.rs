//! What must be taken out of a request that passes.

use super::Caller;
use crate::model::{API_KEY_HEADER, Query, Request};

/// A front end applies these beside [`Caller::headers`]. For most requests there are none.
#[derive(Default)]
#[non_exhaustive]
pub struct Changes<'c> {
    /// The headers to remove.
    pub removed: Vec<&'c str>,
    /// The `Cookie` header without the token. If that leaves nothing, it is empty, and among those to remove.
    pub cookie: Option<String>,
    /// The path and query without the token.
    pub target: Option<String>,
    /// Whether the route has `forward_token = false`.
    pub withholds_token: bool,
}

impl Caller {
    pub fn changes(&self, request: &Request<'_>) -> Changes<'_> {
        let (rules, mut changes) = (self.rules(), Changes::default());
        let sources = &rules.token_sources;
        changes.target = sources.query.as_ref().and_then(|name| Query::of(request.path).target_without(name));
        let Some(route) = rules.routes.changing(self.route_index()) else { return changes };

        // If the proxy held back a header that the rule took for absent, the service does not get it either.
        let read = route.when().into_iter().flat_map(|when| when.headers());
        let is_unseen = |name: &&str| *name != "host" && request.headers.get(name).is_none();
        changes.removed.extend(read.filter(is_unseen).filter(|name| !self.is_identity_header(name.as_bytes())));

        if route.withholds_token {
            changes.withholds_token = true;
            changes.removed.extend(["authorization", API_KEY_HEADER].into_iter().chain(sources.header.as_deref()));
            changes.cookie = sources.other_cookies(request);
            changes.removed.extend(changes.cookie.as_ref().filter(|others| others.is_empty()).map(|_| "cookie"));
        }
        changes
    }
}
