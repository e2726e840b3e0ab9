//! Who holds which role, and may enter which tenant. It is resolved anew for each token.

mod group_members;
mod group_routes;
mod groups;
mod mapping_routes;
mod mappings;
mod term_routes;
mod terms;

use gatepass_tokens::feed::Subject;
use gatepass_tokens::{TenantId, Timestamp, UserId};
pub(crate) use groups::{has_group, inherited_roles, welcome};
pub(crate) use mappings::{allowed_tenants, find_guest, is_admin_elsewhere, roles_in};
pub(crate) use terms::{Kind, describe_scopes, ensure_resource_takes, register};

use crate::access::ADMIN;
use crate::change::Change;
use crate::db::{Bind, Query, sql};
use crate::error::{Error, Result};
use crate::feed::Revoke;
use crate::http::Routes;
use crate::oauth::scopes;
use crate::sessions;
use crate::tenants::Tenant;
use crate::users::User;

/// On one user, group or mapping.
const MAX_ROLES: usize = 50;

pub(crate) fn routes() -> Routes {
    term_routes::routes().merge(group_routes::routes()).merge(group_members::routes()).merge(mapping_routes::routes())
}

/// Gives a new tenant its default roles and scopes, and the owners' group, whose ID it returns.
pub(crate) async fn furnish(change: &mut Change<'_>, tenant_id: &TenantId) -> Result<String> {
    let owned = |names: &[&str]| names.iter().map(|name| (*name).to_owned()).collect::<Vec<_>>();
    register(change, tenant_id, Kind::Role, &owned(&[ADMIN, "user"])).await?;
    register(change, tenant_id, Kind::Scope, &owned(&[&scopes::STANDARD[..], &["read", "write"]].concat())).await?;
    register(change, tenant_id, Kind::Resource, &owned(&["api"])).await?;
    let owners = groups::GroupSettings {
        name: "TenantOwners".to_owned(),
        description: Some("Its members administer the tenant.".to_owned()),
        roles: owned(&[ADMIN]),
        email_domains: Vec::new(),
    };
    Ok(groups::insert(change, tenant_id, &owners).await?.group_id)
}

/// Whether a locked user has a role, a mapping, or a place in a workspace or an agency.
pub(crate) async fn holds_any(user: &User, change: &mut Change<'_>) -> Result<bool> {
    let query = sql!(
        "SELECT 1 FROM mappings WHERE home_tenant_id = $1 AND user_id = $2
         UNION ALL SELECT 1 FROM members WHERE tenant_id = $1 AND user_id = $2 LIMIT 1",
        user.tenant_id,
        user.user_id,
    );
    Ok(!user.effective_roles().is_empty() || query.exists(change).await?)
}

/// Sorted, and each once.
pub(crate) fn role_names(mut roles: Vec<String>) -> Result<Vec<String>> {
    roles.iter_mut().for_each(|role| *role = role.trim().to_owned());
    roles.sort();
    roles.dedup();
    match roles.len() <= MAX_ROLES && roles.iter().all(|role| Kind::Role.spells(role)) {
        true => Ok(roles),
        false => Err(Error::invalid("roles", "list up to 50, each up to 64 letters, digits or _-.:")),
    }
}

/// Ends a locked user's tokens if they carry a role that the user no longer has.
pub(crate) fn end_tokens_if_reduced(change: &mut Change<'_>, user: &User, before: &[String], after: &[String]) {
    if before.iter().any(|role| !after.contains(role)) {
        sessions::end_tokens(change, user);
    }
}

/// Ends the tokens of all who hold a role in the tenant: directly, through a group or through a mapping.
pub(crate) async fn end_tokens_with_role(change: &mut Change<'_>, tenant: &Tenant, role: &str) -> Result {
    let holders = || {
        sql!(
            "WITH RECURSIVE below(id) AS (
               SELECT group_id FROM user_groups WHERE tenant_id = $1 AND roles <> REPLACE(roles, $2, '')
               UNION SELECT member_id FROM group_members JOIN below ON group_id = below.id WHERE tenant_id = $1),
             affected(id) AS (SELECT id FROM below
               UNION SELECT user_id FROM users WHERE tenant_id = $1 AND roles <> REPLACE(roles, $2, '')
               UNION SELECT user_id FROM mappings WHERE child_tenant_id = $1 AND roles <> REPLACE(roles, $2, ''))",
            tenant.tenant_id,
            quoted(role),
        )
    };
    end_tokens_of(change, holders).await
}

/// Ends the tokens of every user in a group, or in a group within it.
async fn end_tokens_below(change: &mut Change<'_>, tenant_id: &TenantId, group_id: &str) -> Result {
    let members = || {
        sql!(
            "WITH RECURSIVE affected(id) AS (SELECT CAST($2 AS TEXT)
             UNION SELECT member_id FROM group_members JOIN affected ON group_id = affected.id WHERE tenant_id = $1)",
            tenant_id,
            group_id,
        )
    };
    end_tokens_of(change, members).await
}

/// `affected` is a `WITH` clause that names the users' IDs.
///
/// Their clocks tick first, which locks them as a sign-in does. So a token that is being minted either sees this change
/// or falls under its revocation. Only a user with a session can have a token, and the others are kept out of the feed.
async fn end_tokens_of(change: &mut Change<'_>, affected: impl Fn() -> Query) -> Result {
    let (now, mut tick, mut signed_in) = (change.now().value(), affected(), affected());
    tick.push(
        " UPDATE users SET token_clock = CASE WHEN token_clock < ? THEN ? ELSE token_clock + 1 END
          WHERE user_id IN (SELECT id FROM affected)",
        [now.clone(), now.clone()],
    );
    tick.run(&mut *change).await?;
    signed_in.push(
        " SELECT tenant_id, user_id, token_clock FROM users WHERE user_id IN (SELECT id FROM affected) AND status = 'active'
          AND EXISTS (SELECT 1 FROM sessions WHERE sessions.tenant_id = users.tenant_id AND sessions.user_id = users.user_id
                      AND ended_at IS NULL AND expires_at > ?)",
        [now],
    );
    for (tenant_id, id, at) in signed_in.all::<(TenantId, UserId, Timestamp)>(&mut *change).await? {
        change.revoke(Revoke::standing(&tenant_id, Subject::User, id.as_str(), at, false));
    }
    Ok(())
}

/// A name as it stands in a stored JSON list. No role, scope or domain has a character that JSON escapes.
fn quoted(name: &str) -> String {
    format!("\"{name}\"")
}
