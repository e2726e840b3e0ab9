//! The names that a tenant has registered: roles, scopes, and the resources that are audiences. Using one registers it.

use gatepass_platform::secrets::new_id;
use gatepass_platform::{Invalid, Result, scopes};
use gatepass_tokens::Timestamp;
use serde::Deserialize;

use crate::db::{
    Bind, Json, Listing, Locked, Page, Paging, Scope, ScopedTx, Search, Searched, Words, id, quoted, sql, text_enum,
};
use crate::tenants::Tenant;

/// On one user, group or mapping.
const MAX_ROLES: usize = 50;
const COLUMNS: &str = "term_id, kind, name, description, scopes, created_at";

id!(DefinitionId);
text_enum!(Kind { Role = "role", Scope = "scope", Resource = "resource", });

#[derive(Deserialize)]
pub struct Definition {
    #[serde(rename = "term_id")]
    pub id: DefinitionId,
    pub kind: Kind,
    pub name: String,
    pub description: Option<String>,
    /// A resource's: all that a client with it as audience may have. Empty means any.
    pub scopes: Vec<String>,
    pub created_at: Timestamp,
}

impl Kind {
    pub fn spells(self, name: &str) -> bool {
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

    pub fn name(self, field: &str, typed: &str) -> Result<String, Invalid> {
        let rule = match self {
            Self::Role => "must be 1 to 64 letters, digits or _-.:",
            Self::Scope => "must be 1 to 100 ASCII characters without spaces or quotes",
            Self::Resource => "must be 1 to 255 ASCII characters without spaces or quotes",
        };
        if self.spells(typed.trim()) { Ok(typed.trim().to_owned()) } else { Err(Invalid::new(field, rule)) }
    }
}

impl Definition {
    pub fn is_built_in(&self) -> bool {
        match self.kind {
            Kind::Role => self.name == scopes::ADMIN,
            Kind::Scope => scopes::STANDARD.contains(&&*self.name),
            Kind::Resource => false,
        }
    }

    /// The first of a client's scopes that this resource does not take.
    pub fn lacks<'s>(&self, wanted: &'s [String]) -> Option<&'s String> {
        let free = |scope: &str| {
            self.scopes.is_empty() || scopes::STANDARD.contains(&scope) || scopes::RESERVED.contains(&scope)
        };
        wanted.iter().find(|scope| !free(scope) && !self.scopes.contains(scope))
    }
}

impl Listing for Definition {
    const ID: &'static str = "term_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.id.as_str())
    }
}

/// Sorted, and each once.
pub fn role_names(mut roles: Vec<String>) -> Result<Vec<String>, Invalid> {
    roles.iter_mut().for_each(|role| *role = role.trim().to_owned());
    roles.sort();
    roles.dedup();
    match roles.len() <= MAX_ROLES && roles.iter().all(|role| Kind::Role.spells(role)) {
        true => Ok(roles),
        false => Err(Invalid::new("roles", "list up to 50, each up to 64 letters, digits or _-.:")),
    }
}

pub async fn find(scope: impl Scope, kind: Kind, id_or_name: &str) -> Result<Option<Definition>> {
    let query = sql!(
        "SELECT {COLUMNS} FROM terms WHERE tenant_id = $1 AND kind = $2 AND (term_id = $3 OR name = $3)
         ORDER BY created_at",
        kind,
        id_or_name,
    );
    query.optional(scope).await
}

/// For a name that has been registered.
pub async fn resource(scope: impl Scope, name: &str) -> Result<Definition> {
    sql!("SELECT {COLUMNS} FROM terms WHERE tenant_id = $1 AND kind = 'resource' AND name = $2", name).one(scope).await
}

/// The name of a resource that lists the scope with this name.
pub async fn resource_listing(scope: impl Scope, name: &str) -> Result<Option<String>> {
    let query = sql!(
        "SELECT name FROM terms WHERE tenant_id = $1 AND kind = 'resource' AND scopes <> REPLACE(scopes, $2, '')",
        quoted(name),
    );
    Ok(query.optional(scope).await?.map(|(name,)| name))
}

pub async fn list(mut scope: impl Scope, kind: Kind, search: &Search, paging: &Paging) -> Result<Page<Definition>> {
    let all = sql!("SELECT {COLUMNS}, search FROM terms WHERE tenant_id = $1");
    let query = Searched::Definitions.matching(&mut scope, all, &search.wanted()).await?;
    query.filter(" AND kind = ?", Some(kind)).page(paging, scope).await
}

/// The descriptions that the tenant has given these scopes, by name.
pub async fn describe_scopes(scope: impl Scope, names: &str) -> Result<Vec<(String, String)>> {
    let mut query = sql!(
        "SELECT name, description FROM terms WHERE tenant_id = $1 AND kind = 'scope' AND description IS NOT NULL
         AND name IN (''"
    );
    names.split_whitespace().for_each(|name| query.push(", ?", [name.value()]));
    query.push(")", []);
    query.all(scope).await
}

/// `None` if the name is registered already.
pub async fn insert(mut scope: impl Scope, kind: Kind, name: &str, now: Timestamp) -> Result<Option<Definition>> {
    let (id, words) = (new_id(&format!("{}_", kind.as_str())), Words::of([Some(name)]));
    let query = sql!(
        "INSERT INTO terms (tenant_id, {COLUMNS}, search) VALUES ($1, $2, $3, $4, NULL, '[]', $5, $6)
         ON CONFLICT DO NOTHING RETURNING {COLUMNS}",
        id,
        kind,
        name,
        now,
        words,
    );
    let definition = query.optional(&mut scope).await?;
    if definition.is_some() {
        Searched::Definitions.add(scope, &id, &words).await?;
    }
    Ok(definition)
}

pub async fn register(mut scope: impl Scope, kind: Kind, names: &[String], now: Timestamp) -> Result {
    for name in names {
        insert(&mut scope, kind, name, now).await?;
    }
    Ok(())
}

pub async fn save(mut scope: ScopedTx<'_>, _: &Locked<Tenant>, definition: &Definition) -> Result {
    let Definition { id, name, description, scopes, .. } = definition;
    let query = sql!(
        "UPDATE terms SET description = $3, scopes = $4 WHERE tenant_id = $1 AND term_id = $2",
        id,
        description,
        Json(scopes),
    );
    query.run(&mut scope).await?;
    Searched::Definitions.replace(scope, id.as_str(), &Words::of([Some(name.as_str()), description.as_deref()])).await
}

pub async fn delete(scope: ScopedTx<'_>, _: &Locked<Tenant>, id: &DefinitionId) -> Result {
    Searched::Definitions
        .delete(sql!("DELETE FROM terms WHERE tenant_id = $1 AND term_id = $2", id), scope)
        .await
        .map(drop)
}
