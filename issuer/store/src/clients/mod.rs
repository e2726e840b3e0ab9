//! OAuth clients: the apps and backends of a tenant.

mod redirects;
mod settings;
#[cfg(test)]
mod tests;

use std::time::Duration;

use gatepass_platform::Result;
use gatepass_platform::grants::GrantType;
use gatepass_platform::scopes::{self, ADMIN, GATEWAY};
use gatepass_tokens::{AccessClaims, ClientId, TenantId, Timestamp};
use serde::Deserialize;
pub use settings::{ClientSettings, SigningAlgorithm, TokenFormat};

use crate::audit::Event;
use crate::db::{
    Db, Executor, Json, Listing, Locked, Page, Paging, Scope, ScopedTx, Search, Searched, Words, across_tenants, fence,
    quoted, sql, text_enum, unscoped,
};
use crate::tenants::{Tenant, TenantSettings};

const COLUMNS: &str =
    "tenant_id, client_id, settings, status, secret_hash, source, token_floor, created_at, created_by,
    last_rotated_at, revoked_at, revoked_by";

/// The client of `gatepass login`.
pub const COMMAND_LINE: &str = "gatepass-cli";

#[derive(Clone, PartialEq, Deserialize)]
pub struct Client {
    pub client_id: ClientId,
    pub tenant_id: TenantId,
    pub settings: ClientSettings,
    pub status: ClientStatus,
    /// `None` for a public client.
    pub secret_hash: Option<String>,
    pub source: ClientSource,
    pub token_floor: Timestamp,
    pub created_at: Timestamp,
    pub created_by: Option<String>,
    pub last_rotated_at: Option<Timestamp>,
    pub revoked_at: Option<Timestamp>,
    pub revoked_by: Option<String>,
}

text_enum!(ClientStatus { Active = "active", Revoked = "revoked", });
text_enum!(
    /// Who made a client.
    ClientSource {
        Api = "api",
        /// The issuer's settings file, which alone can change it.
        Settings = "settings",
        /// Dynamic registration.
        Registration = "registration",
    }
);

impl Client {
    pub fn is_active(&self) -> bool {
        self.status == ClientStatus::Active
    }

    pub fn has_scope(&self, scope: &str) -> bool {
        self.settings.scopes.iter().any(|registered| registered == scope)
    }

    pub fn may_use(&self, grant: GrantType) -> bool {
        self.settings.grant_types.contains(&grant)
    }

    /// A partner's, or one that registered itself.
    pub fn is_third_party(&self) -> bool {
        self.settings.external || self.source == ClientSource::Registration
    }

    /// Whether its own token opens the user API.
    pub fn is_backend(&self) -> bool {
        !self.is_third_party()
            && ![GATEWAY, scopes::REGISTER, scopes::VERIFIER].iter().any(|scope| self.has_scope(scope))
    }

    /// Whether the administrator of a tenant below `home` controls it, and so could take the tokens that it gets.
    pub fn is_foreign_to(&self, home: &TenantId) -> bool {
        self.tenant_id != *home && !self.tenant_id.is_system() && self.source != ClientSource::Settings
    }

    pub fn must_ask_consent(&self) -> bool {
        self.settings.require_consent || self.source == ClientSource::Registration
    }

    /// `now`, or just after the client's tokens were last ended if the clock has not passed that yet.
    pub fn issue_time(&self, now: Timestamp) -> Timestamp {
        now.max(self.token_floor + std::time::Duration::from_millis(1))
    }

    /// Names the client in a token's claims, with its audience and its addresses.
    pub fn confine(&self, claims: &mut AccessClaims) {
        claims.client_id = Some(self.client_id.clone());
        claims.aud.clone_from(&self.settings.audience);
        claims.allowed_addresses = Some(self.settings.allowed_addresses.clone()).filter(|ranges| !ranges.is_empty());
    }

    /// A change to an administrator's client is recorded even where audit is off.
    pub fn event(&self, name: &'static str) -> Event {
        let event =
            if self.has_scope(ADMIN) || self.has_scope(GATEWAY) { Event::always(name) } else { Event::new(name) };
        event.client(Some(&self.client_id))
    }
}

impl Listing for Client {
    const ID: &'static str = "client_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.client_id.as_str())
    }
}

/// How long after its last use a refresh token still works.
pub fn refresh_life(client: Option<&Client>, tenant: &Tenant) -> Duration {
    let own = client.and_then(|client| client.settings.refresh_token_ttl);
    Duration::from_secs(own.unwrap_or(tenant.settings.refresh_token_ttl).into())
}

pub async fn find(scope: impl Scope, id: &ClientId) -> Result<Option<Client>> {
    sql!("SELECT {COLUMNS} FROM clients WHERE tenant_id = $1 AND client_id = $2", id).optional(scope).await
}

/// A client that the tenant's users can sign in to: one of its own, or one of the platform's.
pub async fn serving(scope: impl Scope, id: &ClientId) -> Result<Option<Client>> {
    let query =
        sql!("SELECT {COLUMNS} FROM clients WHERE (tenant_id = $1 OR tenant_id = 'system') AND client_id = $2", id);
    query.optional(scope).await
}

pub async fn with_tenant(on: impl Executor, id: &ClientId) -> Result<Option<(Client, Tenant)>> {
    #[derive(Deserialize)]
    struct Extra {
        tenant_settings: TenantSettings,
        tenant_token_floor: Timestamp,
        tenant_created_at: Timestamp,
    }

    let query = unscoped!(
        "the client's ID says which tenant is meant",
        "SELECT {COLUMNS}, tenant_settings, tenant_token_floor, tenant_created_at FROM clients JOIN
         (SELECT tenant_id, settings AS tenant_settings, token_floor AS tenant_token_floor,
          created_at AS tenant_created_at FROM tenants) AS tenants USING (tenant_id) WHERE client_id = $1",
        id,
    );
    Ok(query.optional_pair(on).await?.map(|(client, extra): (Client, Extra)| {
        let Extra { tenant_settings: settings, tenant_token_floor: token_floor, tenant_created_at: created_at } = extra;
        let tenant = Tenant { tenant_id: client.tenant_id.clone(), settings, token_floor, created_at };
        (client, tenant)
    }))
}

pub async fn list(mut scope: impl Scope, search: &Search, paging: &Paging) -> Result<Page<Client>> {
    let all = sql!("SELECT {COLUMNS}, search FROM clients WHERE tenant_id = $1");
    Searched::Clients.matching(&mut scope, all, &search.wanted()).await?.page(paging, scope).await
}

/// The active clients whose settings have this text anywhere.
pub async fn mentioning(scope: impl Scope, name: &str) -> Result<Vec<Client>> {
    let query = sql!(
        "SELECT {COLUMNS} FROM clients WHERE tenant_id = $1 AND status = 'active'
         AND settings <> REPLACE(settings, $2, '')",
        quoted(name),
    );
    query.all(scope).await
}

/// Whether a client of any tenant has pages at this origin.
pub async fn has_origin(db: &Db, origin: &str) -> Result<bool> {
    let query = unscoped!(
        "a preflight names no tenant",
        "SELECT client_id FROM client_origins WHERE origin = $1 LIMIT 1",
        origin
    );
    query.exists(db).await
}

/// The active clients that came from the settings file.
pub async fn declared(db: &Db) -> Result<Vec<(TenantId, ClientId)>> {
    let query = unscoped!(
        "the settings file declares clients of any tenant",
        "SELECT tenant_id, client_id FROM clients WHERE source = 'settings' AND status = 'active'",
    );
    query.all(db).await
}

/// Hands a declared client over to the API.
pub async fn undeclare(scope: impl Scope, id: &ClientId) -> Result {
    sql!("UPDATE clients SET source = 'api' WHERE tenant_id = $1 AND client_id = $2", id).execute(scope).await
}

/// Until the transaction ends, no token is minted for the client.
///
/// The tenant's lock comes first, or this could hold back a sign-in whose user the holder of that lock waits for.
pub async fn lock(mut scope: ScopedTx<'_>, _: &Locked<Tenant>, id: &ClientId) -> Result<Option<Locked<Client>>> {
    let query =
        sql!("UPDATE clients SET status = status WHERE tenant_id = $1 AND client_id = $2 RETURNING {COLUMNS}", id);
    let Some(client) = query.optional(&mut scope).await? else { return Ok(None) };
    fence::lock_exclusive(scope, id.as_str()).await?;
    Ok(Some(Locked::new(client)))
}

pub struct NewClient<'a> {
    pub id: &'a ClientId,
    pub settings: &'a ClientSettings,
    pub secret_hash: Option<&'a str>,
    pub source: ClientSource,
    pub created_by: Option<&'a str>,
}

/// `None` if the ID is taken, in any tenant.
pub async fn insert(mut scope: ScopedTx<'_>, new: NewClient<'_>, now: Timestamp) -> Result<Option<Locked<Client>>> {
    let query = sql!(
        "INSERT INTO clients (tenant_id, client_id, status, secret_hash, settings, created_at, created_by, source, name)
         VALUES ($1, $2, 'active', $3, $4, $5, $6, $7, $8) ON CONFLICT DO NOTHING RETURNING {COLUMNS}",
        new.id,
        new.secret_hash,
        Json(new.settings),
        now,
        new.created_by,
        new.source,
        new.settings.name,
    );
    let Some(client) = query.optional(&mut scope).await? else { return Ok(None) };
    index(scope, &client).await?;
    Ok(Some(Locked::new(client)))
}

pub async fn save(mut scope: ScopedTx<'_>, client: &Locked<Client>) -> Result {
    let query = sql!(
        "UPDATE clients SET settings = $3, name = $4, token_floor = $5, source = $6, secret_hash = $7,
         last_rotated_at = $8, status = $9, revoked_at = $10, revoked_by = $11 WHERE tenant_id = $1 AND client_id = $2",
        client.client_id,
        Json(&client.settings),
        client.settings.name,
        client.token_floor,
        client.source,
        client.secret_hash,
        client.last_rotated_at,
        client.status,
        client.revoked_at,
        client.revoked_by,
    );
    query.run(&mut scope).await?;
    index(scope, client).await
}

/// Brings in line the words and the origins by which a client is found. A revoked one has no origins.
async fn index(mut scope: ScopedTx<'_>, client: &Client) -> Result {
    let id = &client.client_id;
    let words = Words::of([id.as_str(), &client.settings.name].map(Some));
    Searched::Clients.replace(&mut scope, id.as_str(), &words).await?;
    let forget =
        unscoped!("origins have no tenant of their own", "DELETE FROM client_origins WHERE client_id = $1", id);
    forget.run(across_tenants(&mut scope)).await?;
    for origin in client.settings.origins().filter(|_| client.is_active()).collect::<Vec<_>>() {
        let add = unscoped!(
            "origins have no tenant of their own",
            "INSERT INTO client_origins (origin, client_id) VALUES ($1, $2) ON CONFLICT DO NOTHING",
            origin,
            id,
        );
        add.run(across_tenants(&mut scope)).await?;
    }
    Ok(())
}
