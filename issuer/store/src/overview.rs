//! How a tenant is doing, read from other features' tables. No query here grows with the tenant's size.

use std::time::Duration;

use gatepass_platform::Result;
use gatepass_tokens::{DeviceId, DeviceType, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::db::{Scope, sql};
use crate::sessions::counts::{SignInDay, sign_in_days};
use crate::tenants::Tenant;
use crate::webhooks::WebhookId;

/// A device renews when a third of its certificate's life is left, so one with less than a quarter is late.
const LATE_FRACTION: u32 = 4;
const RECENTLY: Duration = Duration::from_secs(7 * 24 * 3600);

#[derive(Serialize, ToSchema)]
pub struct Overview {
    /// Oldest first.
    sign_ins: Vec<SignInDay>,
    /// Up to ten active devices that are late to renew, or whose certificate expired within the last week. Soonest
    /// first.
    expiring_devices: Vec<ExpiringDevice>,
    /// Those whose latest attempt failed, of the 20 that a tenant can have.
    failing_webhooks: Vec<FailingWebhook>,
    /// Other than those that setup makes.
    has_clients: bool,
    has_users: bool,
    has_devices: bool,
    has_webhooks: bool,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct ExpiringDevice {
    device_id: DeviceId,
    name: Option<String>,
    device_type: DeviceType,
    site: Option<String>,
    /// A scanner's owner.
    user_id: Option<UserId>,
    expires_at: Timestamp,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct FailingWebhook {
    webhook_id: WebhookId,
    url: String,
    status: String,
    last_status: Option<i64>,
    last_error: Option<String>,
    last_attempt_at: Option<Timestamp>,
}

pub async fn read(mut scope: impl Scope, tenant: &Tenant, now: Timestamp, days: u32) -> Result<Overview> {
    let shortest = DeviceType::ALL.into_iter().map(|kind| tenant.settings.certificate_ttl.of(kind)).min().unwrap_or(0);
    // The concatenation keeps SQLite on the index of expiry times, and off that of statuses.
    let expiring = sql!(
        "SELECT device_id, name, device_type, site, user_id, expires_at FROM devices
         WHERE tenant_id = $1 AND expires_at > $2 AND expires_at < $3 AND status || '' = 'active'
         ORDER BY expires_at LIMIT 10",
        now - RECENTLY,
        now + Duration::from_secs((shortest / LATE_FRACTION).into()),
    );
    let failing = sql!(
        "SELECT webhooks.webhook_id, url, webhooks.status, last_status, last_error, last_attempt_at FROM webhooks
         JOIN deliveries ON delivery_id = (
           SELECT delivery_id FROM deliveries AS tried
           WHERE tried.tenant_id = $1 AND tried.webhook_id = webhooks.webhook_id
           AND tried.last_attempt_at IS NOT NULL ORDER BY tried.last_attempt_at DESC LIMIT 1)
         WHERE webhooks.tenant_id = $1 AND (last_status IS NULL OR last_status NOT BETWEEN 200 AND 299)
         ORDER BY webhooks.created_at DESC",
    );
    let has = sql!(
        "SELECT EXISTS (SELECT 1 FROM clients WHERE tenant_id = $1 AND COALESCE(created_by, '') <> 'gatepass'),
         EXISTS (SELECT 1 FROM users WHERE tenant_id = $1), EXISTS (SELECT 1 FROM devices WHERE tenant_id = $1),
         EXISTS (SELECT 1 FROM webhooks WHERE tenant_id = $1)",
    );
    let (has_clients, has_users, has_devices, has_webhooks) = has.one(&mut scope).await?;
    Ok(Overview {
        sign_ins: sign_in_days(&mut scope, now, days).await?,
        expiring_devices: expiring.all(&mut scope).await?,
        failing_webhooks: failing.all(scope).await?,
        has_clients,
        has_users,
        has_devices,
        has_webhooks,
    })
}
