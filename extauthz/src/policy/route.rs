//! One route: how it is written, and what it asks of a caller.

use std::time::Duration;

use anyhow::{Context as _, bail, ensure};
use gatepass_settings::Period;
use gatepass_tokens::DeviceType;
use serde::Deserialize;

use super::Expression;
use super::condition::{Condition, ForAnonymous, Membership};
use super::hosts::Host;
use super::pattern::{Parameter, Pattern, Place};
use crate::model::{CallerKind, encode_item};

const WORKSPACE_ROLES: [&str; 5] = ["owner", "admin", "member", "agency_read", "agency_manage"];
const AGENCY_ROLES: [&str; 2] = ["admin", "accountant"];

/// One `[[routes]]` table as written.
#[derive(Deserialize)]
pub(crate) struct RouteEntry {
    pub(super) name: Option<String>,
    pub(super) path: Option<String>,
    pub(super) hosts: Option<Vec<String>>,
    methods: Option<Vec<String>>,
    #[serde(default)]
    public: bool,
    #[serde(default)]
    shadow: bool,
    #[serde(default)]
    optional: bool,
    tenant: Option<String>,
    audiences: Option<Vec<String>>,
    allow: Option<Vec<CallerKind>>,
    scopes: Option<Vec<String>>,
    roles: Option<Vec<String>>,
    workspace_roles: Option<Vec<String>>,
    agency_roles: Option<Vec<String>>,
    device_types: Option<Vec<DeviceType>>,
    when: Option<Expression>,
    max_staleness: Option<Period>,
    #[serde(default)]
    allow_encoded_slashes: bool,
    forward_token: Option<bool>,
}

/// What a route asks of a caller.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Route {
    pub(crate) public: bool,
    pub(crate) shadow: bool,
    pub(crate) optional: bool,
    pub(crate) withholds_token: bool,
    pub(super) allow_encoded_slashes: bool,
    /// In the order in which they are checked. The tenant decides which roles, scopes and claims count after it.
    pub(crate) conditions: Vec<Condition>,
    pub(crate) max_staleness: Option<Duration>,
    pub(super) methods: Vec<String>,
    /// With `{*rest}` only if a condition reads it.
    pub(super) parameters: Vec<Parameter>,
    /// The host patterns, if they have a parameter.
    pub(super) hosts: Vec<Host>,
}

impl Route {
    pub(super) fn new(entry: RouteEntry, pattern: Option<&Pattern>, hosts: &[Host]) -> anyhow::Result<Self> {
        // Every key is named here, so that a new one cannot be read and then left out.
        let RouteEntry {
            name: _,
            path: _,
            hosts: _,
            methods,
            public,
            shadow,
            optional,
            tenant,
            audiences,
            allow,
            scopes,
            roles,
            workspace_roles,
            agency_roles,
            device_types,
            when,
            max_staleness,
            allow_encoded_slashes,
            forward_token,
        } = entry;
        let parameters = parameters(pattern, hosts, when.as_ref())?;
        let place = |name: &str| {
            let named = parameters.iter().find(|parameter| parameter.name == name);
            named.map(|parameter| parameter.place).filter(|place| !matches!(place, Place::Rest(_)))
        };
        ensure!(tenant.is_none() || place("tenant").is_none(), "set tenant or use {{tenant}}, not both");
        let member_roles = member_roles(workspace_roles, agency_roles, place("workspace").is_some())?;
        let users_only = member_roles.is_some() || (place("workspace").is_some() && !public);
        let scopes = encoded("scopes", scopes, b' ')?;
        ensure!(
            scopes.iter().flatten().all(|scope| !scope.contains("%20")),
            "a scope has no spaces; list each by itself"
        );

        let conditions = [
            audience_names(audiences)?.map(Condition::Audiences),
            tenant.map(Condition::Tenant),
            place("tenant").map(Condition::RequestedTenant),
            caller(allow, device_types, users_only)?,
            scopes.map(Condition::Scopes),
            encoded("roles", roles, b',')?.map(Condition::Roles),
            place("workspace").map(Condition::RequestedWorkspace),
            member_roles,
            when.map(Condition::When),
        ];
        let route = Self {
            public,
            shadow,
            optional,
            withholds_token: forward_token == Some(false),
            allow_encoded_slashes,
            conditions: conditions.into_iter().flatten().collect(),
            max_staleness: staleness(max_staleness)?,
            methods: method_names(methods)?,
            parameters,
            hosts: hosts.iter().filter(|host| host.parameter.is_some()).cloned().collect(),
        };
        route.ensure_conditions_fit()?;
        Ok(route)
    }

    fn ensure_conditions_fit(&self) -> anyhow::Result<()> {
        ensure!(
            !(self.public && self.optional),
            "a public route checks no credential; set public or optional, not both"
        );
        ensure!(
            !self.public || self.conditions.iter().all(Condition::fits_public_route),
            "a public route cannot ask for a tenant, audience, caller, scope, role or device type, or have a `when`; \
             an optional route takes a request with no credential too"
        );
        ensure!(
            !self.optional || self.conditions.iter().all(|it| it.for_anonymous() != ForAnonymous::Unmeetable),
            "an optional route cannot ask for a caller, scope, role or device type, since leaving the token out would \
             get round that; say it in `when`, where caller.kind is \"anonymous\" for a request with no credential"
        );
        Ok(())
    }

    pub(crate) fn when(&self) -> Option<&Expression> {
        self.conditions.iter().find_map(|it| if let Condition::When(when) = it { Some(when) } else { None })
    }

    pub(super) fn place_of(&self, name: &str) -> Option<Place> {
        self.parameters.iter().find(|parameter| parameter.name == name).map(|parameter| parameter.place)
    }

    pub(super) fn changes_requests(&self) -> bool {
        self.withholds_token || self.when().is_some_and(|when| when.headers().next().is_some())
    }

    pub(super) fn takes(&self, method: &[u8]) -> bool {
        self.methods.is_empty() || self.methods.iter().any(|listed| listed.as_bytes().eq_ignore_ascii_case(method))
    }

    /// Whether every caller that this route lets pass would pass `other` too.
    pub(super) fn implies(&self, other: &Self) -> bool {
        let Self {
            public,
            shadow,
            optional,
            withholds_token,
            conditions,
            max_staleness,
            parameters,
            // These say which requests a route matches, not which pass.
            allow_encoded_slashes: _,
            methods: _,
            hosts: _,
        } = other;
        if *withholds_token && !self.withholds_token {
            return false;
        }
        if *public || *shadow {
            return true;
        }
        let as_closed = !self.public && !self.shadow && (*optional || !self.optional);
        let is_met = |theirs: &Condition| self.conditions.iter().any(|ours| theirs.follows_from(ours));
        let as_fresh = max_staleness.is_none_or(|theirs| self.max_staleness.is_some_and(|ours| ours <= theirs));
        let mut read = parameters.iter().filter(|it| other.when().is_some_and(|when| when.reads_parameter(&it.name)));
        let same_parameters = read.all(|parameter| self.place_of(&parameter.name) == Some(parameter.place));
        as_closed && conditions.iter().all(is_met) && as_fresh && same_parameters
    }

    /// Whether the two, on one path, would leave a request with no single winner.
    pub(super) fn clashes(&self, other: &Self) -> bool {
        (self.methods.is_empty() && other.methods.is_empty()) || self.methods.iter().any(|m| other.methods.contains(m))
    }
}

fn parameters(pattern: Option<&Pattern>, hosts: &[Host], when: Option<&Expression>) -> anyhow::Result<Vec<Parameter>> {
    let mut parameters = pattern.map(|pattern| pattern.parameters.clone()).unwrap_or_default();
    parameters.retain(|parameter| match parameter.place {
        Place::Rest(_) => when.is_some_and(|when| when.reads_parameter(&parameter.name)),
        Place::Segment(_) | Place::Host => true,
    });
    if let Some(name) = hosts.iter().find_map(|host| host.parameter.clone()) {
        let in_each = hosts.iter().all(|host| host.parameter.as_ref() == Some(&name));
        ensure!(in_each, "one of the hosts has {{{name}}}, so each must; give the others a route of their own");
        parameters.push(Parameter { name, place: Place::Host });
    }
    for (at, Parameter { name, .. }) in parameters.iter().enumerate() {
        ensure!(parameters[..at].iter().all(|other| other.name != *name), "the route has {{{name}}} twice");
    }
    if let Some(when) = when {
        when.ensure_parameters_exist(|name| parameters.iter().any(|it| it.name == name)).context("when")?;
    }
    Ok(parameters)
}

fn audience_names(typed: Option<Vec<String>>) -> anyhow::Result<Option<Vec<String>>> {
    let names: Vec<_> = listed("audiences", typed)?.iter().map(|name| name.trim().to_owned()).collect();
    ensure!(names.iter().all(|name| !name.is_empty()), "audiences has an empty item");
    ensure!(names.iter().all(|name| name != "*"), "leave audiences out to take any");
    Ok((!names.is_empty()).then_some(names))
}

fn method_names(typed: Option<Vec<String>>) -> anyhow::Result<Vec<String>> {
    let names: Vec<_> = listed("methods", typed)?.iter().map(|name| name.trim().to_ascii_uppercase()).collect();
    match names.iter().find(|name| name.parse::<http::Method>().is_err() || *name == "*") {
        Some(odd) => bail!("{odd:?} is not a method; leave methods out to take any"),
        None => Ok(names),
    }
}

fn caller(
    allow: Option<Vec<CallerKind>>,
    device_types: Option<Vec<DeviceType>>,
    users_only: bool,
) -> anyhow::Result<Option<Condition>> {
    let (mut kinds, device_types) = (listed("allow", allow)?, listed("device_types", device_types)?);
    if !device_types.is_empty() {
        if kinds.is_empty() {
            kinds.push(CallerKind::Device);
        }
        ensure!(kinds.contains(&CallerKind::Device), "device_types needs `device` in allow");
    }
    // A user at a device counts as a device too.
    let takes_users = kinds != [CallerKind::Client];
    ensure!(!users_only || takes_users, "only a user's token has a workspace or an agency; add `user` to allow");
    Ok((!kinds.is_empty()).then_some(Condition::Caller { kinds, device_types }))
}

/// The items as an identity header would hold them.
fn encoded(name: &str, items: Option<Vec<String>>, separator: u8) -> anyhow::Result<Option<Vec<String>>> {
    let encode = |item: &String| {
        let mut encoded = String::new();
        encode_item(item.trim(), separator, &mut encoded);
        encoded
    };
    let items = listed(name, items)?;
    ensure!(items.iter().all(|item| !item.trim().is_empty()), "{name} has an empty item");
    Ok((!items.is_empty()).then(|| items.iter().map(encode).collect()))
}

fn member_roles(
    workspace_roles: Option<Vec<String>>,
    agency_roles: Option<Vec<String>>,
    names_workspace: bool,
) -> anyhow::Result<Option<Condition>> {
    let (of, roles) = match (workspace_roles, agency_roles) {
        (None, None) => return Ok(None),
        (Some(roles), None) => (Membership::Workspace, known("workspace_roles", roles, &WORKSPACE_ROLES)?),
        (None, Some(roles)) if !names_workspace => (Membership::Agency, known("agency_roles", roles, &AGENCY_ROLES)?),
        _ => bail!(
            "no token is for both a workspace and an agency; to let agencies in, list agency_read or agency_manage \
             in workspace_roles"
        ),
    };
    Ok(Some(Condition::MemberRoles(of, roles)))
}

pub(crate) fn staleness(period: Option<Period>) -> anyhow::Result<Option<Duration>> {
    let too_short = period.is_some_and(|period| period < Period::seconds(1));
    ensure!(!too_short, "max_staleness must be at least 1s, since a healthy feed is silent for half of that");
    Ok(period.map(|period| period.0))
}

/// These roles are a fixed set, so any other name is a slip that would shut everyone out.
fn known(name: &str, typed: Vec<String>, roles: &[&'static str]) -> anyhow::Result<Vec<&'static str>> {
    let find = |item: &String| {
        let role = roles.iter().copied().find(|role| role.eq_ignore_ascii_case(item.trim()));
        role.with_context(|| format!("{name}: {item:?} is not one of {}", roles.join(", ")))
    };
    listed(name, Some(typed))?.iter().map(find).collect()
}

/// An empty list could mean all or none, so it is refused.
pub(super) fn listed<T>(name: &str, items: Option<Vec<T>>) -> anyhow::Result<Vec<T>> {
    ensure!(items.as_ref().is_none_or(|items| !items.is_empty()), "{name} is empty; list something or leave it out");
    Ok(items.unwrap_or_default())
}
