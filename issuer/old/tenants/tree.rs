//! Tenants' parents.

use gatepass_tokens::TenantId;

use super::Tenant;
use crate::change::Change;
use crate::db::{On, sql};
use crate::error::{Error, Result};

const MAX_LEVELS: usize = 10;

/// From the parent upwards.
pub(crate) async fn ancestors(tenant: &Tenant, on: impl Into<On<'_>>) -> Result<Vec<Tenant>> {
    let (mut on, mut found) = (on.into(), Vec::<Tenant>::new());
    while let Some(id) = found.last().unwrap_or(tenant).settings.parent_id.clone().filter(|_| found.len() < MAX_LEVELS)
    {
        found.push(super::get(&id, &mut on).await?);
    }
    Ok(found)
}

/// Puts a tenant, and all below it, under the parent that its settings name.
pub(super) async fn attach(change: &mut Change<'_>, tenant: &Tenant) -> Result {
    let (id, parent_id) = (&tenant.tenant_id, &tenant.settings.parent_id);
    // Changes to the tree take turns, or two of them could close a cycle.
    super::lock(change, &TenantId::system()).await?;
    if let Some(parent_id) = parent_id {
        if id.is_system() {
            return Err(Error::invalid("parent_id", "the system tenant has no parent"));
        }
        super::find(parent_id, &mut *change)
            .await?
            .ok_or_else(|| Error::invalid("parent_id", "there is no such tenant"))?;
    }
    let below = sql!(
        "WITH RECURSIVE below(tenant_id, level) AS (SELECT CAST($1 AS TEXT), 1 UNION ALL
         SELECT tenants.tenant_id, level + 1 FROM tenants JOIN below ON parent_id = below.tenant_id)
         SELECT tenant_id, level FROM below",
        id,
    );
    let below: Vec<(TenantId, usize)> = below.all(&mut *change).await?;
    let is_below = |other: &TenantId| below.iter().any(|(id, _)| id == other);
    if parent_id.as_ref().is_some_and(is_below) {
        return Err(Error::invalid("parent_id", "is this tenant or one below it, which would make a cycle"));
    }
    let above = ancestors(tenant, &mut *change).await?;
    if above.len() + below.iter().map(|(_, level)| *level).max().unwrap_or(1) > MAX_LEVELS {
        return Err(Error::invalid("parent_id", format_args!("the tree would have more than {MAX_LEVELS} levels")));
    }
    for (child, _) in &below {
        let homes = sql!("SELECT DISTINCT home_tenant_id FROM mappings WHERE child_tenant_id = $1", child);
        let stranded = |(home,): &(TenantId,)| !is_below(home) && above.iter().all(|other| other.tenant_id != *home);
        if let Some((home,)) = homes.all(&mut *change).await?.into_iter().find(stranded) {
            return Err(Error::conflict(format!(
                "parent_id: users of {home} are mapped into {child}; remove those mappings first"
            )));
        }
    }
    sql!("UPDATE tenants SET parent_id = $2 WHERE tenant_id = $1", id, parent_id).run(change).await.map(drop)
}
