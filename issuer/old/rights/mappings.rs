//! Guests: users who sign in to a descendant of their own tenant, where a mapping lets them.

use gatepass_tokens::TenantId;

use crate::access::ADMIN;
use crate::clients::Client;
use crate::db::{On, sql};
use crate::error::Result;
use crate::tenants::{self, AuthMethod, Tenant};
use crate::users::{By, User};

/// The user's roles in a tenant, or `None` if they cannot sign in to it. A guest has only the mapping's.
pub(crate) async fn roles_in(tenant: &Tenant, user: &User, on: impl Into<On<'_>>) -> Result<Option<Vec<String>>> {
    if user.tenant_id == tenant.tenant_id {
        return Ok(Some(user.effective_roles()));
    }
    let query =
        sql!("SELECT roles FROM mappings WHERE child_tenant_id = $1 AND user_id = $2", tenant.tenant_id, user.user_id);
    Ok(query.optional(on).await?.map(|(roles,)| roles))
}

/// The tenant signed in to; the account's own; the ancestors where the user is mapped; and the descendants that an
/// unbroken chain of mappings leads down to. A child's own client gets no ancestor.
pub(crate) async fn allowed_tenants(
    tenant: &Tenant,
    user: &User,
    client: Option<&Client>,
    on: impl Into<On<'_>>,
) -> Result<Vec<TenantId>> {
    let (mut on, mut allowed) = (on.into(), vec![tenant.tenant_id.clone()]);
    let query = sql!(
        "SELECT tenants.* FROM mappings JOIN tenants ON tenant_id = child_tenant_id
         WHERE user_id = $1 AND home_tenant_id = $2 ORDER BY child_tenant_id",
        user.user_id,
        user.tenant_id,
    );
    let mapped: Vec<Tenant> = query.all(&mut on).await?.into_iter().filter(Tenant::is_active).collect();
    let mut next = 0;
    while let Some(parent) = allowed.get(next).cloned() {
        let children = mapped.iter().filter(|child| child.settings.parent_id.as_ref() == Some(&parent));
        allowed.extend(children.map(|child| child.tenant_id.clone()));
        next += 1;
    }
    if user.tenant_id != tenant.tenant_id && !client.is_some_and(|client| client.is_foreign_to(&user.tenant_id)) {
        let above = tenants::ancestors(tenant, on).await?.into_iter().map(|ancestor| ancestor.tenant_id);
        allowed.extend(above.filter(|id| *id == user.tenant_id || mapped.iter().any(|held| held.tenant_id == *id)));
    }
    Ok(allowed)
}

/// A user of an ancestor who is mapped into the tenant, with that ancestor. It must have the method on too.
pub(crate) async fn find_guest(
    tenant: &Tenant,
    by: By<'_>,
    method: AuthMethod,
    on: impl Into<On<'_>>,
) -> Result<Option<(Tenant, User)>> {
    let mut on = on.into();
    for home in tenants::ancestors(tenant, &mut on).await? {
        if home.is_active()
            && home.ensure_method(method).is_ok()
            && let Some(user) = by.find(&home.tenant_id, &mut on).await?
            && roles_in(tenant, &user, &mut on).await?.is_some()
        {
            return Ok(Some((home, user)));
        }
    }
    Ok(None)
}

pub(crate) async fn is_admin_elsewhere(user: &User, on: On<'_>) -> Result<bool> {
    let query = sql!(
        "SELECT mapping_id FROM mappings WHERE home_tenant_id = $1 AND user_id = $2 AND roles <> REPLACE(roles, $3, '') LIMIT 1",
        user.tenant_id,
        user.user_id,
        super::quoted(ADMIN),
    );
    query.exists(on).await
}
