//! The user's own tenant makes a mapping, and the child gives the roles, so neither gains a role in the other.

use gatepass_platform::{Fault, Invalid};
use gatepass_store::audit::Event;
use gatepass_store::rights::mappings::{self, Mapping, MappingId};
use gatepass_store::rights::{Kind, register, role_names};
use gatepass_store::users::{self, User};
use gatepass_store::{Locked, Page, Paging, Scope, Search, sessions, tenants};
use gatepass_tokens::{TenantId, UserId};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::access::Admin;
use crate::context::Change;
use crate::revocations;

const MAX_PER_USER: usize = 1000;

#[derive(Debug, thiserror::Error)]
pub enum MappingError {
    #[error("no such mapping")]
    NotFound,
    #[error("no such user")]
    UserNotFound,
    #[error("roles: the child's administrator gives them, once the mapping is made")]
    RolesAtCreation,
    #[error("roles: only the child's administrator gives them")]
    NotTheChild,
    #[error("a user can be mapped into {MAX_PER_USER} tenants")]
    TooMany,
    #[error("user_id: is mapped into that tenant already")]
    AlreadyMapped,
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = ()> = std::result::Result<T, MappingError>;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewMapping {
    user_id: UserId,
    /// Any tenant below the user's.
    child_tenant_id: TenantId,
    /// Only a platform administrator gives them here. Otherwise the child's administrator does, afterwards.
    #[serde(default)]
    roles: Vec<String>,
}

pub async fn create(admin: &Admin, new: NewMapping) -> Result<Mapping> {
    let (home_id, child_id, now) = (admin.tenant_id(), &new.child_tenant_id, admin.call.now);
    let roles = role_names(new.roles)?;
    if !roles.is_empty() && !admin.platform {
        return Err(MappingError::RolesAtCreation);
    }
    let mut change = admin.call.begin().await?;
    // No tenant moves in the tree meanwhile.
    tenants::lock(change.tenant(&TenantId::system())).await?;
    let above = match tenants::find(change.tenant(child_id)).await? {
        Some(child) => tenants::ancestors(&mut change, &child).await?,
        None => Vec::new(),
    };
    if above.iter().all(|ancestor| ancestor.tenant_id != *home_id) {
        return Err(Invalid::new("child_tenant_id", format_args!("is no tenant below {home_id}")).into());
    }
    let user = users::lock(change.tenant(home_id), &admin.tenant, &new.user_id, now).await?;
    let user = user.ok_or(MappingError::UserNotFound)?;
    if mappings::count(change.tenant(home_id), &user.user_id).await? >= MAX_PER_USER {
        return Err(MappingError::TooMany);
    }
    let mapping = mappings::insert(change.tenant(home_id), &user, child_id, &roles, now).await?;
    let mapping = mapping.ok_or(MappingError::AlreadyMapped)?;
    register(change.tenant(child_id), Kind::Role, &roles, now).await?;
    commit(change, mapping, "mapping.created").await
}

pub async fn list(admin: &Admin, search: &Search, paging: &Paging) -> Result<Page<Mapping>> {
    Ok(mappings::list(&admin.call.app.db, &admin.tenant, search, paging).await?)
}

pub async fn find(admin: &Admin, id: &MappingId) -> Result<Mapping> {
    read(admin.scope(), id).await
}

pub async fn set_roles(admin: &Admin, id: &MappingId, roles: Vec<String>) -> Result<Mapping> {
    let roles = role_names(roles)?;
    let (mut change, old, user) = lock(admin, id).await?;
    if old.child_tenant_id != *admin.tenant_id() && !admin.platform {
        return Err(MappingError::NotTheChild);
    }
    register(change.tenant(&old.child_tenant_id), Kind::Role, &roles, admin.call.now).await?;
    mappings::save_roles(change.tenant(&old.child_tenant_id), &user, &roles).await?;
    super::end_tokens_if_reduced(&mut change, &user, &old.roles, &roles);
    commit(change, Mapping { roles, ..old }, "mapping.updated").await
}

pub async fn delete(admin: &Admin, id: &MappingId) -> Result {
    let (mut change, mapping, user) = lock(admin, id).await?;
    mappings::delete(change.tenant(&mapping.child_tenant_id), &user).await?;
    sessions::end_in(change.tenant(&user.tenant_id), &user, &mapping.child_tenant_id, admin.call.now).await?;
    revocations::end_tokens(&mut change, &user);
    commit(change, mapping, "mapping.deleted").await.map(drop)
}

async fn read(scope: impl Scope, id: &MappingId) -> Result<Mapping> {
    mappings::find(scope, id).await?.ok_or(MappingError::NotFound)
}

/// Locks the mapping's user, and then reads it again.
async fn lock<'a>(admin: &'a Admin, id: &MappingId) -> Result<(Change<'a>, Mapping, Locked<User>)> {
    let mut change = admin.call.begin().await?;
    let seen = read(change.tenant(admin.tenant_id()), id).await?;
    let home = tenants::get(change.tenant(&seen.home_tenant_id)).await?;
    let user = users::lock(change.tenant(&home.tenant_id), &home, &seen.user_id, admin.call.now).await?;
    let user = user.ok_or(MappingError::NotFound)?;
    let mapping = read(change.tenant(admin.tenant_id()), id).await?;
    Ok((change, mapping, user))
}

/// Both tenants' logs get the event.
async fn commit(mut change: Change<'_>, mapping: Mapping, event: &'static str) -> Result<Mapping> {
    for id in [&mapping.home_tenant_id, &mapping.child_tenant_id] {
        let event = Event::always(event)
            .user(Some(&mapping.user_id))
            .with("home_tenant_id", mapping.home_tenant_id.as_str())
            .with("child_tenant_id", mapping.child_tenant_id.as_str())
            .with("roles", mapping.roles.clone());
        let tenant = tenants::get(change.tenant(id)).await?;
        change.audit(&tenant, event);
    }
    change.commit().await?;
    Ok(mapping)
}
