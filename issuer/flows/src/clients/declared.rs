//! First-party clients that the settings file declares, as `[[clients]]`.

use anyhow::{Context, ensure};
use gatepass_platform::settings::DeclaredClient;
use gatepass_platform::{Fault, Invalid, Settings};
use gatepass_store::clients::{self, ClientSettings, ClientSource};
use gatepass_store::tenants;
use gatepass_tokens::TenantId;
use secrecy::ExposeSecret;

use super::{ClientError, NewClient, Result, Secret};
use crate::context::Call;
use crate::revocations;

pub fn check_declared(settings: &Settings) -> anyhow::Result<()> {
    let (all, https_only) = (&settings.clients, settings.is_https());
    for (position, client) in all.iter().enumerate() {
        let check = || {
            ensure!(all[..position].iter().all(|other| other.client_id != client.client_id), "is declared twice");
            let length = client.client_secret.as_ref().map(|secret| secret.expose_secret().trim().len());
            ensure!(
                length.is_none() == client.public,
                "needs either client_secret (or client_secret_file) or public = true"
            );
            ensure!(
                length.is_none_or(|length| (16..=71).contains(&length)),
                "client_secret must have 16 to 71 characters"
            );
            Ok(settings_of(client, https_only).map(drop)?)
        };
        check().with_context(|| format!("the client {}", client.client_id))?;
    }
    Ok(())
}

/// Makes the stored clients match the declared ones: all of them at the start, or those of a tenant that is new.
pub(crate) async fn declare(call: &Call, only: Option<&TenantId>) -> Result<(), Fault> {
    let (declared, db) = (&call.app.settings.clients, &call.app.db);
    for client in declared.iter().filter(|client| only.is_none_or(|id| *id == client.tenant_id)) {
        match store(call, client).await {
            Ok(()) => {}
            Err(ClientError::Fault(fault)) if !matches!(fault, Fault::LostRace { .. }) => return Err(fault),
            // What a tenant's administrator did must not keep the issuer from starting.
            Err(error) => tracing::error!("the client {}: {error}", client.client_id),
        }
    }
    if only.is_some() {
        return Ok(());
    }
    for (tenant_id, id) in clients::declared(db).await? {
        // It is not revoked: a replica with an older file would end a client that the others have just been given.
        if declared.iter().all(|client| client.client_id != id) {
            tracing::warn!("the client {id} is no longer declared, and still works; revoke it if it should not");
            clients::undeclare(db.tenant(&tenant_id), &id).await?;
        }
    }
    Ok(())
}

async fn store(call: &Call, declared: &DeclaredClient) -> Result {
    let (app, id, tenant_id) = (&call.app, &declared.client_id, &declared.tenant_id);
    let Some(tenant) = tenants::find(app.db.tenant(tenant_id)).await? else {
        tracing::warn!("the client {id} waits until its tenant, {tenant_id}, is created");
        return Ok(());
    };
    let settings = settings_of(declared, app.settings.is_https())?;
    let held = clients::find(app.db.tenant(tenant_id), id).await?.and_then(|client| client.secret_hash);
    let secret = match (declared.client_secret.as_ref().map(|secret| secret.expose_secret().trim()), held) {
        (None, _) => None,
        (Some(plain), Some(hash)) if app.hasher.verify_secret(plain, &hash).await? => {
            Some(Secret { plain: plain.into(), hash })
        }
        (Some(plain), _) => Some(Secret { plain: plain.into(), hash: app.hasher.hash_secret(plain).await? }),
    };
    let mut change = call.begin().await?;
    let (source, secret_hash) = (ClientSource::Settings, secret.as_ref().map(|secret| secret.hash.clone()));
    // The lock covers the tenant too, so replicas that start together take turns.
    match super::lock(&mut change, tenant_id, id).await? {
        None => {
            let new = NewClient { id: Some(id.clone()), settings, secret: secret.as_ref(), source };
            super::insert(&mut change, &tenant, new).await?;
        }
        Some(old) if !old.is_active() => {
            tracing::warn!("the client {id} was revoked, and stays so; declare another ID")
        }
        Some(old) if old.settings == settings && old.secret_hash == secret_hash && old.source == source => {}
        Some(mut client) => {
            // Whoever had the client before the file took it over keeps no way to act as it.
            revocations::end_keys(&mut change, &client).await?;
            client.source = source;
            client.secret_hash = secret_hash;
            super::save(&mut change, &mut client, settings).await?;
            change.audit(&tenant, client.event("client.updated").with("scopes", client.settings.scopes.clone()));
        }
    }
    Ok(change.commit().await?)
}

fn settings_of(declared: &DeclaredClient, https_only: bool) -> Result<ClientSettings, Invalid> {
    let settings = ClientSettings {
        name: declared.name.clone().unwrap_or_else(|| declared.client_id.to_string()),
        grant_types: declared.grant_types.clone(),
        scopes: declared.scopes.clone(),
        public: declared.public,
        redirect_uris: declared.redirect_uris.clone(),
        post_logout_redirect_uris: declared.post_logout_redirect_uris.clone(),
        allowed_origins: declared.allowed_origins.clone(),
        require_consent: declared.require_consent,
        cross_tenant: declared.cross_tenant,
        audience: declared.audience.clone(),
        access_token_ttl: declared.access_token_ttl,
        refresh_token_ttl: declared.refresh_token_ttl,
        ..ClientSettings::default()
    };
    settings.checked(&declared.tenant_id, https_only)
}
