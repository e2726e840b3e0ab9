//! Groups. A member of a group has its roles, and those of every group that it is within.

pub mod members;

use std::collections::BTreeSet;

use gatepass_platform::Result;
use gatepass_tokens::Timestamp;
pub use members::leave_all;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::db::{Json, Listing, Locked, Page, Paging, Scope, ScopedTx, Search, Searched, Words, id, quoted, sql};
use crate::tenants::Tenant;

const COLUMNS: &str = "group_id, name, description, roles, email_domains, created_at";
/// Follows a table's name in an `UPDATE`, and takes the quoted role `$2` out of its lists.
pub(crate) const WITHOUT_ROLE: &str =
    "SET roles = REPLACE(REPLACE(REPLACE(roles, $2 || ',', ''), ',' || $2, ''), $2, '')
     WHERE roles <> REPLACE(roles, $2, '')";

id!(GroupId, "grp_");

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Group {
    #[schema(value_type = String)]
    pub group_id: GroupId,
    pub name: String,
    pub description: Option<String>,
    pub roles: Vec<String>,
    pub email_domains: Vec<String>,
    pub created_at: Timestamp,
}

impl Listing for Group {
    const ID: &'static str = "group_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.group_id.as_str())
    }
}

pub async fn find(scope: impl Scope, id: &GroupId) -> Result<Option<Group>> {
    sql!("SELECT {COLUMNS} FROM user_groups WHERE tenant_id = $1 AND group_id = $2", id).optional(scope).await
}

pub async fn list(mut scope: impl Scope, search: &Search, paging: &Paging) -> Result<Page<Group>> {
    let all = sql!("SELECT {COLUMNS}, search FROM user_groups WHERE tenant_id = $1");
    Searched::Groups.matching(&mut scope, all, &search.wanted()).await?.page(paging, scope).await
}

/// The group with this ID, and those that list this email domain.
pub async fn initial(scope: impl Scope, id: Option<&GroupId>, domain: Option<&str>) -> Result<Vec<Group>> {
    let query = sql!(
        "SELECT {COLUMNS} FROM user_groups WHERE tenant_id = $1
         AND (group_id = $2 OR email_domains <> REPLACE(email_domains, $3, ''))",
        id,
        domain.map(quoted),
    );
    query.all(scope).await
}

/// Adds the group, or replaces its settings. Returns false, and does neither, if another group has its name.
pub async fn save(mut scope: ScopedTx<'_>, _: &Locked<Tenant>, group: &Group) -> Result<bool> {
    let Group { group_id: id, name, .. } = group;
    let other =
        sql!("SELECT group_id FROM user_groups WHERE tenant_id = $1 AND name = $2 AND group_id <> $3", name, id);
    if other.exists(&mut scope).await? {
        return Ok(false);
    }
    let query = sql!(
        "INSERT INTO user_groups (tenant_id, {COLUMNS}, search) VALUES ($1, $2, $3, $4, $5, $6, $7, '')
         ON CONFLICT (group_id) DO UPDATE SET name = $3, description = $4, roles = $5, email_domains = $6
         WHERE user_groups.tenant_id = $1",
        id,
        name,
        group.description,
        Json(&group.roles),
        Json(&group.email_domains),
        group.created_at,
    );
    query.run(&mut scope).await?;
    Searched::Groups.replace(scope, id.as_str(), &Words::of([Some(id.as_str()), Some(name)])).await?;
    Ok(true)
}

/// Its members leave it, and it leaves the groups that it is in.
pub async fn delete(mut scope: ScopedTx<'_>, _: &Locked<Tenant>, id: &GroupId) -> Result {
    leave_all(&mut scope, id.as_str()).await?;
    let deletion = sql!("DELETE FROM user_groups WHERE tenant_id = $1 AND group_id = $2", id);
    Searched::Groups.delete(deletion, scope).await.map(drop)
}

/// Takes a role from every group that has it.
pub async fn take_role(scope: ScopedTx<'_>, _: &Locked<Tenant>, role: &str) -> Result {
    sql!("UPDATE user_groups {WITHOUT_ROLE} AND tenant_id = $1", quoted(role)).execute(scope).await
}

/// The roles that being in this group gives.
pub async fn conveyed_roles(scope: impl Scope, group: &Group) -> Result<Vec<String>> {
    Ok([group.roles.clone(), inherited_roles(scope, group.group_id.as_str()).await?].concat())
}

/// The roles of all the groups that a user or a group is within. It walks up from the member, so the size of the tenant
/// plays no part.
pub async fn inherited_roles(scope: impl Scope, member_id: &str) -> Result<Vec<String>> {
    let query = sql!(
        "WITH RECURSIVE above(id) AS (SELECT group_id FROM group_members WHERE tenant_id = $1 AND member_id = $2
         UNION SELECT group_id FROM group_members JOIN above ON member_id = above.id WHERE tenant_id = $1)
         SELECT (SELECT roles FROM user_groups WHERE group_id = above.id) FROM above",
        member_id,
    );
    let lists: Vec<Vec<String>> = query.column(scope).await?;
    Ok(lists.into_iter().flatten().collect::<BTreeSet<_>>().into_iter().collect())
}
