//! What an administrator does with a tenant's clients.

use gatepass_platform::Invalid;
use gatepass_platform::grants::GrantType;
use gatepass_platform::input::Patch;
use gatepass_platform::scopes::ADMIN;
use gatepass_platform::settings::DeclaredClient;
use gatepass_store::clients::{self, COMMAND_LINE, Client, ClientSettings, ClientSource, ClientStatus};
use gatepass_store::{Locked, Page, Paging, Search};
use gatepass_tokens::{ClientId, Timestamp};

use super::{ClientError, NewClient, Result, Secret};
use crate::access::Admin;
use crate::context::Change;
use crate::{keys, revocations};

const READ_ONLY: [&str; 9] = [
    "client_id",
    "tenant_id",
    "status",
    "source",
    "created_at",
    "created_by",
    "last_rotated_at",
    "revoked_at",
    "revoked_by",
];

/// Returns the secret too, unless the client is public.
pub async fn create(admin: &Admin, mut fields: Patch) -> Result<(Client, Option<String>)> {
    let app = &admin.call.app;
    let id = fields.take::<Option<ClientId>>("client_id")?.flatten();
    id.iter().try_for_each(|id| ensure_free(id, &app.settings.clients))?;
    let grants_named = fields.fields().iter().any(|field| field == "grant_types");
    let mut settings: ClientSettings = fields.apply(&ClientSettings::default())?;
    // A web app, which must not become a backend by default.
    if !grants_named && !settings.redirect_uris.is_empty() {
        settings.grant_types = vec![GrantType::AuthorizationCode, GrantType::RefreshToken];
    }
    let settings = settings.checked(admin.tenant_id(), app.settings.is_https())?;
    let secret = if settings.public { None } else { Some(Secret::new(app).await?) };
    if let Some(algorithm) = settings.algorithm {
        keys::provide(&admin.call, algorithm.into()).await?;
    }
    let mut change = admin.call.begin().await?;
    let new = NewClient { id, settings, secret: secret.as_ref(), source: ClientSource::Api };
    let client = super::insert(&mut change, &admin.tenant, new).await?;
    change.commit().await?;
    Ok((client, secret.map(|secret| secret.plain)))
}

pub async fn list(admin: &Admin, search: &Search, paging: &Paging) -> Result<Page<Client>> {
    Ok(clients::list(admin.scope(), search, paging).await?)
}

pub async fn find(admin: &Admin, id: &ClientId) -> Result<Client> {
    clients::find(admin.scope(), id).await?.ok_or(ClientError::NotFound)
}

pub async fn update(admin: &Admin, id: &ClientId, patch: Patch) -> Result<Client> {
    let (mut change, mut client) = lock(admin, id).await?;
    ensure_changeable(&client)?;
    let patch = patch.ignoring(&READ_ONLY);
    let (fields, was_admin) = (patch.fields(), client.has_scope(ADMIN));
    let settings = patch.apply(&client.settings)?.checked(&client.tenant_id, admin.call.settings().is_https())?;
    if settings.public != client.settings.public {
        return Err(Invalid::new("public", "is fixed at creation").into());
    }
    if client.source == ClientSource::Registration && !settings.external {
        return Err(Invalid::new("external", "a client that registered itself stays external").into());
    }
    super::save(&mut change, &mut client, settings).await?;
    let event = client.event("client.updated").always_if(was_admin);
    change.audit(&admin.tenant, event.with("fields", fields).with("scopes", client.settings.scopes.clone()));
    change.commit().await?;
    Ok(client.into_inner())
}

/// Returns the new secret.
pub async fn regenerate(admin: &Admin, id: &ClientId, expires_at: Option<Timestamp>) -> Result<String> {
    let secret = Secret::new(&admin.call.app).await?;
    let (mut change, mut client) = lock(admin, id).await?;
    ensure_changeable(&client)?;
    if client.settings.public {
        return Err(ClientError::Public);
    }
    client.settings.secret_expires_at = expires_at;
    client.secret_hash = Some(secret.hash);
    client.last_rotated_at = Some(admin.call.now);
    clients::save(change.tenant(admin.tenant_id()), &client).await?;
    change.audit(&admin.tenant, client.event("client.secret_regenerated"));
    change.commit().await?;
    Ok(secret.plain)
}

pub async fn revoke(admin: &Admin, id: &ClientId, revoke_tokens: bool) -> Result<Client> {
    let (mut change, mut client) = lock(admin, id).await?;
    if id.as_str() == COMMAND_LINE {
        return Err(ClientError::CommandLine);
    }
    if client.is_active() || revoke_tokens {
        change.audit(&admin.tenant, client.event("client.revoked").with("revoke_tokens", revoke_tokens));
    }
    if client.is_active() {
        client.status = ClientStatus::Revoked;
        client.revoked_at = Some(admin.call.now);
        client.revoked_by.clone_from(&admin.call.actor);
        clients::save(change.tenant(admin.tenant_id()), &client).await?;
    }
    revocations::end_keys(&mut change, &client).await?;
    if revoke_tokens {
        super::end_tokens(&mut change, &client, admin.call.now, true).await?;
    }
    change.commit().await?;
    Ok(client.into_inner())
}

async fn lock<'a>(admin: &'a Admin, id: &ClientId) -> Result<(Change<'a>, Locked<Client>)> {
    let mut change = admin.call.begin().await?;
    let client = super::lock(&mut change, admin.tenant_id(), id).await?.ok_or(ClientError::NotFound)?;
    Ok((change, client))
}

/// An ID must not pass for a user's or a device's in the audit log, or take one that the operator needs.
pub(super) fn ensure_free(id: &ClientId, declared: &[DeclaredClient]) -> Result {
    let is_random = |text: &str| text.len() == 32 && text.bytes().all(|b| b.is_ascii_hexdigit());
    let generated = id.as_str().split_once('_').is_some_and(|(_, rest)| is_random(rest));
    if generated || ["gatepass", COMMAND_LINE].contains(&id.as_str()) {
        return Err(Invalid::new("client_id", "looks like an ID that the issuer makes; choose another").into());
    }
    if declared.iter().any(|client| client.client_id == *id) { Err(ClientError::Taken) } else { Ok(()) }
}

fn ensure_changeable(client: &Client) -> Result {
    match client.source {
        _ if !client.is_active() => Err(ClientError::Revoked),
        ClientSource::Settings => Err(ClientError::Declared),
        ClientSource::Api | ClientSource::Registration => Ok(()),
    }
}
