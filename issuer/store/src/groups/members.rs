//! Who is in a group. A member's ID is a user's or another group's.

use gatepass_platform::Result;
use gatepass_tokens::{Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::GroupId;
use crate::db::{Listing, Locked, Page, Paging, Query, Scope, ScopedTx, Search, Searched, across_tenants, sql};
use crate::tenants::Tenant;

#[derive(Deserialize)]
pub struct Member {
    pub member_id: String,
    /// Whether it is a group.
    pub nested: bool,
    pub email: Option<String>,
    pub created_at: Timestamp,
    group_name: Option<String>,
    profile: Option<Named>,
}

#[derive(Deserialize)]
struct Named {
    name: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct GroupName {
    #[schema(value_type = String)]
    group_id: GroupId,
    name: String,
}

impl Member {
    pub fn name(&self) -> Option<&str> {
        self.group_name.as_deref().or_else(|| self.profile.as_ref()?.name.as_deref())
    }
}

impl Listing for Member {
    const ID: &'static str = "member_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, &self.member_id)
    }
}

pub async fn get(scope: impl Scope, id: &GroupId, member_id: &str) -> Result<Member> {
    all(id).filter(" AND member_id = ?", Some(member_id)).one(scope).await
}

pub async fn list(mut scope: impl Scope, id: &GroupId, search: &Search, paging: &Paging) -> Result<Page<Member>> {
    let tenant_id = scope.tenant_id().clone();
    let lists = [Searched::Users, Searched::Groups].map(|list| (&tenant_id, list));
    let query = search.wanted().among(all(id), "member_id", &lists, across_tenants(&mut scope)).await?;
    query.page(paging, scope).await
}

/// The groups that the user is in directly, up to a thousand.
pub async fn groups_of(scope: impl Scope, user_id: &UserId) -> Result<Vec<GroupName>> {
    let query = sql!(
        "SELECT group_id, name FROM group_members JOIN user_groups USING (tenant_id, group_id)
         WHERE tenant_id = $1 AND member_id = $2 ORDER BY name LIMIT 1000",
        user_id,
    );
    query.all(scope).await
}

/// Returns whether the member is new.
pub async fn add(scope: ScopedTx<'_>, id: &GroupId, member_id: &str, nested: bool, now: Timestamp) -> Result<bool> {
    let query = sql!(
        "INSERT INTO group_members (tenant_id, group_id, member_id, nested, created_at) VALUES ($1, $2, $3, $4, $5)
         ON CONFLICT DO NOTHING",
        id,
        member_id,
        nested,
        now,
    );
    Ok(query.run(scope).await? == 1)
}

/// Returns whether it was a member.
pub async fn remove(scope: ScopedTx<'_>, id: &GroupId, member_id: &str) -> Result<bool> {
    let query =
        sql!("DELETE FROM group_members WHERE tenant_id = $1 AND group_id = $2 AND member_id = $3", id, member_id);
    Ok(query.run(scope).await? > 0)
}

pub async fn leave_all(scope: impl Scope, member_id: &str) -> Result {
    sql!("DELETE FROM group_members WHERE tenant_id = $1 AND member_id = $2", member_id).execute(scope).await
}

/// The longest chain of groups that putting `inner` in `outer` would make, or `None` if it would make a cycle.
pub async fn depth_if_nested(
    mut scope: ScopedTx<'_>,
    _: &Locked<Tenant>,
    outer: &GroupId,
    inner: &GroupId,
) -> Result<Option<i64>> {
    let above = sql!(
        "WITH RECURSIVE above(id, level) AS (SELECT CAST($2 AS TEXT), 1
         UNION SELECT group_id, level + 1 FROM group_members JOIN above ON member_id = above.id WHERE tenant_id = $1)
         SELECT MAX(level), COUNT(CASE WHEN id = $3 THEN 1 END) FROM above",
        outer,
        inner,
    );
    let (levels_above, cycles): (i64, i64) = above.one(&mut scope).await?;
    if cycles > 0 {
        return Ok(None);
    }
    let below = sql!(
        "WITH RECURSIVE below(id, level) AS (SELECT CAST($2 AS TEXT), 1
         UNION SELECT member_id, level + 1 FROM group_members JOIN below ON group_id = below.id
         WHERE tenant_id = $1 AND nested = TRUE)
         SELECT MAX(level) FROM below",
        inner,
    );
    Ok(Some(levels_above + below.value::<i64>(scope).await?))
}

fn all(id: &GroupId) -> Query {
    sql!(
        "SELECT member_id, nested, created_at, group_name, email, profile, search FROM
         (SELECT m.tenant_id, m.group_id, member_id, nested, m.created_at, g.name AS group_name, email, profile,
          COALESCE(users.search, g.search) AS search FROM group_members m
          LEFT JOIN users ON user_id = member_id LEFT JOIN user_groups g ON g.group_id = member_id)
         AS listed WHERE tenant_id = $1 AND group_id = $2",
        id,
    )
}
