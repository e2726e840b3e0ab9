//! Managing a tenant's roles, scopes and resources, which work alike.

use gatepass_platform::input::{self, Patch, required, text};
use gatepass_platform::{Fault, Invalid};
use gatepass_store::audit::Event;
use gatepass_store::clients::{self, Client};
use gatepass_store::rights::definitions::{self, Definition};
use gatepass_store::rights::{Kind, mappings};
use gatepass_store::tenants::Tenant;
use gatepass_store::users::holders;
use gatepass_store::{Locked, Page, Paging, Scope, Search, groups};
use gatepass_tokens::ClientId;

use super::begin;
use crate::access::Admin;
use crate::context::Change;

#[derive(Debug, thiserror::Error)]
pub enum DefinitionError {
    #[error("no such {}", .0.as_str())]
    NotFound(Kind),
    #[error("name: the tenant has this {} already", .0.as_str())]
    Taken(Kind),
    #[error("the {} `{name}` is built in", .kind.as_str())]
    BuiltIn { kind: Kind, name: String },
    #[error("the client {0} has it; change that first")]
    UsedByClient(ClientId),
    #[error("the resource {0} has it; change that first")]
    UsedByResource(String),
    #[error("scopes: the client {client_id} has `{scope}` for this resource")]
    ScopeInUse { client_id: ClientId, scope: String },
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = ()> = std::result::Result<T, DefinitionError>;

pub async fn create(admin: &Admin, kind: Kind, mut fields: Patch) -> Result<Definition> {
    let name = kind.name("name", &required("name", fields.take::<String>("name")?)?)?;
    let (mut change, tenant) = begin(admin).await?;
    let made = definitions::insert(change.tenant(admin.tenant_id()), kind, &name, admin.call.now).await?;
    let definition = save(&mut change, &tenant, made.ok_or(DefinitionError::Taken(kind))?, fields).await?;
    change.audit(&admin.tenant, event(&definition, ["role.created", "scope.created", "resource.created"]));
    change.commit().await?;
    Ok(definition)
}

pub async fn list(admin: &Admin, kind: Kind, search: &Search, paging: &Paging) -> Result<Page<Definition>> {
    Ok(definitions::list(admin.scope(), kind, search, paging).await?)
}

/// By its ID, or by its name where a path can spell that.
pub async fn find(admin: &Admin, kind: Kind, id_or_name: &str) -> Result<Definition> {
    read(admin.scope(), kind, id_or_name).await
}

pub async fn update(admin: &Admin, kind: Kind, id_or_name: &str, mut patch: Patch) -> Result<Definition> {
    let (mut change, tenant) = begin(admin).await?;
    let held = read(change.tenant(admin.tenant_id()), kind, id_or_name).await?;
    if patch.take::<String>("name")?.is_some_and(|name| name != held.name) {
        return Err(Invalid::new("name", "is fixed at creation").into());
    }
    let definition = save(&mut change, &tenant, held, patch).await?;
    change.audit(&admin.tenant, event(&definition, ["role.updated", "scope.updated", "resource.updated"]));
    change.commit().await?;
    Ok(definition)
}

/// A role is taken from all who hold it. A scope or a resource goes only once nothing uses it.
pub async fn delete(admin: &Admin, kind: Kind, id_or_name: &str) -> Result {
    let (mut change, tenant) = begin(admin).await?;
    let definition = read(change.tenant(admin.tenant_id()), kind, id_or_name).await?;
    match kind {
        _ if definition.is_built_in() => return Err(DefinitionError::BuiltIn { kind, name: definition.name }),
        Kind::Role => take_role(&mut change, &tenant, &definition.name).await?,
        Kind::Scope | Kind::Resource => ensure_unused(change.tenant(admin.tenant_id()), &definition).await?,
    }
    definitions::delete(change.tenant(admin.tenant_id()), &tenant, &definition.id).await?;
    change.audit(&admin.tenant, event(&definition, ["role.deleted", "scope.deleted", "resource.deleted"]));
    Ok(change.commit().await?)
}

async fn read(scope: impl Scope, kind: Kind, id_or_name: &str) -> Result<Definition> {
    definitions::find(scope, kind, id_or_name).await?.ok_or(DefinitionError::NotFound(kind))
}

async fn save(
    change: &mut Change<'_>,
    tenant: &Locked<Tenant>,
    mut definition: Definition,
    mut patch: Patch,
) -> Result<Definition> {
    let (now, mut scope) = (change.now(), change.tenant(&tenant.tenant_id));
    if let Some(typed) = patch.take::<Option<String>>("description")? {
        definition.description = text("description", typed, 200)?;
    }
    if definition.kind == Kind::Resource
        && let Some(typed) = patch.take::<Vec<String>>("scopes")?
    {
        definition.scopes =
            input::list("scopes", &typed, "a scope", |name| Kind::Scope.spells(name).then(|| name.to_owned()))?;
        definitions::register(&mut scope, Kind::Scope, &definition.scopes, now).await?;
        for Client { client_id, settings, .. } in clients_using(&mut scope, &definition).await? {
            if let Some(name) = definition.lacks(&settings.scopes) {
                return Err(DefinitionError::ScopeInUse { client_id, scope: name.clone() });
            }
        }
    }
    patch.ensure_empty()?;
    definitions::save(scope, tenant, &definition).await?;
    Ok(definition)
}

async fn take_role(change: &mut Change<'_>, tenant: &Locked<Tenant>, role: &str) -> Result {
    super::end_tokens_with_role(change, tenant, role).await?;
    holders::take_role(change.tenant(&tenant.tenant_id), tenant, role).await?;
    groups::take_role(change.tenant(&tenant.tenant_id), tenant, role).await?;
    Ok(mappings::take_role(change.tenant(&tenant.tenant_id), tenant, role).await?)
}

async fn ensure_unused(mut scope: impl Scope, definition: &Definition) -> Result {
    if let Some(client) = clients_using(&mut scope, definition).await?.into_iter().next() {
        return Err(DefinitionError::UsedByClient(client.client_id));
    }
    if definition.kind == Kind::Scope
        && let Some(resource) = definitions::resource_listing(scope, &definition.name).await?
    {
        return Err(DefinitionError::UsedByResource(resource));
    }
    Ok(())
}

async fn clients_using(scope: impl Scope, Definition { kind, name, .. }: &Definition) -> Result<Vec<Client>> {
    let uses = |client: &Client| match kind {
        Kind::Role => false,
        Kind::Scope => client.has_scope(name),
        Kind::Resource => client.settings.audience.as_ref() == Some(name),
    };
    Ok(clients::mentioning(scope, name).await?.into_iter().filter(uses).collect())
}

/// `names` are the event's for a role, a scope and a resource.
fn event(definition: &Definition, names: [&'static str; 3]) -> Event {
    Event::new(names[definition.kind as usize]).with("name", &*definition.name)
}
