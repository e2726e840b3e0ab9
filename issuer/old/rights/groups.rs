//! Groups. A member of a group has its roles, and those of every group that it is within.

use std::collections::BTreeSet;

use gatepass_tokens::{TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Kind, quoted};
use crate::access::ADMIN;
use crate::audit::Event;
use crate::change::Change;
use crate::db::{Json, Listing, On, Searched, Words, sql};
use crate::error::{Error, Result};
use crate::http::{list, required, text};
use crate::secrets::new_id;
use crate::tenants::Tenant;
use crate::users::User;

const MAX_LEVELS: i64 = 10;

#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct Group {
    pub(super) group_id: String,
    pub(super) name: String,
    description: Option<String>,
    pub(super) roles: Vec<String>,
    email_domains: Vec<String>,
    created_at: Timestamp,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct GroupSettings {
    pub(super) name: String,
    pub(super) description: Option<String>,
    pub(super) roles: Vec<String>,
    /// A user joins when they first prove an email at one of these, by its link, its code or a provider.
    pub(super) email_domains: Vec<String>,
}

impl Group {
    pub(super) async fn find(tenant_id: &TenantId, id: &str, on: impl Into<On<'_>>) -> Result<Option<Self>> {
        sql!("SELECT * FROM user_groups WHERE tenant_id = $1 AND group_id = $2", tenant_id, id).optional(on).await
    }

    pub(super) fn settings(&self) -> GroupSettings {
        let Self { name, description, roles, email_domains, .. } = self;
        GroupSettings {
            name: name.clone(),
            description: description.clone(),
            roles: roles.clone(),
            email_domains: email_domains.clone(),
        }
    }

    /// The roles that being in this group gives.
    pub(super) async fn conveys(&self, tenant_id: &TenantId, change: &mut Change<'_>) -> Result<Vec<String>> {
        Ok([self.roles.clone(), inherited_roles(tenant_id, &self.group_id, change.into()).await?].concat())
    }

    /// A change to who administers is recorded even where audit is off.
    pub(super) fn event(&self, name: &'static str, conveys: &[String]) -> Event {
        Event::new(name).always_if(conveys.iter().any(|role| role == ADMIN)).with("group_id", &*self.group_id)
    }

    /// Returns whether the member is new.
    pub(super) async fn add(
        &self,
        change: &mut Change<'_>,
        tenant_id: &TenantId,
        member_id: &str,
        nested: bool,
    ) -> Result<bool> {
        let query = sql!(
            "INSERT INTO group_members VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING",
            tenant_id,
            self.group_id,
            member_id,
            nested,
            change.now()
        );
        Ok(query.run(change).await? == 1)
    }

    /// Refuses a cycle, and a chain of more than ten groups. The tenant must be locked.
    pub(super) async fn ensure_can_hold(&self, inner: &Self, tenant_id: &TenantId, change: &mut Change<'_>) -> Result {
        let above = sql!(
            "WITH RECURSIVE above(id, level) AS (SELECT CAST($2 AS TEXT), 1
             UNION SELECT group_id, level + 1 FROM group_members JOIN above ON member_id = above.id WHERE tenant_id = $1)
             SELECT MAX(level), COUNT(CASE WHEN id = $3 THEN 1 END) FROM above",
            tenant_id,
            self.group_id,
            inner.group_id,
        );
        let (levels_above, cycles): (i64, i64) = above.one(&mut *change).await?;
        if cycles > 0 {
            return Err(Error::invalid("group_id", "is this group or holds it, which would make a cycle"));
        }
        let below = sql!(
            "WITH RECURSIVE below(id, level) AS (SELECT CAST($2 AS TEXT), 1
             UNION SELECT member_id, level + 1 FROM group_members JOIN below ON group_id = below.id WHERE tenant_id = $1 AND nested = TRUE)
             SELECT MAX(level) FROM below",
            tenant_id,
            inner.group_id,
        );
        match levels_above + below.one::<(i64,)>(change).await?.0 {
            ..=MAX_LEVELS => Ok(()),
            _ => Err(Error::invalid("group_id", format_args!("groups would be nested more than {MAX_LEVELS} deep"))),
        }
    }
}

impl Listing for Group {
    const ID: &'static str = "group_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, &self.group_id)
    }
}

impl GroupSettings {
    pub(super) fn checked(self) -> Result<Self> {
        let domain = |typed: &str| match url::Host::parse(typed.trim_start_matches('@').trim_end_matches('.')) {
            Ok(url::Host::Domain(name)) if name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-.".contains(&b)) => {
                Some(name)
            }
            _ => None,
        };
        Ok(Self {
            name: required("name", text("name", Some(self.name), 120)?)?,
            description: text("description", self.description, 200)?,
            roles: super::role_names(self.roles)?,
            email_domains: list("email_domains", &self.email_domains, "a domain such as example.com", domain)?,
        })
    }
}

pub(super) async fn insert(change: &mut Change<'_>, tenant_id: &TenantId, settings: &GroupSettings) -> Result<Group> {
    store(change, tenant_id, &new_id("grp_"), settings).await
}

/// Adds the group, or replaces its settings. The tenant must be locked.
pub(super) async fn store(
    change: &mut Change<'_>,
    tenant_id: &TenantId,
    id: &str,
    settings: &GroupSettings,
) -> Result<Group> {
    let other = sql!(
        "SELECT group_id FROM user_groups WHERE tenant_id = $1 AND name = $2 AND group_id <> $3",
        tenant_id,
        settings.name,
        id
    );
    if other.exists(&mut *change).await? {
        return Err(Error::conflict("name: another group has it"));
    }
    super::register(change, tenant_id, Kind::Role, &settings.roles).await?;
    let query = sql!(
        "INSERT INTO user_groups VALUES ($1, $2, $3, $4, $5, $6, $7, '') ON CONFLICT (group_id)
         DO UPDATE SET name = $3, description = $4, roles = $5, email_domains = $6 RETURNING *",
        id,
        tenant_id,
        settings.name,
        settings.description,
        Json(&settings.roles),
        Json(&settings.email_domains),
        change.now(),
    );
    let group = query.one(&mut *change).await?;
    Searched::Groups.replace(tenant_id, id, &Words::of([Some(id), Some(&settings.name)]), change).await.map(|()| group)
}

pub(crate) async fn has_group(tenant_id: &TenantId, id: &str, change: &mut Change<'_>) -> Result<bool> {
    Ok(Group::find(tenant_id, id, change).await?.is_some())
}

/// The roles of all the groups that a user or a group is within. It walks up from the member, so the size of the tenant
/// plays no part.
pub(crate) async fn inherited_roles(tenant_id: &TenantId, member_id: &str, on: On<'_>) -> Result<Vec<String>> {
    let query = sql!(
        "WITH RECURSIVE above(id) AS (SELECT group_id FROM group_members WHERE tenant_id = $1 AND member_id = $2
         UNION SELECT group_id FROM group_members JOIN above ON member_id = above.id WHERE tenant_id = $1)
         SELECT (SELECT roles FROM user_groups WHERE group_id = above.id) FROM above",
        tenant_id,
        member_id,
    );
    let lists: Vec<(Vec<String>,)> = query.all(on).await?;
    Ok(lists.into_iter().flat_map(|(roles,)| roles).collect::<BTreeSet<_>>().into_iter().collect())
}

/// Puts a locked user in `default_group`, and in the groups for their verified email's domain.
///
/// It is called only on the user's own proof. On a backend's word for an email, a backend could hand out roles.
pub(crate) async fn welcome(
    change: &mut Change<'_>,
    tenant: &Tenant,
    user: &User,
    default_group: Option<&str>,
) -> Result {
    let domain = user.email.as_ref().filter(|_| user.email_verified).and_then(|email| email.as_str().rsplit_once('@'));
    let query = sql!(
        "SELECT * FROM user_groups WHERE tenant_id = $1 AND (group_id = $2 OR email_domains <> REPLACE(email_domains, $3, ''))",
        tenant.tenant_id,
        default_group,
        domain.map(|(_, domain)| quoted(domain)),
    );
    for group in query.all::<Group>(&mut *change).await? {
        let conveys = group.conveys(&tenant.tenant_id, change).await?;
        if !would_promote_a_backend(user, &conveys)
            && group.add(change, &tenant.tenant_id, user.user_id.as_str(), false).await?
        {
            let event = group.event("group.member_added", &conveys);
            change.audit(tenant, event.user(Some(&user.user_id)).with("reason", "first_sign_in"));
        }
    }
    Ok(())
}

/// An email's owner is not the only one who can enter an account whose password or mobile a backend chose.
pub(super) fn would_promote_a_backend(user: &User, conveys: &[String]) -> bool {
    user.backend_credentials && conveys.iter().any(|role| role == ADMIN)
}
