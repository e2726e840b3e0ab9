//! First-party clients that the settings file declares, as `[[clients]]`.

use anyhow::{Context, ensure};
use gatepass_tokens::{ClientId, TenantId};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;

use super::{Client, ClientSettings, ClientSource, GrantType, NewClient, Secret};
use crate::db::sql;
use crate::error::Result;
use crate::http::Call;
use crate::tenants;

#[derive(Deserialize)]
pub(crate) struct DeclaredClient {
    pub(super) client_id: ClientId,
    tenant_id: TenantId,
    client_secret: Option<SecretString>,
    #[serde(default)]
    public: bool,
    name: Option<String>,
    grant_types: Vec<GrantType>,
    #[serde(default)]
    scopes: Vec<String>,
    #[serde(default)]
    redirect_uris: Vec<String>,
    #[serde(default)]
    post_logout_redirect_uris: Vec<String>,
    #[serde(default)]
    allowed_origins: Vec<String>,
    #[serde(default)]
    require_consent: bool,
    #[serde(default)]
    cross_tenant: bool,
    audience: Option<String>,
    access_token_ttl: Option<u32>,
    refresh_token_ttl: Option<u32>,
}

impl DeclaredClient {
    pub(crate) fn check_all(all: &[Self], https_only: bool) -> anyhow::Result<()> {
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
                Ok(client.settings(https_only).map(drop)?)
            };
            check().with_context(|| format!("the client {}", client.client_id))?;
        }
        Ok(())
    }

    fn settings(&self, https_only: bool) -> Result<ClientSettings> {
        let settings = ClientSettings {
            name: self.name.clone().unwrap_or_else(|| self.client_id.to_string()),
            grant_types: self.grant_types.clone(),
            scopes: self.scopes.clone(),
            public: self.public,
            redirect_uris: self.redirect_uris.clone(),
            post_logout_redirect_uris: self.post_logout_redirect_uris.clone(),
            allowed_origins: self.allowed_origins.clone(),
            require_consent: self.require_consent,
            cross_tenant: self.cross_tenant,
            audience: self.audience.clone(),
            access_token_ttl: self.access_token_ttl,
            refresh_token_ttl: self.refresh_token_ttl,
            ..ClientSettings::default()
        };
        settings.checked(&self.tenant_id, https_only)
    }

    async fn store(&self, call: &Call) -> Result {
        let (app, id) = (&call.app, &self.client_id);
        let Some(tenant) = tenants::find(&self.tenant_id, &app.db).await? else {
            tracing::warn!("the client {id} waits until its tenant, {}, is created", self.tenant_id);
            return Ok(());
        };
        let settings = self.settings(app.settings.is_https())?;
        let held = super::find(&self.tenant_id, id, &app.db).await?.and_then(|client| client.secret_hash);
        let secret = match (self.client_secret.as_ref().map(|secret| secret.expose_secret().trim()), held) {
            (None, _) => None,
            (Some(plain), Some(hash)) if app.hasher.verify_secret(plain, &hash).await? => {
                Some(Secret { plain: plain.into(), hash })
            }
            (Some(plain), _) => Some(Secret { plain: plain.into(), hash: app.hasher.hash_secret(plain).await? }),
        };
        let mut change = call.begin().await?;
        let (source, secret_hash) = (ClientSource::Settings, secret.as_ref().map(|secret| secret.hash.clone()));
        // The lock covers the tenant too, so replicas that start together take turns.
        match super::lock(&mut change, &self.tenant_id, id).await? {
            None => {
                let new = NewClient { id: Some(id.clone()), settings, secret: secret.as_ref(), source };
                super::insert(&mut change, &tenant, new).await?;
            }
            Some(old) if !old.is_active() => {
                tracing::warn!("the client {id} was revoked, and stays so; declare another ID")
            }
            Some(old) if old.settings == settings && old.secret_hash == secret_hash && old.source == source => {}
            Some(old) => {
                let client = super::save(&mut change, &Client { source, secret_hash, ..old }, settings).await?;
                change.audit(&tenant, client.event("client.updated").with("scopes", client.settings.scopes.clone()));
            }
        }
        change.commit().await
    }
}

/// Makes the stored clients match the declared ones: all of them at the start, or those of a tenant that is new.
pub(crate) async fn declare(call: &Call, only: Option<&TenantId>) -> Result {
    let declared = &call.app.settings.clients;
    for client in declared.iter().filter(|client| only.is_none_or(|id| *id == client.tenant_id)) {
        match client.store(call).await {
            // What a tenant's administrator did must not keep the issuer from starting.
            Err(error) if error.status.is_client_error() => tracing::error!("the client {}: {error}", client.client_id),
            outcome => outcome?,
        }
    }
    if only.is_some() {
        return Ok(());
    }
    let stored = sql!("SELECT tenant_id, client_id FROM clients WHERE source = 'settings' AND status = 'active'");
    for (tenant_id, id) in stored.all::<(TenantId, ClientId)>(&call.app.db).await? {
        // It is not revoked: a replica with an older file would end a client that the others have just been given.
        if declared.iter().all(|client| client.client_id != id) {
            tracing::warn!("the client {id} is no longer declared, and still works; revoke it if it should not");
            sql!("UPDATE clients SET source = 'api' WHERE tenant_id = $1 AND client_id = $2", tenant_id, id)
                .run(&call.app.db)
                .await?;
        }
    }
    Ok(())
}
