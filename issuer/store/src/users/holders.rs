//! Changes to all the users who hold a role, who are in a group, or who are signed in.

use gatepass_platform::Result;
use gatepass_tokens::{TenantId, Timestamp, UserId};

use crate::db::{Bind, Locked, Query, ScopedTx, quoted, sql};
use crate::groups::{GroupId, WITHOUT_ROLE};
use crate::tenants::Tenant;

/// A user who may have tokens, and their clock. A guest is of another tenant.
pub type Ticked = (TenantId, UserId, Timestamp);

/// Locks all who hold a role in the tenant: directly, through a group or through a mapping.
pub async fn lock_with_role(scope: ScopedTx<'_>, role: &str, now: Timestamp) -> Result<Vec<Ticked>> {
    let holders = sql!(
        "WITH RECURSIVE below(id) AS (
           SELECT group_id FROM user_groups WHERE tenant_id = $1 AND roles <> REPLACE(roles, $2, '')
           UNION SELECT member_id FROM group_members JOIN below ON group_id = below.id WHERE tenant_id = $1),
         affected(id) AS (SELECT id FROM below
           UNION SELECT user_id FROM users WHERE tenant_id = $1 AND roles <> REPLACE(roles, $2, '')
           UNION SELECT user_id FROM mappings WHERE child_tenant_id = $1 AND roles <> REPLACE(roles, $2, ''))",
        quoted(role),
    );
    lock(scope, holders, now).await
}

/// Locks every user in a group, or in a group within it.
pub async fn lock_in_group(scope: ScopedTx<'_>, id: &GroupId, now: Timestamp) -> Result<Vec<Ticked>> {
    let members = sql!(
        "WITH RECURSIVE affected(id) AS (SELECT CAST($2 AS TEXT)
         UNION SELECT member_id FROM group_members JOIN affected ON group_id = affected.id WHERE tenant_id = $1)",
        id,
    );
    lock(scope, members, now).await
}

/// Locks every user of the tenant who has a live session, unless there are more than `most`.
pub async fn lock_signed_in(mut scope: ScopedTx<'_>, most: u32, now: Timestamp) -> Result<Option<Vec<Ticked>>> {
    let signed_in = sql!(
        "WITH affected(id) AS (SELECT DISTINCT user_id FROM sessions
         WHERE tenant_id = $1 AND ended_at IS NULL AND expires_at > $2)",
        now,
    );
    let mut one_more = signed_in.clone();
    one_more.push(" SELECT id FROM affected LIMIT 1 OFFSET ?", [most.value()]);
    if one_more.exists(&mut scope).await? { Ok(None) } else { lock(scope, signed_in, now).await.map(Some) }
}

/// Takes a role from every user who has it directly.
pub async fn take_role(scope: ScopedTx<'_>, _: &Locked<Tenant>, role: &str) -> Result {
    sql!("UPDATE users {WITHOUT_ROLE} AND tenant_id = $1", quoted(role)).execute(scope).await
}

/// `affected` is a `WITH` clause that names the users' IDs.
///
/// Their clocks tick, which locks them as a sign-in does. So a token that is being minted either sees this change or
/// falls under its revocation. Only a user with a session can have a token, and the others are left out of the result.
async fn lock(mut scope: ScopedTx<'_>, affected: Query, now: Timestamp) -> Result<Vec<Ticked>> {
    let (mut tick, mut signed_in) = (affected.clone(), affected);
    tick.push(
        " UPDATE users SET token_clock = CASE WHEN token_clock < ? THEN ? ELSE token_clock + 1 END
          WHERE user_id IN (SELECT id FROM affected)",
        [now.value(), now.value()],
    );
    tick.run(&mut scope).await?;
    signed_in.push(
        " SELECT tenant_id, user_id, token_clock FROM users WHERE user_id IN (SELECT id FROM affected)
          AND status = 'active' AND EXISTS (SELECT 1 FROM sessions WHERE sessions.tenant_id = users.tenant_id
            AND sessions.user_id = users.user_id AND ended_at IS NULL AND expires_at > ?)",
        [now.value()],
    );
    signed_in.all(scope).await
}
