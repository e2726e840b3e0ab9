//! The names that a tenant has registered: roles, scopes, and the resources that are audiences. Using one registers it.

use gatepass_tokens::{TenantId, Timestamp};
use serde::Deserialize;

use super::quoted;
use crate::access::ADMIN;
use crate::change::Change;
use crate::clients::{Client, ClientSettings};
use crate::db::{Bind, Db, Listing, Searched, Words, sql, text_enum};
use crate::error::{Error, Result};
use crate::oauth::scopes;
use crate::secrets::new_id;
use crate::tenants::Tenant;

text_enum!(Kind { Role = "role", Scope = "scope", Resource = "resource", });

#[derive(Deserialize)]
pub(super) struct Term {
    pub(super) term_id: String,
    pub(super) kind: Kind,
    pub(super) name: String,
    pub(super) description: Option<String>,
    /// A resource's: all that a client with it as audience may have. Empty means any.
    pub(super) scopes: Vec<String>,
    pub(super) created_at: Timestamp,
}

impl Kind {
    pub(crate) fn spells(self, name: &str) -> bool {
        // RFC 6749 §3.3.
        let plain =
            |longest| name.len() <= longest && name.bytes().all(|b| b.is_ascii_graphic() && !b"\"\\".contains(&b));
        !name.is_empty()
            && match self {
                Self::Role => {
                    name.len() <= 64 && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"_-.:".contains(&b))
                }
                Self::Scope => plain(100),
                Self::Resource => plain(255),
            }
    }

    pub(crate) fn name(self, field: &str, typed: &str) -> Result<String> {
        let rule = match self {
            Self::Role => "must be 1 to 64 letters, digits or _-.:",
            Self::Scope => "must be 1 to 100 ASCII characters without spaces or quotes",
            Self::Resource => "must be 1 to 255 ASCII characters without spaces or quotes",
        };
        if self.spells(typed.trim()) { Ok(typed.trim().to_owned()) } else { Err(Error::invalid(field, rule)) }
    }

    /// Gives nothing if the name is registered already.
    pub(super) async fn insert(
        self,
        change: &mut Change<'_>,
        tenant_id: &TenantId,
        name: &str,
    ) -> Result<Option<Term>> {
        let (id, words) = (new_id(&format!("{}_", self.as_str())), Words::of([Some(name)]));
        let query = sql!(
            "INSERT INTO terms VALUES ($1, $2, $3, $4, NULL, '[]', $5, $6) ON CONFLICT DO NOTHING RETURNING *",
            id,
            tenant_id,
            self,
            name,
            change.now(),
            words,
        );
        let term = query.optional(&mut *change).await?;
        if term.is_some() {
            Searched::Terms.add(tenant_id, &id, &words, change).await?;
        }
        Ok(term)
    }
}

impl Listing for Term {
    const ID: &'static str = "term_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, &self.term_id)
    }
}

impl Term {
    pub(super) fn is_built_in(&self) -> bool {
        match self.kind {
            Kind::Role => self.name == ADMIN,
            Kind::Scope => scopes::STANDARD.contains(&&*self.name),
            Kind::Resource => false,
        }
    }

    /// Takes a role from all who hold it. A scope or a resource goes only once nothing uses it.
    pub(super) async fn release(&self, change: &mut Change<'_>, tenant: &Tenant) -> Result {
        let (tenant_id, name) = (&tenant.tenant_id, &*self.name);
        match self.kind {
            kind if self.is_built_in() => Err(Error::conflict(format!("the {} `{name}` is built in", kind.as_str()))),
            Kind::Role => {
                super::end_tokens_with_role(change, tenant, name).await?;
                for (table, column) in
                    [("users", "tenant_id"), ("user_groups", "tenant_id"), ("mappings", "child_tenant_id")]
                {
                    let (mut query, item) = (sql!("UPDATE "), quoted(name));
                    let spellings =
                        [format!("{item},"), format!(",{item}"), item.clone(), item].map(|text| text.value());
                    query.push(table, []);
                    query.push(" SET roles = REPLACE(REPLACE(REPLACE(roles, ?, ''), ?, ''), ?, '') WHERE roles <> REPLACE(roles, ?, '') AND ", spellings);
                    query.push(column, []);
                    query.filter(" = ?", Some(tenant_id)).run(&mut *change).await?;
                }
                Ok(())
            }
            Kind::Scope | Kind::Resource => {
                let uses = |settings: &ClientSettings| match self.kind {
                    Kind::Scope => settings.scopes.contains(&self.name),
                    _ => settings.audience.as_ref() == Some(&self.name),
                };
                if let Some(client) =
                    clients_naming(change, tenant_id, name).await?.iter().find(|client| uses(&client.settings))
                {
                    return Err(Error::conflict(format!("the client {} has it; change that first", client.client_id)));
                }
                let listed = sql!(
                    "SELECT name FROM terms WHERE tenant_id = $1 AND kind = 'resource' AND scopes <> REPLACE(scopes, $2, '')",
                    tenant_id,
                    quoted(name)
                );
                match listed.optional::<(String,)>(change).await?.filter(|_| self.kind == Kind::Scope) {
                    Some((resource,)) => {
                        Err(Error::conflict(format!("the resource {resource} has it; change that first")))
                    }
                    None => Ok(()),
                }
            }
        }
    }

    /// For a resource whose scopes have changed.
    pub(super) async fn ensure_takes_its_clients(&self, change: &mut Change<'_>, tenant_id: &TenantId) -> Result {
        let clients = clients_naming(change, tenant_id, &self.name).await?;
        let own = clients.iter().filter(|client| client.settings.audience.as_ref() == Some(&self.name));
        match own.filter_map(|client| Some((&client.client_id, self.lacks(client)?))).next() {
            Some((id, scope)) => {
                Err(Error::conflict(format!("scopes: the client {id} has `{scope}` for this resource")))
            }
            None => Ok(()),
        }
    }

    fn lacks<'c>(&self, client: &'c Client) -> Option<&'c String> {
        let free = |scope: &str| {
            self.scopes.is_empty() || scopes::STANDARD.contains(&scope) || scopes::RESERVED.contains(&scope)
        };
        client.settings.scopes.iter().find(|scope| !free(scope) && !self.scopes.contains(scope))
    }
}

pub(crate) async fn register(change: &mut Change<'_>, tenant_id: &TenantId, kind: Kind, names: &[String]) -> Result {
    for name in names {
        kind.insert(change, tenant_id, name).await?;
    }
    Ok(())
}

/// A client with an audience can have only that resource's scopes.
pub(crate) async fn ensure_resource_takes(change: &mut Change<'_>, client: &Client) -> Result {
    let Some(audience) = &client.settings.audience else { return Ok(()) };
    let query = sql!(
        "SELECT * FROM terms WHERE tenant_id = $1 AND kind = 'resource' AND name = $2",
        client.tenant_id,
        audience
    );
    match query.one::<Term>(change).await?.lacks(client) {
        Some(scope) => Err(Error::invalid("scopes", format_args!("the resource {audience} does not have `{scope}`"))),
        None => Ok(()),
    }
}

/// The descriptions that the tenant has given these scopes, by name.
pub(crate) async fn describe_scopes(tenant_id: &TenantId, scope: &str, db: &Db) -> Result<Vec<(String, String)>> {
    let mut query = sql!(
        "SELECT name, description FROM terms WHERE tenant_id = $1 AND kind = 'scope' AND description IS NOT NULL AND name IN (''",
        tenant_id
    );
    scope.split_whitespace().for_each(|name| query.push(", ?", [name.value()]));
    query.push(")", []);
    query.all(db).await
}

/// The active clients whose settings have this text anywhere.
async fn clients_naming(change: &mut Change<'_>, tenant_id: &TenantId, name: &str) -> Result<Vec<Client>> {
    sql!(
        "SELECT * FROM clients WHERE tenant_id = $1 AND status = 'active' AND settings <> REPLACE(settings, $2, '')",
        tenant_id,
        quoted(name)
    )
    .all(change)
    .await
}
