//! The table of routes, and the search for the one that applies to a request.

use anyhow::{Context as _, ensure};
use foldhash::HashMap;

use super::compact::Leaf;
use super::pattern::Pattern;
use super::route::{Route, RouteEntry, listed};
use super::tree::{self, BestMatch, Tree};
use super::{lint, path};
use crate::model::{Reason, Refusal, Request};

const MAX_ROUTES: usize = 100_000;
const MAX_HOST_BYTES: usize = 253;

pub(crate) struct Routes {
    /// Each distinct set of rules, once. Thousands of routes share a few, which therefore stay in the CPU's cache.
    routes: Vec<Route>,
    /// For each route as written: its name, or else its path.
    labels: Vec<String>,
    /// Stands in when there are no routes.
    any_caller: Route,
    any_host: Tree,
    by_host: HashMap<Box<[u8]>, Tree>,
    /// A named route with a `{tenant}` or `{workspace}` has a tree of its own, since the path must fit its pattern.
    by_name: HashMap<Box<[u8]>, (Leaf, Option<Tree>)>,
}

pub(crate) struct Matched<'t, 'r> {
    pub(crate) route: &'t Route,
    pub(crate) index: Option<usize>,
    /// What stood in the `{tenant}` segment.
    pub(crate) tenant: Option<&'r [u8]>,
    pub(crate) workspace: Option<&'r [u8]>,
}

impl Routes {
    pub(crate) fn new(entries: Vec<RouteEntry>) -> anyhow::Result<Self> {
        ensure!(entries.len() <= MAX_ROUTES, "at most {MAX_ROUTES} routes are supported");
        let mut routes = Self {
            routes: Vec::new(),
            labels: Vec::with_capacity(entries.len()),
            any_caller: Route::default(),
            any_host: Tree::default(),
            by_host: HashMap::default(),
            by_name: HashMap::default(),
        };
        if let Some(unplaced) = entries.iter().find(|entry| entry.path.is_none())
            && entries.iter().any(|entry| entry.path.is_some())
        {
            let name = unplaced.name.as_deref().unwrap_or_default();
            tracing::warn!(
                "the route {name} has no path, so a request that Envoy fails to name gets a route that has one"
            );
        }
        let mut distinct = HashMap::default();
        for (index, entry) in entries.into_iter().enumerate() {
            let label = entry.name.clone().or(entry.path.clone()).unwrap_or_default();
            let hosts = entry.hosts.iter().flatten().filter_map(|host| lint::host(host));
            for warning in entry.path.as_deref().and_then(lint::path).into_iter().chain(hosts) {
                tracing::warn!("route {} ({label}): {warning}", index + 1);
            }
            routes.add(entry, &mut distinct).with_context(|| match label.as_str() {
                "" => format!("route {}", index + 1),
                label => format!("route {} ({label})", index + 1),
            })?;
            routes.labels.push(label);
        }
        Ok(routes)
    }

    fn add(&mut self, entry: RouteEntry, distinct: &mut HashMap<Route, u32>) -> anyhow::Result<()> {
        let pattern = entry.path.as_deref().map(Pattern::parse).transpose()?;
        let placeholders = pattern.as_ref().map(|pattern| pattern.placeholders).unwrap_or_default();
        ensure!(pattern.is_some() || entry.name.is_some(), "a route needs a path or a name");
        ensure!(pattern.is_some() || entry.hosts.is_none(), "hosts needs a path");
        ensure!(
            placeholders.tenant.is_none() || entry.tenant.is_none(),
            "set tenant or use a {{tenant}} segment, not both"
        );
        let (name, hosts) = (entry.name.clone(), listed("hosts", entry.hosts.clone())?);
        let rules = *distinct.entry(Route::new(entry, placeholders)?).or_insert_with_key(|route| {
            self.routes.push(route.clone());
            self.routes.len() as u32 - 1
        });
        let index = Leaf { written: self.labels.len() as u32, rules };

        let (routes, route) = (&self.routes, &self.routes[rules as usize]);
        let (methods, clashes) = (&route.methods, |other: Leaf| routes[other.rules as usize].clashes(route));
        if let Some(name) = name {
            let mut own = pattern.as_ref().filter(|it| it.has_placeholder()).map(|pattern| (pattern, Tree::default()));
            own.iter_mut().try_for_each(|(pattern, tree)| tree.insert(pattern, index, methods.is_empty(), clashes))?;
            let taken = self.by_name.insert(name.as_bytes().into(), (index, own.map(|(_, tree)| tree)));
            ensure!(taken.is_none(), "another route has this name");
        }
        let Some(pattern) = pattern else { return Ok(()) };
        if hosts.is_empty() {
            self.any_host.insert(&pattern, index, methods.is_empty(), clashes)?;
        }
        for host in hosts {
            let host = host.trim().to_ascii_lowercase();
            let plain = bare_host(host.as_bytes()) == host.as_bytes() && !host.contains(['*', '/']);
            ensure!(plain && (1..=MAX_HOST_BYTES).contains(&host.len()), "{host:?} is not a bare host name");
            let tree = self.by_host.entry(host.as_bytes().into()).or_default();
            tree.insert(&pattern, index, methods.is_empty(), clashes)?;
        }
        Ok(())
    }

    pub(crate) fn len(&self) -> usize {
        self.labels.len()
    }

    /// What logs call a matched route.
    pub(crate) fn label(&self, index: Option<usize>) -> Option<&str> {
        self.labels.get(index?).map(String::as_str)
    }

    pub(crate) fn find<'r>(&self, request: &Request<'r>) -> Result<Matched<'_, 'r>, Refusal> {
        let path = path::Path::read(request.path)?;
        let BestMatch { routes, slash_variants } = match request.route {
            Some(name) => match self.by_name.get(name) {
                None => return Err(Reason::NoRoute.because("the proxy named a route that is not in the settings")),
                Some((index, None)) => BestMatch { routes: std::slice::from_ref(index), ..BestMatch::default() },
                Some((_, Some(own))) => tree::find([None, Some(own)], &path)?,
            },
            None if self.routes.is_empty() => {
                return Ok(Matched { route: &self.any_caller, index: None, tenant: None, workspace: None });
            }
            None => tree::find([self.host_tree(request.host), Some(&self.any_host)], &path)?,
        };
        let rules = |leaf: &Leaf| &self.routes[leaf.rules as usize];
        let takes = |leaf: &&Leaf| rules(leaf).takes(request.method);
        let leaf = routes.iter().find(takes).ok_or(Reason::NoRoute.because("the route does not take this method"))?;
        // Many services answer `/orders/` as `/orders`, so `/orders/{*rest}` must not be an easier way there.
        if slash_variants.iter().find(takes).is_some_and(|variant| !rules(leaf).implies(rules(variant))) {
            return Err(Reason::AmbiguousPath.because("the path has a stricter route but for its final slash"));
        }
        let (route, index) = (rules(leaf), Some(leaf.written as usize));
        let segment = |position: Option<u8>| position.map(|position| path.segment(position)).transpose();
        let (tenant, workspace) = (segment(route.placeholders.tenant)?, segment(route.placeholders.workspace)?);
        Ok(Matched { route, index, tenant, workspace })
    }

    fn host_tree(&self, authority: &[u8]) -> Option<&Tree> {
        if self.by_host.is_empty() {
            return None;
        }
        let (host, mut buffer) = (bare_host(authority), [0; MAX_HOST_BYTES]);
        let folded = buffer.get_mut(..host.len())?;
        folded.copy_from_slice(host);
        folded.make_ascii_lowercase();
        self.by_host.get(&*folded)
    }
}

/// Drops the port and the dot of a fully qualified name.
fn bare_host(authority: &[u8]) -> &[u8] {
    let host = match authority.iter().rposition(|byte| matches!(byte, b':' | b']')) {
        Some(colon) if authority[colon] == b':' => &authority[..colon],
        _ => authority,
    };
    host.strip_suffix(b".").unwrap_or(host)
}
