//! Upstreams: other systems whose tokens a client can exchange for ours (RFC 8693).

mod exchange;

pub use exchange::ExchangeError;
pub(crate) use exchange::{Exchange, exchange};
use gatepass_platform::input::{Patch, required, slug};
use gatepass_platform::{Fault, Invalid};
use gatepass_store::audit::Event;
use gatepass_store::upstreams::{self, Upstream, UpstreamId};
use gatepass_store::{Page, Paging, Search, tenants};
use gatepass_tokens::Timestamp;
use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::access::Admin;
use crate::revocations;
pub use crate::upstream_sessions::StrategyName;

const MAX_PER_TENANT: usize = 100;

#[derive(Debug, thiserror::Error)]
pub enum UpstreamError {
    #[error("no such upstream")]
    NotFound,
    #[error("name: another upstream has it")]
    NameTaken,
    #[error("a tenant can have {MAX_PER_TENANT} upstreams")]
    TooMany,
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = UpstreamError> = std::result::Result<T, E>;

#[derive(Serialize, ToSchema)]
pub struct UpstreamView {
    upstream_id: UpstreamId,
    name: String,
    enabled: bool,
    #[schema(value_type = StrategyName)]
    strategy: String,
    #[schema(value_type = Object)]
    settings: Map<String, Value>,
    has_secret: bool,
    created_at: Timestamp,
}

impl From<Upstream> for UpstreamView {
    fn from(Upstream { upstream_id, name, enabled, strategy, settings, secret, created_at }: Upstream) -> Self {
        Self { upstream_id, name, enabled, strategy, settings, has_secret: secret.is_some(), created_at }
    }
}

pub async fn list(admin: &Admin, search: &Search, paging: &Paging) -> Result<Page<UpstreamView>> {
    Ok(upstreams::list(admin.scope(), search, paging).await?.map(Into::into))
}

pub async fn find(admin: &Admin, id: &UpstreamId) -> Result<UpstreamView> {
    Ok(upstreams::find(admin.scope(), id).await?.ok_or(UpstreamError::NotFound)?.into())
}

pub async fn delete(admin: &Admin, id: &UpstreamId) -> Result {
    let mut change = admin.call.begin().await?;
    if !upstreams::delete(change.tenant(admin.tenant_id()), id).await? {
        return Err(UpstreamError::NotFound);
    }
    revocations::end_exchanged(&mut change, admin.tenant_id(), id).await?;
    change.audit(&admin.tenant, Event::always("upstream.deleted").with("upstream_id", id.as_str()));
    Ok(change.commit().await?)
}

/// Changes the upstream with this ID or, with none, adds one.
pub async fn save(admin: &Admin, id: Option<&UpstreamId>, patch: Patch) -> Result<UpstreamView> {
    let (tenant_id, fields) = (admin.tenant_id(), patch.fields());
    let mut change = admin.call.begin().await?;
    let tenant = tenants::lock(change.tenant(tenant_id)).await?;
    let old = match id {
        Some(id) => Some(upstreams::find(change.tenant(tenant_id), id).await?.ok_or(UpstreamError::NotFound)?),
        None => None,
    };
    let new = patched(admin, old.as_ref(), patch)?;
    let others = upstreams::names_of_others(change.tenant(tenant_id), &new.upstream_id).await?;
    if others.contains(&new.name) {
        return Err(UpstreamError::NameTaken);
    }
    if others.len() >= MAX_PER_TENANT {
        return Err(UpstreamError::TooMany);
    }
    upstreams::save(change.tenant(tenant_id), &tenant, &new).await?;
    // Otherwise the tokens that it gave would be sent on to whatever the new settings name.
    if !new.enabled || old.as_ref().is_some_and(|old| !asks_alike(old, &new)) {
        revocations::end_exchanged(&mut change, tenant_id, &new.upstream_id).await?;
    }
    let event = Event::always(if old.is_some() { "upstream.updated" } else { "upstream.created" });
    change.audit(&admin.tenant, event.with("upstream_id", new.upstream_id.as_str()).with("fields", fields));
    change.commit().await?;
    Ok(new.into())
}

fn patched(admin: &Admin, old: Option<&Upstream>, mut patch: Patch) -> Result<Upstream> {
    let app = &admin.call.app;
    let upstream_id = old.map_or_else(UpstreamId::generate, |old| old.upstream_id.clone());
    let name = slug("name", &required("name", patch.take("name")?.or(old.map(|old| old.name.clone())))?)?;
    let enabled = patch.take("enabled")?.unwrap_or(old.is_none_or(|old| old.enabled));
    let held_strategy = old.map(StrategyName::of).transpose()?;
    let strategy: StrategyName = required("strategy", patch.take("strategy")?.or(held_strategy))?;
    let secret = match patch.take_secret("secret")? {
        Some(typed) => typed.map(|secret| app.vault.encrypt(upstream_id.as_str(), &secret)).transpose()?,
        None => old.and_then(|old| old.secret.clone()),
    };
    let held = old.filter(|_| held_strategy == Some(strategy)).map(|old| old.settings.clone().into());
    let typed = patch.take_object("settings")?;
    patch.ensure_empty()?;
    let settings = strategy.settings(held, typed, &app.tenant_client, secret.is_some())?;
    let created_at = old.map_or(admin.call.now, |old| old.created_at);
    Ok(Upstream { upstream_id, name, enabled, strategy: strategy.as_str().to_owned(), settings, secret, created_at })
}

fn asks_alike(one: &Upstream, other: &Upstream) -> bool {
    one.strategy == other.strategy && one.settings == other.settings
}
