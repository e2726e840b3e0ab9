//! Managing a tenant's groups.

use gatepass_platform::input::{self, Patch, required, text};
use gatepass_platform::scopes::ADMIN;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::audit::Event;
use gatepass_store::groups::{self, Group, GroupId};
use gatepass_store::rights::{Kind, register, role_names};
use gatepass_store::tenants::Tenant;
use gatepass_store::{Locked, Page, Paging, Scope, Search, providers};
use gatepass_tokens::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{begin, end_tokens_in_group};
use crate::access::Admin;
use crate::context::Change;

#[derive(Debug, thiserror::Error)]
pub enum GroupError {
    #[error("no such group")]
    NotFound,
    #[error("no such user")]
    UserNotFound,
    #[error("no such member")]
    MemberNotFound,
    #[error("name: another group has it")]
    NameTaken,
    #[error("it is the default group of the provider {0}; change that first")]
    DefaultOf(String),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

pub(super) type Result<T = (), E = GroupError> = std::result::Result<T, E>;

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct GroupSettings {
    pub(super) name: String,
    pub(super) description: Option<String>,
    pub(super) roles: Vec<String>,
    /// A user joins when they first prove an email at one of these, by its link, its code or a provider.
    pub(super) email_domains: Vec<String>,
}

impl GroupSettings {
    pub(super) fn checked(self) -> Result<Self, Invalid> {
        let domain = |typed: &str| match url::Host::parse(typed.trim_start_matches('@').trim_end_matches('.')) {
            Ok(url::Host::Domain(name)) if name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-.".contains(&b)) => {
                Some(name)
            }
            _ => None,
        };
        Ok(Self {
            name: required("name", text("name", Some(self.name), 120)?)?,
            description: text("description", self.description, 200)?,
            roles: role_names(self.roles)?,
            email_domains: input::list("email_domains", &self.email_domains, "a domain such as example.com", domain)?,
        })
    }
}

pub async fn create(admin: &Admin, fields: Patch) -> Result<Group> {
    let settings = fields.apply(&GroupSettings::default())?.checked()?;
    let (mut change, tenant) = begin(admin).await?;
    let group = save(&mut change, &tenant, GroupId::generate(), settings, admin.call.now).await?;
    change.audit(&admin.tenant, settings_event(&group, "group.created", &group.roles));
    change.commit().await?;
    Ok(group)
}

pub async fn list(admin: &Admin, search: &Search, paging: &Paging) -> Result<Page<Group>> {
    Ok(groups::list(admin.scope(), search, paging).await?)
}

pub async fn find(admin: &Admin, id: &GroupId) -> Result<Group> {
    read(admin.scope(), id).await
}

pub async fn update(admin: &Admin, id: &GroupId, patch: Patch) -> Result<Group> {
    let (mut change, tenant) = begin(admin).await?;
    let Group { group_id, name, description, roles, email_domains, created_at } =
        read(change.tenant(admin.tenant_id()), id).await?;
    let old = GroupSettings { name, description, roles, email_domains };
    let settings = patch.ignoring(&["group_id", "created_at"]).apply(&old)?.checked()?;
    let group = save(&mut change, &tenant, group_id, settings, created_at).await?;
    let conveyed = groups::conveyed_roles(change.tenant(admin.tenant_id()), &group).await?;
    if old.roles.iter().any(|role| !conveyed.contains(role)) {
        end_tokens_in_group(&mut change, &tenant, id).await?;
    }
    change.audit(&admin.tenant, settings_event(&group, "group.updated", &[conveyed, old.roles].concat()));
    change.commit().await?;
    Ok(group)
}

pub async fn delete(admin: &Admin, id: &GroupId) -> Result {
    let (mut change, tenant) = begin(admin).await?;
    let group = read(change.tenant(admin.tenant_id()), id).await?;
    if let Some(provider) = providers::with_default_group(change.tenant(admin.tenant_id()), id).await? {
        return Err(GroupError::DefaultOf(provider));
    }
    let conveyed = groups::conveyed_roles(change.tenant(admin.tenant_id()), &group).await?;
    if !conveyed.is_empty() {
        end_tokens_in_group(&mut change, &tenant, id).await?;
    }
    groups::delete(change.tenant(admin.tenant_id()), &tenant, id).await?;
    change.audit(&admin.tenant, event(&group, "group.deleted", &conveyed).with("name", &*group.name));
    Ok(change.commit().await?)
}

pub(super) async fn read(scope: impl Scope, id: &GroupId) -> Result<Group> {
    groups::find(scope, id).await?.ok_or(GroupError::NotFound)
}

async fn save(
    change: &mut Change<'_>,
    tenant: &Locked<Tenant>,
    group_id: GroupId,
    settings: GroupSettings,
    created_at: Timestamp,
) -> Result<Group> {
    let GroupSettings { name, description, roles, email_domains } = settings;
    let group = Group { group_id, name, description, roles, email_domains, created_at };
    let (now, mut scope) = (change.now(), change.tenant(&tenant.tenant_id));
    register(&mut scope, Kind::Role, &group.roles, now).await?;
    if groups::save(scope, tenant, &group).await? { Ok(group) } else { Err(GroupError::NameTaken) }
}

/// A change to who administers is recorded even where audit is off.
pub(super) fn event(group: &Group, name: &'static str, conveyed: &[String]) -> Event {
    Event::new(name).always_if(conveyed.iter().any(|role| role == ADMIN)).with("group_id", group.group_id.as_str())
}

fn settings_event(group: &Group, name: &'static str, conveyed: &[String]) -> Event {
    event(group, name, conveyed).with("roles", group.roles.clone()).with("email_domains", group.email_domains.clone())
}
