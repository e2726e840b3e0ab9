//! OAuth clients: authenticating them, managing them, and choosing their tokens' scopes.

mod authenticate;
mod declared;
mod manage;
pub mod scopes;
#[cfg(test)]
mod tests;

pub(crate) use authenticate::Requester;
pub use authenticate::{AuthenticationError, ClientCredentials, ClientFields};
pub use declared::check_declared;
pub(crate) use declared::declare;
use gatepass_platform::secrets::{new_id, new_secret};
use gatepass_platform::{Fault, Invalid};
use gatepass_store::Locked;
use gatepass_store::clients::{self, Client, ClientSettings, ClientSource};
use gatepass_store::feed::Revoke;
use gatepass_store::rights::{self, Kind, definitions};
use gatepass_store::tenants::{self, Tenant};
use gatepass_tokens::feed::Subject;
use gatepass_tokens::{ClientId, TenantId, Timestamp};
pub use manage::{create, find, list, regenerate, revoke, update};
pub use scopes::ScopeError;

use crate::context::{App, Change};
use crate::revocations;

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("no such client")]
    NotFound,
    #[error("client_id: is taken")]
    Taken,
    #[error("the client is revoked")]
    Revoked,
    #[error("the issuer's settings file declares this client; change it there")]
    Declared,
    #[error("a public client has no secret")]
    Public,
    #[error("`gatepass login` needs this client, and no other can take its place")]
    CommandLine,
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = ClientError> = std::result::Result<T, E>;

/// A new secret, and the hash that is stored in its place.
pub(crate) struct Secret {
    pub(crate) plain: String,
    hash: String,
}

pub(crate) struct NewClient<'a> {
    pub(crate) id: Option<ClientId>,
    pub(crate) settings: ClientSettings,
    pub(crate) secret: Option<&'a Secret>,
    pub(crate) source: ClientSource,
}

impl Secret {
    pub(crate) async fn new(app: &App) -> Result<Self, Fault> {
        let plain = new_secret("sk_live_")?;
        Ok(Self { hash: app.hasher.hash_secret(&plain).await?, plain })
    }
}

/// An active client, by an ID that a browser brought. The ID is what names the tenant.
pub(crate) async fn named(app: &App, typed: &str) -> Result<Option<(Client, Tenant)>, Fault> {
    let Ok(id) = typed.trim().parse() else { return Ok(None) };
    Ok(app.client_with_tenant(&id).await?.filter(|(client, _)| client.is_active()))
}

/// Whether a client of any tenant has pages at this origin.
pub async fn has_origin(app: &App, origin: &str) -> Result<bool, Fault> {
    clients::has_origin(&app.db, origin).await
}

pub(crate) async fn insert(change: &mut Change<'_>, tenant: &Tenant, new: NewClient<'_>) -> Result<Client> {
    let (call, id) = (change.call, new.id.map_or_else(|| new_id("cli_").parse(), Ok).map_err(Fault::from)?);
    let row = clients::NewClient {
        id: &id,
        settings: &new.settings,
        secret_hash: new.secret.map(|secret| secret.hash.as_str()),
        source: new.source,
        created_by: call.actor.as_deref(),
    };
    let client = clients::insert(change.tenant(&tenant.tenant_id), row, call.now).await?.ok_or(ClientError::Taken)?;
    note_settings(change, &client).await?;
    let ClientSettings { name, scopes, .. } = new.settings;
    change.audit(tenant, client.event("client.created").with("name", name).with("scopes", scopes));
    Ok(client.into_inner())
}

pub(crate) async fn lock(
    change: &mut Change<'_>,
    tenant_id: &TenantId,
    id: &ClientId,
) -> Result<Option<Locked<Client>>, Fault> {
    let tenant = tenants::lock(change.tenant(tenant_id)).await?;
    clients::lock(change.tenant(tenant_id), &tenant, id).await
}

/// Stores a client with new settings. Its tokens end if they would pass a gateway where new ones would not. They keep
/// their scopes, and its API keys do not.
async fn save(change: &mut Change<'_>, client: &mut Locked<Client>, settings: ClientSettings) -> Result {
    let old = std::mem::replace(&mut client.settings, settings);
    let confined = client.settings.confines_more_than(&old);
    if confined || client.settings.grants_less_than(&old) {
        // Not the time at which the request came: tokens were minted while it waited for the lock.
        let now = change.app().clock.now();
        let tenant = tenants::get(change.tenant(&client.tenant_id)).await?;
        client.token_floor = tenant.issue_time(client.issue_time(now));
        match confined {
            true => end_tokens(change, client, client.token_floor, false).await?,
            false => revocations::end_key_answers(change, client).await?,
        }
    }
    clients::save(change.tenant(&client.tenant_id), client).await?;
    note_settings(change, client).await
}

/// Brings in line what depends on a client's settings. A client with an audience can have only that resource's scopes.
async fn note_settings(change: &mut Change<'_>, client: &Client) -> Result {
    let (now, settings) = (change.now(), &client.settings);
    let mut scope = change.tenant(&client.tenant_id);
    if let Some(seconds) = settings.access_token_ttl {
        tenants::lengthen(&mut scope, seconds, 0).await?;
    }
    rights::register(&mut scope, Kind::Scope, &settings.scopes, now).await?;
    rights::register(&mut scope, Kind::Resource, settings.audience.as_slice(), now).await?;
    let Some(audience) = &settings.audience else { return Ok(()) };
    match definitions::resource(scope, audience).await?.lacks(&settings.scopes) {
        Some(name) => {
            Err(Invalid::new("scopes", format_args!("the resource {audience} does not have `{name}`")).into())
        }
        None => Ok(()),
    }
}

async fn end_tokens(
    change: &mut Change<'_>,
    client: &Locked<Client>,
    at: Timestamp,
    for_good: bool,
) -> Result<(), Fault> {
    let tenant_id = &client.tenant_id;
    // The platform's clients have tokens in every tenant, so the revocation must outlast the longest of all.
    if tenant_id.is_system() {
        let longest = tenants::longest_token_life(&mut *change).await?.as_secs();
        tenants::lengthen(change.tenant(tenant_id), u32::try_from(longest).unwrap_or(u32::MAX), 0).await?;
    }
    change.revoke(Revoke::standing(tenant_id, Subject::Client, client.client_id.as_str(), at, for_good));
    Ok(())
}
