//! A tenant's own OpenID providers, which its hosted sign-in page offers.

mod relying_party;

use gatepass_platform::input::{self, Patch, required, slug, text};
use gatepass_platform::outbound::TenantClient;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::audit::Event;
use gatepass_store::providers::{self, Preset, Provider, ProviderId, ProviderSettings};
use gatepass_store::rights::Kind;
use gatepass_store::tenants::{self, Tenant};
use gatepass_store::{Locked, Page, Paging, Search, groups};
use gatepass_tokens::Timestamp;
pub use relying_party::{OfferedProvider, ProviderSignInError, Reply};
use serde::Serialize;
use utoipa::ToSchema;

use crate::access::Admin;
use crate::context::{Call, Change};

const MAX_PER_TENANT: usize = 20;

#[derive(Debug, thiserror::Error)]
pub enum ProviderError {
    #[error("no such provider")]
    NotFound,
    #[error("name: another provider has it")]
    NameTaken,
    #[error("a tenant can have {MAX_PER_TENANT} providers")]
    TooMany,
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = ProviderError> = std::result::Result<T, E>;

#[derive(Serialize, ToSchema)]
pub struct ProviderView {
    provider_id: ProviderId,
    name: String,
    #[serde(flatten)]
    settings: ProviderSettings,
    /// To register at the provider.
    redirect_uri: String,
    has_client_secret: bool,
    created_at: Timestamp,
}

pub async fn create(admin: &Admin, mut fields: Patch) -> Result<ProviderView> {
    let (provider_id, event) =
        (ProviderId::generate(), Event::always("provider.created").with("fields", fields.fields()));
    let name = fields.take::<Option<String>>("name")?.flatten();
    let secret = encrypted(admin, &provider_id, fields.take_secret("client_secret")?.flatten())?;
    let settings = fields.apply(&ProviderSettings::default())?;
    let name = slug("name", &required("name", name.or(settings.preset.map(|preset| preset.as_str().to_owned())))?)?;
    let mut change = admin.call.begin().await?;
    let tenant = tenants::lock(change.tenant(admin.tenant_id())).await?;
    let others = providers::all(change.tenant(admin.tenant_id())).await?;
    if others.iter().any(|other| other.name == name) {
        return Err(ProviderError::NameTaken);
    }
    if others.len() >= MAX_PER_TENANT {
        return Err(ProviderError::TooMany);
    }
    let (tenant_id, created_at) = (admin.tenant_id().clone(), admin.call.now);
    save(change, &tenant, Provider { provider_id, tenant_id, name, settings, secret, created_at }, event).await
}

pub async fn list(admin: &Admin, search: &Search, paging: &Paging) -> Result<Page<ProviderView>> {
    Ok(providers::list(admin.scope(), search, paging).await?.map(|provider| view(&admin.call, provider)))
}

pub async fn find(admin: &Admin, id: &ProviderId) -> Result<ProviderView> {
    Ok(view(&admin.call, providers::find(admin.scope(), id).await?.ok_or(ProviderError::NotFound)?))
}

pub async fn update(admin: &Admin, id: &ProviderId, patch: Patch) -> Result<ProviderView> {
    let mut change = admin.call.begin().await?;
    let tenant = tenants::lock(change.tenant(admin.tenant_id())).await?;
    let mut provider = providers::find(change.tenant(admin.tenant_id()), id).await?.ok_or(ProviderError::NotFound)?;
    let mut patch = patch.ignoring(&["provider_id", "redirect_uri", "has_client_secret", "created_at"]);
    let event = Event::always("provider.updated").with("fields", patch.fields());
    if patch.take::<String>("name")?.is_some_and(|name| name != provider.name) {
        return Err(Invalid::new("name", "is fixed at creation").into());
    }
    if let Some(typed) = patch.take_secret("client_secret")? {
        provider.secret = encrypted(admin, id, typed)?;
    }
    provider.settings = patch.apply(&provider.settings)?;
    save(change, &tenant, provider, event).await
}

pub async fn delete(admin: &Admin, id: &ProviderId) -> Result {
    let mut change = admin.call.begin().await?;
    if !providers::delete(change.tenant(admin.tenant_id()), id).await? {
        return Err(ProviderError::NotFound);
    }
    change.audit(&admin.tenant, Event::always("provider.deleted").with("provider_id", id.as_str()));
    Ok(change.commit().await?)
}

/// Adds each preset, disabled.
pub(crate) async fn create_defaults(change: &mut Change<'_>, tenant: &Locked<Tenant>) -> Result {
    for preset in Preset::ALL {
        let settings = ProviderSettings { enabled: false, preset: Some(preset), ..ProviderSettings::default() };
        let provider = Provider {
            provider_id: ProviderId::generate(),
            tenant_id: tenant.tenant_id.clone(),
            name: preset.as_str().to_owned(),
            settings: checked(settings, preset.as_str(), &change.app().tenant_client)?,
            secret: None,
            created_at: change.now(),
        };
        providers::save(change.tenant(&tenant.tenant_id), tenant, &provider).await?;
    }
    Ok(())
}

async fn save(
    mut change: Change<'_>,
    tenant: &Locked<Tenant>,
    mut provider: Provider,
    event: Event,
) -> Result<ProviderView> {
    let call = change.call;
    provider.settings = checked(provider.settings, &provider.name, &call.app.tenant_client)?;
    if let Some(id) = &provider.settings.default_group_id {
        let group = groups::find(change.tenant(&tenant.tenant_id), id).await?;
        group.ok_or_else(|| Invalid::new("default_group_id", "there is no such group"))?;
    }
    providers::save(change.tenant(&tenant.tenant_id), tenant, &provider).await?;
    change.audit(tenant, event.with("provider_id", provider.provider_id.as_str()));
    change.commit().await?;
    Ok(view(call, provider))
}

fn checked(mut settings: ProviderSettings, name: &str, client: &TenantClient) -> Result<ProviderSettings, Invalid> {
    let label = settings.preset.map_or(name, |preset| preset.defaults().0);
    settings.display_name = text("display_name", Some(&settings.display_name), 60)?.unwrap_or_else(|| label.to_owned());
    let issuer = text("issuer", settings.issuer, 500)?.or(settings.preset.map(|preset| preset.defaults().1.to_owned()));
    let issuer = required("issuer", issuer)?;
    settings.issuer = Some(client.checked_url("issuer", issuer.trim_end_matches(relying_party::DISCOVERY))?);
    settings.client_id = text("client_id", settings.client_id, 500)?;
    if settings.enabled && settings.client_id.is_none() {
        return Err(Invalid::new("client_id", "is required while the provider is enabled"));
    }
    let scopes = [&["openid".to_owned()], &settings.scopes[..]].concat();
    settings.scopes =
        input::list("scopes", &scopes, "a scope", |scope| Kind::Scope.spells(scope).then(|| scope.to_owned()))?;
    settings.default_group_id =
        text("default_group_id", settings.default_group_id.as_ref().map(groups::GroupId::as_str), 128)?
            .as_deref()
            .map(Into::into);
    Ok(settings)
}

fn encrypted(admin: &Admin, id: &ProviderId, secret: Option<String>) -> Result<Option<String>, Fault> {
    secret.map(|secret| admin.call.app.vault.encrypt(id.as_str(), &secret)).transpose()
}

/// Each provider has its own, so that one cannot pass off a reply as another's (RFC 9700 §4.4).
fn redirect_uri(call: &Call, provider: &Provider) -> String {
    format!("{}/login/callback/{}/{}", call.app.settings.url, provider.tenant_id, provider.name)
}

fn view(call: &Call, provider: Provider) -> ProviderView {
    let redirect_uri = redirect_uri(call, &provider);
    let Provider { provider_id, name, settings, secret, created_at, .. } = provider;
    ProviderView { provider_id, name, settings, redirect_uri, has_client_secret: secret.is_some(), created_at }
}
