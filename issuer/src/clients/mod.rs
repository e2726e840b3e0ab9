//! OAuth clients: the apps and backends of a tenant.

mod authenticate;
mod memory;
mod routes;

pub(crate) use authenticate::{Asker, ClientFields, basic_credentials};
use gatepass_tokens::{ClientId, TenantId, Timestamp};
pub(crate) use memory::{Memory, with_tenant};
pub(crate) use routes::routes;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::{ADMIN, GATEWAY};
use crate::app::App;
use crate::audit::Event;
use crate::change::Change;
use crate::db::{Json, Listing, On, sql, text_enum};
use crate::error::{Error, Result};
use crate::http::{required, text};
use crate::secrets::{new_id, new_secret};
use crate::tenants::{self, Tenant, check_ttl};

const MAX_SCOPES: usize = 50;

#[derive(Clone, Deserialize)]
pub(crate) struct Client {
    pub(crate) client_id: ClientId,
    pub(crate) tenant_id: TenantId,
    pub(crate) settings: ClientSettings,
    status: ClientStatus,
    /// `None` for a public client.
    secret_hash: Option<String>,
    created_at: Timestamp,
    created_by: Option<String>,
    last_rotated_at: Option<Timestamp>,
    revoked_at: Option<Timestamp>,
    revoked_by: Option<String>,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(crate) struct ClientSettings {
    pub(crate) name: String,
    /// `["client_credentials"]` by default.
    pub(crate) grant_types: Vec<GrantType>,
    /// All that it may ask for. `admin` makes it an administrator, and `gateway` opens the feed.
    pub(crate) scopes: Vec<String>,
    /// An app that cannot keep a secret, and has none. Fixed at creation.
    pub(crate) public: bool,
    /// In seconds, in place of the tenant's.
    pub(crate) access_token_ttl: Option<u32>,
    pub(crate) refresh_token_ttl: Option<u32>,
}

text_enum!(ClientStatus { Active = "active", Revoked = "revoked", });
text_enum!(GrantType {
    ClientCredentials = "client_credentials",
    Password = "password",
    Otp = "otp",
    Google = "google",
    Apple = "apple",
    RefreshToken = "refresh_token",
});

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

impl ClientSettings {
    fn checked(mut self, tenant_id: &TenantId) -> Result<Self> {
        self.name = required("name", text("name", Some(&self.name), 120)?)?;
        if self.grant_types.is_empty() || self.grant_types.len() > MAX_SCOPES {
            return Err(Error::invalid("grant_types", "list at least one, and each once"));
        }
        // RFC 6749 §3.3.
        let spelled = |scope: &str| {
            (1..=100).contains(&scope.len()) && scope.bytes().all(|b| b.is_ascii_graphic() && !b"\"\\".contains(&b))
        };
        if self.scopes.len() > MAX_SCOPES || !self.scopes.iter().all(|scope| spelled(scope)) {
            return Err(Error::invalid(
                "scopes",
                "list up to 50, each up to 100 ASCII characters without spaces or quotes",
            ));
        }
        let has = |wanted: &str| self.scopes.iter().any(|scope| scope == wanted);
        if has(GATEWAY) && !tenant_id.is_system() {
            return Err(Error::invalid("scopes", "only a client of the system tenant can have `gateway`"));
        }
        if self.public && (has(ADMIN) || has(GATEWAY)) {
            return Err(Error::invalid("scopes", "a public client can have neither `admin` nor `gateway`"));
        }
        if self.public && self.grant_types.contains(&GrantType::ClientCredentials) {
            return Err(Error::invalid(
                "grant_types",
                "a public client has no secret, so list grants other than client_credentials",
            ));
        }
        check_ttl("access_token_ttl", self.access_token_ttl.unwrap_or(1))?;
        check_ttl("refresh_token_ttl", self.refresh_token_ttl.unwrap_or(1))?;
        Ok(self)
    }
}

impl Default for ClientSettings {
    fn default() -> Self {
        Self {
            name: String::new(),
            grant_types: vec![GrantType::ClientCredentials],
            scopes: Vec::new(),
            public: false,
            access_token_ttl: None,
            refresh_token_ttl: None,
        }
    }
}

pub(crate) async fn find(tenant_id: &TenantId, id: &ClientId, on: impl Into<On<'_>>) -> Result<Option<Client>> {
    sql!("SELECT * FROM clients WHERE tenant_id = $1 AND client_id = $2", tenant_id, id).optional(on).await
}

pub(crate) async fn insert(
    change: &mut Change<'_>,
    tenant: &Tenant,
    settings: ClientSettings,
    secret: Option<&Secret>,
) -> Result<Client> {
    let query = sql!(
        "INSERT INTO clients (client_id, tenant_id, status, secret_hash, settings, created_at, created_by)
         VALUES ($1, $2, 'active', $3, $4, $5, $6) RETURNING *",
        new_id("cli_"),
        tenant.tenant_id,
        secret.map(|secret| &secret.hash),
        Json(&settings),
        change.now(),
        change.call.actor,
    );
    let client: Client = query.one(&mut *change).await?;
    note_lifetime(change, &client).await?;
    change.audit(tenant, client.event("client.created").with("name", settings.name).with("scopes", settings.scopes));
    Ok(client)
}

async fn note_lifetime(change: &mut Change<'_>, client: &Client) -> Result {
    match client.settings.access_token_ttl {
        Some(seconds) => tenants::lengthen(&client.tenant_id, seconds, 0, change).await,
        None => Ok(()),
    }
}
