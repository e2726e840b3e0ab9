//! OAuth clients: the apps and backends of a tenant.

mod authenticate;
mod declared;
mod memory;
mod redirects;
mod routes;
mod settings;

pub(crate) use authenticate::{Asker, ClientFields, basic_credentials};
pub(crate) use declared::{DeclaredClient, declare};
use gatepass_tokens::feed::Subject;
use gatepass_tokens::{ClientId, TenantId, Timestamp};
pub(crate) use memory::{Memory, ensure_current, with_tenant};
pub(crate) use routes::routes;
use serde::Deserialize;
pub(crate) use settings::{ClientSettings, GrantType, SigningAlgorithm, TokenFormat};

use crate::access::{ADMIN, GATEWAY};
use crate::app::App;
use crate::audit::Event;
use crate::change::Change;
use crate::db::{Db, Json, Listing, On, Searched, Words, sql, text_enum};
use crate::error::{Error, Result};
use crate::feed::Revoke;
use crate::oauth::{fence, scopes};
use crate::rights::{self, Kind};
use crate::secrets::{new_id, new_secret};
use crate::tenants::{self, Tenant};

/// The client of `gatepass login`.
pub(crate) const COMMAND_LINE: &str = "gatepass-cli";

#[derive(Clone, PartialEq, Deserialize)]
pub(crate) struct Client {
    pub(crate) client_id: ClientId,
    pub(crate) tenant_id: TenantId,
    pub(crate) settings: ClientSettings,
    status: ClientStatus,
    /// `None` for a public client.
    secret_hash: Option<String>,
    pub(crate) source: ClientSource,
    token_floor: Timestamp,
    pub(crate) created_at: Timestamp,
    created_by: Option<String>,
    last_rotated_at: Option<Timestamp>,
    revoked_at: Option<Timestamp>,
    revoked_by: Option<String>,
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

/// A new secret, and the hash that is stored in its place.
pub(crate) struct Secret {
    pub(crate) plain: String,
    hash: String,
}

impl Secret {
    pub(crate) async fn new(app: &App) -> Result<Self> {
        let plain = new_secret("sk_live_")?;
        Ok(Self { hash: app.hasher.hash_secret(&plain).await?, plain })
    }
}

impl Client {
    pub(crate) fn is_active(&self) -> bool {
        self.status == ClientStatus::Active
    }

    pub(crate) fn has_scope(&self, scope: &str) -> bool {
        self.settings.scopes.iter().any(|registered| registered == scope)
    }

    pub(crate) fn may_use(&self, grant: GrantType) -> bool {
        self.settings.grant_types.contains(&grant)
    }

    /// A partner's, or one that registered itself.
    pub(crate) fn is_third_party(&self) -> bool {
        self.settings.external || self.source == ClientSource::Registration
    }

    /// Whether its own token opens the user API.
    pub(crate) fn is_backend(&self) -> bool {
        !self.is_third_party()
            && ![GATEWAY, scopes::REGISTER, scopes::VERIFIER].iter().any(|scope| self.has_scope(scope))
    }

    /// Whether the administrator of a tenant below `home` controls it, and so could take the tokens that it gets.
    pub(crate) fn is_foreign_to(&self, home: &TenantId) -> bool {
        self.tenant_id != *home && !self.tenant_id.is_system() && self.source != ClientSource::Settings
    }

    pub(crate) fn must_ask_consent(&self) -> bool {
        self.settings.require_consent || self.source == ClientSource::Registration
    }

    /// `now`, or just after the client's tokens were last ended if the clock has not passed that yet.
    pub(crate) fn issue_time(&self, now: Timestamp) -> Timestamp {
        now.max(self.token_floor + std::time::Duration::from_millis(1))
    }

    async fn end_tokens(&self, change: &mut Change<'_>, at: Timestamp, for_good: bool) -> Result {
        // The platform's clients have tokens in every tenant, so the revocation must outlast the longest of all.
        if self.tenant_id.is_system() {
            let longest = crate::keys::longest_token_life(change).await?.as_secs();
            tenants::lengthen(&self.tenant_id, u32::try_from(longest).unwrap_or(u32::MAX), 0, &mut *change).await?;
        }
        change.revoke(Revoke::standing(&self.tenant_id, Subject::Client, self.client_id.as_str(), at, for_good));
        Ok(())
    }

    /// A change to an administrator's client is recorded even where audit is off.
    fn event(&self, name: &'static str) -> Event {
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

pub(crate) async fn find(tenant_id: &TenantId, id: &ClientId, on: impl Into<On<'_>>) -> Result<Option<Client>> {
    sql!("SELECT * FROM clients WHERE tenant_id = $1 AND client_id = $2", tenant_id, id).optional(on).await
}

/// A client that the tenant's users can sign in to: one of its own, or one of the platform's.
pub(crate) async fn serving(tenant_id: &TenantId, id: &ClientId, on: impl Into<On<'_>>) -> Result<Option<Client>> {
    sql!("SELECT * FROM clients WHERE tenant_id IN ($1, 'system') AND client_id = $2", tenant_id, id).optional(on).await
}

/// An active client, by an ID that a browser brought. The ID is what names the tenant.
pub(crate) async fn named(app: &App, typed: &str) -> Result<Option<(Client, Tenant)>> {
    let Ok(id) = typed.trim().parse() else { return Ok(None) };
    Ok(with_tenant(app, &id).await?.filter(|(client, _)| client.is_active()))
}

/// Whether a client of any tenant has pages at this origin.
pub(crate) async fn has_origin(origin: &str, db: &Db) -> Result<bool> {
    sql!("SELECT client_id FROM client_origins WHERE origin = $1 LIMIT 1", origin).exists(db).await
}

pub(crate) struct NewClient<'a> {
    pub(crate) id: Option<ClientId>,
    pub(crate) settings: ClientSettings,
    pub(crate) secret: Option<&'a Secret>,
    pub(crate) source: ClientSource,
}

pub(crate) async fn insert(change: &mut Change<'_>, tenant: &Tenant, new: NewClient<'_>) -> Result<Client> {
    let query = sql!(
        "INSERT INTO clients (client_id, tenant_id, status, secret_hash, settings, created_at, created_by, source, name)
         VALUES ($1, $2, 'active', $3, $4, $5, $6, $7, $8) ON CONFLICT DO NOTHING RETURNING *",
        new.id.map_or_else(|| new_id("cli_"), |id| id.to_string()),
        tenant.tenant_id,
        new.secret.map(|secret| &secret.hash),
        Json(&new.settings),
        change.now(),
        change.call.actor,
        new.source,
        new.settings.name,
    );
    let client: Client = query.optional(&mut *change).await?.ok_or_else(|| Error::conflict("client_id: is taken"))?;
    note_settings(change, &client).await?;
    let ClientSettings { name, scopes, .. } = new.settings;
    change.audit(tenant, client.event("client.created").with("name", name).with("scopes", scopes));
    Ok(client)
}

/// Stores new settings of a locked client. Its tokens end if they would pass a gateway where new ones would not.
async fn save(change: &mut Change<'_>, old: &Client, settings: ClientSettings) -> Result<Client> {
    let mut client = Client { settings, ..old.clone() };
    if client.settings.confines_more_than(&old.settings) {
        // Not the time at which the request came: tokens were minted while it waited for the lock.
        let now = change.app().clock.now();
        client.token_floor = tenants::get(&old.tenant_id, &mut *change).await?.issue_time(old.issue_time(now));
        client.end_tokens(change, client.token_floor, false).await?;
    }
    let query = sql!(
        "UPDATE clients SET settings = $3, name = $4, token_floor = $5, source = $6, secret_hash = $7
         WHERE tenant_id = $1 AND client_id = $2",
        client.tenant_id,
        client.client_id,
        Json(&client.settings),
        client.settings.name,
        client.token_floor,
        client.source,
        client.secret_hash,
    );
    query.run(&mut *change).await?;
    note_settings(change, &client).await?;
    Ok(client)
}

/// Brings in line the other tables that depend on a client's settings.
async fn note_settings(change: &mut Change<'_>, client: &Client) -> Result {
    let words = Words::of([client.client_id.as_str(), &client.settings.name].map(Some));
    Searched::Clients.replace(&client.tenant_id, client.client_id.as_str(), &words, &mut *change).await?;
    let Client { tenant_id, client_id, settings, .. } = client;
    if let Some(seconds) = settings.access_token_ttl {
        tenants::lengthen(tenant_id, seconds, 0, &mut *change).await?;
    }
    rights::register(change, tenant_id, Kind::Scope, &settings.scopes).await?;
    rights::register(change, tenant_id, Kind::Resource, settings.audience.as_slice()).await?;
    rights::ensure_resource_takes(change, client).await?;
    forget_origins(change, client).await?;
    for origin in settings.origins() {
        sql!("INSERT INTO client_origins VALUES ($1, $2) ON CONFLICT DO NOTHING", origin, client_id)
            .run(&mut *change)
            .await?;
    }
    Ok(())
}

async fn forget_origins(change: &mut Change<'_>, client: &Client) -> Result {
    sql!("DELETE FROM client_origins WHERE client_id = $1", client.client_id).run(change).await.map(drop)
}

/// Until the change ends, no token is minted for the client.
async fn lock(change: &mut Change<'_>, tenant_id: &TenantId, id: &ClientId) -> Result<Option<Client>> {
    // First, or a change could hold back a sign-in whose user the holder of the tenant's lock waits for.
    tenants::lock(change, tenant_id).await?;
    let query =
        sql!("UPDATE clients SET status = status WHERE tenant_id = $1 AND client_id = $2 RETURNING *", tenant_id, id);
    let client = query.optional(&mut *change).await?;
    if client.is_some() {
        fence::lock_exclusive(&change.app().db, id.as_str(), change).await?;
    }
    Ok(client)
}
