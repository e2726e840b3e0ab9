//! The table of routes, and the search for the one that applies to a request.

use std::borrow::Cow;

use anyhow::{Context as _, ensure};
use foldhash::HashMap;
use percent_encoding::percent_decode;

use super::compact::Leaf;
use super::hosts::{Host, HostTrees};
use super::path::{self, Path};
use super::pattern::{Parameter, Pattern, Place};
use super::route::{Route, RouteEntry, listed};
use super::tree::{self, BestMatch, Tree};
use super::{Condition, lint};
use crate::model::{Reason, Refusal, Request};

const MAX_ROUTES: usize = 100_000;

#[derive(Default)]
pub(crate) struct Routes {
    /// Each distinct set of rules, once. Thousands of routes share a few, which therefore stay in the CPU's cache.
    routes: Vec<Route>,
    /// For each route as written: its name or else its path, and the place of its rules.
    written: Vec<(String, u32)>,
    /// Stands in when there are no routes.
    any_caller: Route,
    trees: HostTrees,
    /// A named route with parameters has a tree of its own, since the path must fit its pattern.
    by_name: HashMap<Box<[u8]>, (Leaf, Option<Tree>)>,
    any_allows_encoded_slashes: bool,
    any_changes_requests: bool,
}

pub(crate) struct Matched<'t, 'r> {
    pub(crate) route: &'t Route,
    pub(crate) index: Option<usize>,
    /// As sent, without the query.
    path: &'r [u8],
    host_label: &'r [u8],
}

impl Routes {
    pub(crate) fn new(entries: Vec<RouteEntry>) -> anyhow::Result<Self> {
        ensure!(entries.len() <= MAX_ROUTES, "at most {MAX_ROUTES} routes are supported");
        if let Some(unplaced) = entries.iter().find(|entry| entry.path.is_none())
            && entries.iter().any(|entry| entry.path.is_some())
        {
            let name = unplaced.name.as_deref().unwrap_or_default();
            tracing::warn!(
                "the route {name} has no path, so a request that Envoy fails to name gets a route that has one"
            );
        }
        let (mut routes, mut distinct) = (Self::default(), HashMap::default());
        for (index, entry) in entries.into_iter().enumerate() {
            let label = entry.name.clone().or(entry.path.clone()).unwrap_or_default();
            let title = || match label.as_str() {
                "" => format!("route {}", index + 1),
                label => format!("route {} ({label})", index + 1),
            };
            let hosts = entry.hosts.iter().flatten().filter_map(|host| lint::host(host));
            for warning in entry.path.as_deref().and_then(lint::path).into_iter().chain(hosts) {
                tracing::warn!("{}: {warning}", title());
            }
            let rules = routes.add(entry, &mut distinct).with_context(title)?;
            routes.written.push((label, rules));
        }
        routes.any_allows_encoded_slashes = routes.routes.iter().any(|route| route.allow_encoded_slashes);
        routes.any_changes_requests = routes.routes.iter().any(Route::changes_requests);
        Ok(routes)
    }

    #[expect(clippy::mutable_key_type, reason = "an expression is hashed by its source, which never changes")]
    fn add(&mut self, entry: RouteEntry, distinct: &mut HashMap<Route, u32>) -> anyhow::Result<u32> {
        let pattern = entry.path.as_deref().map(Pattern::parse).transpose()?;
        ensure!(pattern.is_some() || entry.name.is_some(), "a route needs a path or a name");
        ensure!(pattern.is_some() || entry.hosts.is_none(), "hosts needs a path");
        let (name, hosts) = (entry.name.clone(), listed("hosts", entry.hosts.clone())?);
        let hosts = hosts.iter().map(|host| Host::parse(host)).collect::<anyhow::Result<Vec<_>>>()?;
        let rules = *distinct.entry(Route::new(entry, pattern.as_ref(), &hosts)?).or_insert_with_key(|route| {
            self.routes.push(route.clone());
            self.routes.len() as u32 - 1
        });

        let leaf = Leaf { written: self.written.len() as u32, rules };
        let (routes, route) = (&self.routes, &self.routes[rules as usize]);
        let insert = |tree: &mut Tree, pattern| {
            tree.insert(pattern, leaf, route.methods.is_empty(), |other| routes[other.rules as usize].clashes(route))
        };
        if let Some(name) = name {
            let mut own = pattern.as_ref().filter(|_| !route.parameters.is_empty()).map(|it| (it, Tree::default()));
            own.iter_mut().try_for_each(|(pattern, tree)| insert(tree, pattern))?;
            let taken = self.by_name.insert(name.as_bytes().into(), (leaf, own.map(|(_, tree)| tree)));
            ensure!(taken.is_none(), "another route has this name");
        }
        match &pattern {
            Some(pattern) if hosts.is_empty() => insert(&mut self.trees.any, pattern)?,
            Some(pattern) => hosts.iter().try_for_each(|host| insert(self.trees.tree_of(host), pattern))?,
            None => {}
        }
        Ok(rules)
    }

    pub(crate) fn len(&self) -> usize {
        self.written.len()
    }

    /// What logs call a matched route.
    pub(crate) fn label(&self, index: Option<usize>) -> Option<&str> {
        self.written.get(index?).map(|(label, _)| label.as_str())
    }

    /// A matched route, if it takes anything out of a request.
    pub(crate) fn changing(&self, index: Option<usize>) -> Option<&Route> {
        let (_, rules) = self.written.get(index.filter(|_| self.any_changes_requests)?)?;
        Some(&self.routes[*rules as usize])
    }

    pub(crate) fn conditions(&self) -> impl Iterator<Item = &Condition> {
        self.routes.iter().flat_map(|route| &route.conditions)
    }

    pub(crate) fn find<'r>(&self, request: &Request<'r>) -> Result<Matched<'_, 'r>, Refusal> {
        let path = Path::read(request.path, self.any_allows_encoded_slashes)?;
        let (by_host, any_host);
        let trees: &[_] = if self.trees.has_hosts() {
            by_host = self.trees.candidates(request.host)?;
            &by_host
        } else {
            any_host = [Some(&self.trees.any)];
            &any_host
        };
        let best = match request.route {
            Some(name) => match self.by_name.get(name) {
                None => Err(Reason::NoRoute.because("the proxy named a route that is not in the settings")),
                Some((leaf, None)) => Ok(BestMatch { routes: std::slice::from_ref(leaf), ..BestMatch::default() }),
                Some((_, Some(own))) => tree::find(&[Some(own)], &path),
            },
            None if self.routes.is_empty() => {
                return Ok(Matched { route: &self.any_caller, index: None, path: path.sent, host_label: &[] });
            }
            None => tree::find(trees, &path),
        };
        let matched = best.and_then(|best| self.choose(&best, &path, request));
        if !path.has_encoded_slash() {
            return matched;
        }
        let matched = matched.ok().filter(|matched| matched.route.allow_encoded_slashes).ok_or(path::ENCODED)?;
        self.check_split_reading(&matched, trees, request)?;
        Ok(matched)
    }

    #[inline]
    fn choose<'r>(
        &self,
        best: &BestMatch<'_>,
        path: &Path<'r>,
        request: &Request<'r>,
    ) -> Result<Matched<'_, 'r>, Refusal> {
        let leaf = self.taking(best.routes, request);
        let leaf = leaf.ok_or(Reason::NoRoute.because("the route does not take this method"))?;
        let route = self.rules(leaf);
        // Many services answer `/orders/` as `/orders`, so `/orders/{*rest}` must not be an easier way there.
        if self.taking(best.slash_variants, request).is_some_and(|variant| !route.implies(self.rules(variant))) {
            return Err(Reason::AmbiguousPath.because("the path has a stricter route but for its final slash"));
        }
        if path.readings.is_some() {
            route.parameters.iter().try_for_each(|parameter| path.check(parameter))?;
        }
        let host_label = match &route.hosts[..] {
            [] => Some(&[][..]),
            patterns => patterns.iter().find_map(|pattern| pattern.capture(request.host)),
        };
        let host_label = host_label.ok_or(Reason::NoRoute.because("the host does not fit the route"))?;
        Ok(Matched { route, index: Some(leaf.written as usize), path: path.sent, host_label })
    }

    /// A proxy or a service may decode the slashes first. That must yield no dot segment, and no stricter route.
    fn check_split_reading(
        &self,
        matched: &Matched<'_, '_>,
        trees: &[Option<&Tree>],
        request: &Request<'_>,
    ) -> Result<(), Refusal> {
        let stricter = Reason::AmbiguousPath.because("the path has a stricter route once its slashes are decoded");
        let split = path::replace_encoded_slashes(matched.path, b'/');
        let split = Path::read(&split, false)?;
        for best in tree::find_in_every_reading(trees, &split) {
            let is_same_route = self.taking(best.routes, request).map(|leaf| leaf.written as usize) == matched.index;
            let other = match is_same_route {
                true => Matched { path: split.sent, ..*matched },
                false => self.choose(&best, &split, request).map_err(|_| stricter)?,
            };
            let keeps_value = |Parameter { name, place }: &Parameter| match name.as_str() {
                "tenant" | "workspace" => matched.sent(*place) == other.sent(*place),
                // By allowing the slashes, a route says how its own parameters are read.
                _ if is_same_route || !other.route.when().is_some_and(|when| when.reads_parameter(name)) => true,
                _ => matched.parameter(name) == other.parameter(name),
            };
            let is_open = other.route.public || other.route.shadow;
            if !matched.route.implies(other.route) || !(is_open || other.route.parameters.iter().all(keeps_value)) {
                return Err(stricter);
            }
        }
        Ok(())
    }

    fn taking(&self, leaves: &[Leaf], request: &Request<'_>) -> Option<Leaf> {
        leaves.iter().copied().find(|leaf| self.rules(*leaf).takes(request.method))
    }

    fn rules(&self, leaf: Leaf) -> &Route {
        &self.routes[leaf.rules as usize]
    }
}

impl<'r> Matched<'_, 'r> {
    /// What the request has in this place, with its escapes. A host's label is in lower case.
    #[inline]
    pub(crate) fn sent(&self, place: Place) -> Cow<'r, [u8]> {
        match place {
            Place::Host if self.host_label.iter().any(u8::is_ascii_uppercase) => {
                self.host_label.to_ascii_lowercase().into()
            }
            Place::Host => self.host_label.into(),
            Place::Segment(_) | Place::Rest(_) => path::part(self.path, place).into(),
        }
    }

    /// A parameter as the service gets it from its router. `None` if that is not UTF-8.
    pub(super) fn parameter(&self, name: &str) -> Option<Cow<'r, str>> {
        match self.sent(self.route.place_of(name)?) {
            Cow::Borrowed(plain) if !plain.contains(&b'%') => std::str::from_utf8(plain).ok().map(Cow::Borrowed),
            sent => String::from_utf8(percent_decode(&sent).collect()).ok().map(Cow::Owned),
        }
    }
}
