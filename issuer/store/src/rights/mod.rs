//! Who holds which role, and may enter which tenant. It is resolved anew for each token.

pub mod definitions;
pub mod mappings;
#[cfg(test)]
mod tests;

pub use definitions::{Kind, describe_scopes, register, role_names};
use gatepass_platform::Result;
use gatepass_platform::scopes::ADMIN;
use gatepass_tokens::{TenantId, UserId};

use crate::db::{Executor, Scope, quoted, sql};
use crate::tenants::{self, AuthMethod, Tenant};
use crate::users::{By, User};

/// The user's roles in a tenant, or `None` if they cannot sign in to it. A guest has only the mapping's.
pub async fn roles_in(mut on: impl Executor, tenant: &Tenant, user: &User) -> Result<Option<Vec<String>>> {
    if user.tenant_id == tenant.tenant_id {
        return Ok(Some(user.effective_roles()));
    }
    let query = sql!("SELECT roles FROM mappings WHERE child_tenant_id = $1 AND user_id = $2", user.user_id);
    Ok(query.optional(on.tenant(&tenant.tenant_id)).await?.map(|(roles,)| roles))
}

/// The tenant signed in to; the account's own; the ancestors where the user is mapped; and the descendants that an
/// unbroken chain of mappings leads down to. A client that is foreign to the account's tenant gets no ancestor.
pub async fn allowed_tenants(
    mut on: impl Executor,
    tenant: &Tenant,
    user: &User,
    foreign_client: bool,
) -> Result<Vec<TenantId>> {
    let query = sql!(
        "SELECT tenant_id, settings, token_floor, tenants.created_at FROM mappings
         JOIN tenants ON tenant_id = child_tenant_id WHERE home_tenant_id = $1 AND user_id = $2
         ORDER BY child_tenant_id",
        user.user_id,
    );
    let mapped: Vec<Tenant> =
        query.all(on.tenant(&user.tenant_id)).await?.into_iter().filter(Tenant::is_active).collect();
    let mut allowed = reachable(&tenant.tenant_id, &mapped);
    if user.tenant_id != tenant.tenant_id && !foreign_client {
        let above = tenants::ancestors(on, tenant).await?.into_iter().map(|ancestor| ancestor.tenant_id);
        allowed.extend(above.filter(|id| *id == user.tenant_id || mapped.iter().any(|held| held.tenant_id == *id)));
    }
    Ok(allowed)
}

/// `start`, and the tenants below it that can be reached by way of `mapped` alone.
fn reachable(start: &TenantId, mapped: &[Tenant]) -> Vec<TenantId> {
    let (mut reached, mut next) = (vec![start.clone()], 0);
    while let Some(parent) = reached.get(next).cloned() {
        let children = mapped.iter().filter(|child| child.settings.parent_id.as_ref() == Some(&parent));
        reached.extend(children.map(|child| child.tenant_id.clone()));
        next += 1;
    }
    reached
}

/// A user of an ancestor who is mapped into the tenant, with that ancestor. It must have the method on too.
pub async fn find_guest(
    mut on: impl Executor,
    tenant: &Tenant,
    by: By<'_>,
    method: AuthMethod,
) -> Result<Option<(Tenant, User)>> {
    for home in tenants::ancestors(&mut on, tenant).await? {
        if home.is_active()
            && home.settings.auth_methods.contains(&method)
            && let Some(user) = by.find(on.tenant(&home.tenant_id)).await?
            && roles_in(&mut on, tenant, &user).await?.is_some()
        {
            return Ok(Some((home, user)));
        }
    }
    Ok(None)
}

/// Whether one of the tenant's users administers a tenant that they are mapped into.
pub async fn is_admin_elsewhere(scope: impl Scope, user_id: &UserId) -> Result<bool> {
    let query = sql!(
        "SELECT mapping_id FROM mappings WHERE home_tenant_id = $1 AND user_id = $2
         AND roles <> REPLACE(roles, $3, '') LIMIT 1",
        user_id,
        quoted(ADMIN),
    );
    query.exists(scope).await
}

/// Whether the user has a role, a mapping, or a place in a workspace or an agency.
pub async fn holds_any(scope: impl Scope, user: &User) -> Result<bool> {
    let query = sql!(
        "SELECT 1 FROM mappings WHERE home_tenant_id = $1 AND user_id = $2
         UNION ALL SELECT 1 FROM members WHERE tenant_id = $1 AND user_id = $2 LIMIT 1",
        user.user_id,
    );
    Ok(!user.effective_roles().is_empty() || query.exists(scope).await?)
}
