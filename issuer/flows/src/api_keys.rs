//! API keys: opaque tokens of a client that last until they are revoked.
//!
//! A revocation in the feed expires, and a key need not. So a key has no claims of its own: each introspection makes
//! them anew from its client, and they expire before any revocation of them would.

use std::time::Duration;

use gatepass_platform::grants::GrantType;
use gatepass_platform::input::text;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::api_keys::{self, ApiKey, ApiKeyId};
use gatepass_store::audit::Event;
use gatepass_store::clients::{Client, ClientSource};
use gatepass_store::tenants::{self, Tenant};
use gatepass_store::{Page, Paging, Search};
use gatepass_tokens::{AccessClaims, ClientId, Timestamp};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::access::{AccessToken, Admin, opaque};
use crate::clients::{self, ClientError};
use crate::context::Call;
use crate::revocations;

const MAX_PER_CLIENT: usize = 20;
const LONGEST_ANSWER: Duration = Duration::from_secs(24 * 3600);

#[derive(Debug, thiserror::Error)]
pub enum ApiKeyError {
    #[error("no such API key")]
    NotFound,
    #[error("the client has {MAX_PER_CLIENT} API keys, which is the limit; revoke one first")]
    TooMany,
    #[error(transparent)]
    Unfit(#[from] UnfitClient),
    #[error(transparent)]
    Client(#[from] ClientError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

/// Why a client gets no keys, and those that it has do not work.
#[derive(Debug, thiserror::Error)]
pub enum UnfitClient {
    #[error("the client is revoked")]
    Revoked,
    #[error("the issuer's settings file declares this client, and alone gives it credentials")]
    Declared,
    #[error("an API key acts as the client itself, which needs the grant client_credentials")]
    NoOwnTokens,
    #[error("the client must present a certificate, and an API key would work without one")]
    NeedsCertificate,
}

type Result<T = (), E = ApiKeyError> = std::result::Result<T, E>;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ApiKeyCreation {
    /// What it is for, in up to 120 characters.
    name: Option<String>,
    /// By default it does not expire.
    expires_at: Option<Timestamp>,
}

/// Returns the key itself too.
pub async fn create(admin: &Admin, client_id: &ClientId, wanted: ApiKeyCreation) -> Result<(ApiKey, String)> {
    let Admin { call, tenant, .. } = admin;
    let key = ApiKey {
        key_id: ApiKeyId::generate(),
        tenant_id: tenant.tenant_id.clone(),
        client_id: client_id.clone(),
        name: text("name", wanted.name, 120)?,
        expires_at: wanted.expires_at,
        created_at: call.now,
        created_by: call.actor.clone(),
    };
    if key.has_expired(call.now) {
        return Err(Invalid::new("expires_at", "must be in the future").into());
    }
    let mut change = call.begin().await?;
    let client = clients::lock(&mut change, &tenant.tenant_id, client_id).await?.ok_or(ClientError::NotFound)?;
    ensure_fit(&client)?;
    if api_keys::ids(change.tenant(&tenant.tenant_id), &client).await?.len() >= MAX_PER_CLIENT {
        return Err(ApiKeyError::TooMany);
    }
    let (secret, hash) = opaque::generate(&call.app)?;
    api_keys::insert(change.tenant(&tenant.tenant_id), &client, &key, &hash).await?;
    let created = event("client.key_created", client_id, &key.key_id);
    change.audit(tenant, created.with("expires_at", key.expires_at.map(|end| end.to_string())));
    change.commit().await?;
    Ok((key, secret))
}

pub async fn list(admin: &Admin, client_id: &ClientId, search: &Search, paging: &Paging) -> Result<Page<ApiKey>> {
    clients::find(admin, client_id).await?;
    Ok(api_keys::list(admin.scope(), client_id, search, paging).await?)
}

pub async fn revoke(admin: &Admin, client_id: &ClientId, id: &ApiKeyId) -> Result {
    if end(&admin.call, &admin.tenant, client_id, id).await? { Ok(()) } else { Err(ApiKeyError::NotFound) }
}

/// Returns whether the client had the key.
pub(crate) async fn end(call: &Call, tenant: &Tenant, client_id: &ClientId, id: &ApiKeyId) -> Result<bool, Fault> {
    let mut change = call.begin().await?;
    let Some(client) = clients::lock(&mut change, &tenant.tenant_id, client_id).await? else { return Ok(false) };
    if !revocations::end_key(&mut change, &client, id).await? {
        return Ok(false);
    }
    change.audit(tenant, event("client.key_revoked", client_id, id));
    change.commit().await.map(|()| true)
}

/// The token that the key stands for now, unless its client or its tenant rules it out.
///
/// It is dated before the client is read. So a change to the client either shows in it, or revokes it.
pub(crate) async fn as_token(call: &Call, key: &ApiKey) -> Result<Option<AccessToken>, Fault> {
    let found = call.app.settled_client(&key.tenant_id, &key.client_id).await?;
    let usable = found.filter(|(client, tenant)| tenant.is_active() && ensure_fit(client).is_ok());
    let Some((client, tenant)) = usable else { return Ok(None) };

    let life = tenants::revocation_life(call.app.db.tenant(&key.tenant_id)).await?.min(LONGEST_ANSWER);
    let issued_at = tenant.issue_time(client.issue_time(call.now));
    let expires_at = key.expires_at.unwrap_or(Timestamp::NEVER).min(call.now + life);
    let (iss, jti) = (call.app.settings.url.clone(), key.key_id.to_string());
    let mut claims = AccessClaims {
        scope: Some(client.settings.scopes.join(" ")),
        cross_tenant: client.settings.cross_tenant.then_some(true),
        ..AccessClaims::new(iss, jti, tenant.tenant_id, issued_at, expires_at)
    };
    client.confine(&mut claims);
    Ok(Some(AccessToken::opaque(claims.into())))
}

fn ensure_fit(client: &Client) -> Result<(), UnfitClient> {
    if !client.is_active() {
        Err(UnfitClient::Revoked)
    } else if client.source == ClientSource::Settings {
        Err(UnfitClient::Declared)
    } else if !client.may_use(GrantType::ClientCredentials) {
        Err(UnfitClient::NoOwnTokens)
    } else if client.settings.binds_tokens() {
        // Only a grant checks that a partner's certificate is still the client's and has not expired.
        Err(UnfitClient::NeedsCertificate)
    } else {
        Ok(())
    }
}

fn event(name: &'static str, client_id: &ClientId, id: &ApiKeyId) -> Event {
    Event::always(name).client(Some(client_id)).with("key_id", id.as_str())
}
