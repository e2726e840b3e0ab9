//! Managing a tenant's webhooks, and sending to them.

mod deliver;

use std::time::Duration;

pub(crate) use deliver::deliver;
use gatepass_platform::input::Patch;
use gatepass_platform::outbound::SigningSecret;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::audit::Event;
use gatepass_store::webhooks::deliveries::{self, Delivery, DeliveryId, DeliveryStatus};
use gatepass_store::webhooks::{self, Topic, Webhook, WebhookId, WebhookStatus};
use gatepass_store::{Page, Paging, Search};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::Admin;

const MAX_PER_TENANT: usize = 20;
const LONGEST_OVERLAP: u32 = 7 * 24 * 3600;

#[derive(Debug, thiserror::Error)]
pub enum WebhookError {
    #[error("no such webhook")]
    NotFound,
    #[error("no such delivery")]
    DeliveryNotFound,
    #[error("a tenant can have {MAX_PER_TENANT} webhooks")]
    TooMany,
    #[error("the webhook is disabled; make it active first")]
    Disabled,
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = ()> = std::result::Result<T, WebhookError>;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WebhookSettings {
    url: String,
    events: Vec<Topic>,
    /// An endpoint that answers 410 is disabled. Nothing is queued for it until it is active again.
    status: Option<WebhookStatus>,
}

/// Returns the secret too, which cannot be read again.
pub async fn create(admin: &Admin, settings: WebhookSettings) -> Result<(Webhook, String)> {
    let WebhookSettings { url, events, status } = settings.checked(admin, None)?;
    let (webhook_id, secret) = (WebhookId::generate(), SigningSecret::generate()?);
    let webhook = Webhook {
        tenant_id: admin.tenant_id().clone(),
        secret: admin.call.app.vault.encrypt(webhook_id.as_str(), &secret)?,
        webhook_id,
        url,
        events,
        status: status.unwrap_or(WebhookStatus::Active),
        previous_secret: None,
        previous_until: None,
        created_at: admin.call.now,
    };
    let mut change = admin.call.begin().await?;
    if webhooks::count(change.tenant(admin.tenant_id())).await? >= MAX_PER_TENANT {
        return Err(WebhookError::TooMany);
    }
    webhooks::insert(change.tenant(admin.tenant_id()), &webhook).await?;
    change.audit(&admin.tenant, event("webhook.created", &webhook.webhook_id));
    change.commit().await?;
    Ok((webhook, secret))
}

pub async fn list(admin: &Admin, search: &Search, paging: &Paging) -> Result<Page<Webhook>> {
    Ok(webhooks::list(admin.scope(), search, paging).await?)
}

pub async fn find(admin: &Admin, id: &WebhookId) -> Result<Webhook> {
    webhooks::find(admin.scope(), id).await?.ok_or(WebhookError::NotFound)
}

pub async fn update(admin: &Admin, id: &WebhookId, patch: Patch) -> Result<Webhook> {
    let mut change = admin.call.begin().await?;
    let mut webhook = webhooks::lock(change.tenant(admin.tenant_id()), id).await?.ok_or(WebhookError::NotFound)?;
    let held =
        WebhookSettings { url: webhook.url.clone(), events: webhook.events.clone(), status: Some(webhook.status) };
    let settings = patch.ignoring(&["webhook_id", "created_at"]).apply(&held)?.checked(admin, Some(&held.url))?;
    webhook.url = settings.url;
    webhook.events = settings.events;
    webhook.status = settings.status.unwrap_or(webhook.status);
    webhooks::save(change.tenant(admin.tenant_id()), &webhook).await?;
    if webhook.status == WebhookStatus::Disabled {
        deliveries::abandon(change.tenant(admin.tenant_id()), id).await?;
    }
    change.audit(&admin.tenant, event("webhook.updated", id));
    change.commit().await?;
    Ok(webhook.into_inner())
}

pub async fn delete(admin: &Admin, id: &WebhookId) -> Result {
    let mut change = admin.call.begin().await?;
    if !webhooks::delete(change.tenant(admin.tenant_id()), id).await? {
        return Err(WebhookError::NotFound);
    }
    change.audit(&admin.tenant, event("webhook.deleted", id));
    Ok(change.commit().await?)
}

/// The old secret signs too for `overlap` seconds. Returns the new one.
pub async fn regenerate(admin: &Admin, id: &WebhookId, overlap: u32) -> Result<(Webhook, String)> {
    if overlap > LONGEST_OVERLAP {
        return Err(Invalid::new("overlap", format_args!("must be at most {LONGEST_OVERLAP} seconds")).into());
    }
    let secret = SigningSecret::generate()?;
    let encrypted = admin.call.app.vault.encrypt(id.as_str(), &secret)?;
    let mut change = admin.call.begin().await?;
    let mut webhook = webhooks::lock(change.tenant(admin.tenant_id()), id).await?.ok_or(WebhookError::NotFound)?;
    webhook.previous_secret = Some(std::mem::replace(&mut webhook.secret, encrypted));
    webhook.previous_until = (overlap > 0).then(|| admin.call.now + Duration::from_secs(overlap.into()));
    webhooks::save(change.tenant(admin.tenant_id()), &webhook).await?;
    change.audit(&admin.tenant, event("webhook.secret_regenerated", id));
    change.commit().await?;
    Ok((webhook.into_inner(), secret))
}

pub async fn deliveries(
    admin: &Admin,
    id: &WebhookId,
    search: &Search,
    status: Option<DeliveryStatus>,
    paging: &Paging,
) -> Result<Page<Delivery>> {
    find(admin, id).await?;
    Ok(deliveries::list(admin.scope(), id, search, status, paging).await?)
}

pub async fn replay(admin: &Admin, id: &DeliveryId) -> Result<Delivery> {
    let mut change = admin.call.begin().await?;
    let delivery = deliveries::requeue(change.tenant(admin.tenant_id()), id, admin.call.now).await?;
    let delivery = delivery.ok_or(WebhookError::DeliveryNotFound)?;
    let webhook = webhooks::find(change.tenant(admin.tenant_id()), &delivery.webhook_id).await?;
    if webhook.is_none_or(|webhook| webhook.status != WebhookStatus::Active) {
        return Err(WebhookError::Disabled);
    }
    change.audit(&admin.tenant, Event::new("webhook.replayed").with("delivery_id", id.as_str()));
    change.commit().await?;
    admin.call.app.deliveries_due.notify_one();
    Ok(delivery)
}

impl WebhookSettings {
    /// A URL that stays as it is passes, so that a webhook which the operator no longer allows can be disabled.
    fn checked(mut self, admin: &Admin, held_url: Option<&str>) -> Result<Self> {
        if held_url != Some(&self.url) {
            self.url = admin.call.app.webhook_client.reachable_url("url", &self.url)?.into();
        }
        self.events.sort_by_key(|topic| *topic as u8);
        self.events.dedup();
        if self.events.is_empty() { Err(Invalid::new("events", "list at least one").into()) } else { Ok(self) }
    }
}

/// It leaves the URL out, since URLs often hold a secret.
fn event(name: &'static str, id: &WebhookId) -> Event {
    Event::new(name).with("webhook_id", id.as_str())
}
