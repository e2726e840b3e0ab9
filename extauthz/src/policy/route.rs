//! One route: how it is written, and what it asks of a caller.

use std::time::Duration;

use anyhow::{Context as _, bail, ensure};
use gatepass_settings::Period;
use gatepass_tokens::{DeviceType, TenantId};
use serde::Deserialize;

use super::condition::{Condition, Membership};
use super::pattern::Placeholders;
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
    pub(super) tenant: Option<TenantId>,
    allow: Option<Vec<CallerKind>>,
    scopes: Option<Vec<String>>,
    roles: Option<Vec<String>>,
    workspace_roles: Option<Vec<String>>,
    agency_roles: Option<Vec<String>>,
    device_types: Option<Vec<DeviceType>>,
    max_staleness: Option<Period>,
}

/// What a route asks of a caller.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Route {
    pub(crate) public: bool,
    pub(crate) shadow: bool,
    /// In the order in which they are checked. The tenant comes first, since it decides which roles and scopes count.
    pub(crate) conditions: Vec<Condition>,
    pub(crate) max_staleness: Option<Duration>,
    pub(super) methods: Vec<String>,
    pub(super) placeholders: Placeholders,
}

impl Route {
    pub(super) fn new(entry: RouteEntry, placeholders: Placeholders) -> anyhow::Result<Self> {
        // Every key is named here, so that a new one cannot be read and then left out.
        let RouteEntry {
            name: _,
            path: _,
            hosts: _,
            methods,
            public,
            shadow,
            tenant,
            allow,
            scopes,
            roles,
            workspace_roles,
            agency_roles,
            device_types,
            max_staleness,
        } = entry;
        let member_roles = member_roles(workspace_roles, agency_roles, placeholders.workspace.is_some())?;
        let users_only = member_roles.is_some() || (placeholders.workspace.is_some() && !public);
        let scopes = encoded("scopes", scopes, b' ')?;
        ensure!(
            scopes.iter().flatten().all(|scope| !scope.contains("%20")),
            "a scope has no spaces; list each by itself"
        );

        let conditions = [
            tenant.map(Condition::Tenant),
            placeholders.tenant.map(Condition::RequestedTenant),
            caller(allow, device_types, users_only)?,
            scopes.map(Condition::Scopes),
            encoded("roles", roles, b',')?.map(Condition::Roles),
            placeholders.workspace.map(Condition::RequestedWorkspace),
            member_roles,
        ];
        let conditions: Vec<_> = conditions.into_iter().flatten().collect();
        ensure!(
            !public || conditions.iter().all(Condition::fits_public_route),
            "a public route cannot ask for a tenant, caller, scope, role or device type"
        );
        let (max_staleness, methods) = (staleness(max_staleness)?, method_names(methods)?);
        Ok(Self { public, shadow, conditions, max_staleness, methods, placeholders })
    }

    pub(super) fn takes(&self, method: &[u8]) -> bool {
        self.methods.is_empty() || self.methods.iter().any(|listed| listed.as_bytes().eq_ignore_ascii_case(method))
    }

    /// Whether every caller that this route lets pass would pass `other` too.
    pub(super) fn implies(&self, other: &Self) -> bool {
        let Self { public, shadow, conditions, max_staleness, methods: _, placeholders: _ } = other;
        if *public || *shadow {
            return true;
        }
        let is_met = |theirs: &Condition| self.conditions.iter().any(|ours| theirs.follows_from(ours));
        let as_fresh = max_staleness.is_none_or(|theirs| self.max_staleness.is_some_and(|ours| ours <= theirs));
        !self.public && !self.shadow && conditions.iter().all(is_met) && as_fresh
    }

    /// Whether the two, on one path, would leave a request with no single winner.
    pub(super) fn clashes(&self, other: &Self) -> bool {
        (self.methods.is_empty() && other.methods.is_empty()) || self.methods.iter().any(|m| other.methods.contains(m))
    }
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
