//! Webhooks, and the log of their deliveries.

pub mod deliveries;

use gatepass_platform::Result;
use gatepass_tokens::{TenantId, Timestamp};
use serde::Deserialize;

use crate::db::{Expiry, Json, Listing, Locked, Page, Paging, Scope, ScopedTx, Search, id, sql, text_enum};

const COLUMNS: &str = "tenant_id, webhook_id, url, events, status, secret, previous_secret, previous_until, created_at";

pub(crate) const EXPIRING: &[Expiry] = &[Expiry {
    table: "deliveries",
    key: "delivery_id",
    time: "next_attempt_at IS NULL AND created_at",
    days_kept: 30,
}];

id!(WebhookId, "wh_");
text_enum!(Topic {
    UserCreated = "user.created",
    IdentityLinked = "user.identity_linked",
    DevicePaired = "device.paired",
    DeviceRevoked = "device.revoked",
});
text_enum!(WebhookStatus { Active = "active", Disabled = "disabled", });

#[derive(Deserialize)]
pub struct Webhook {
    pub webhook_id: WebhookId,
    pub tenant_id: TenantId,
    pub url: String,
    pub events: Vec<Topic>,
    pub status: WebhookStatus,
    /// Encrypted, since signing needs it whole.
    pub secret: String,
    pub previous_secret: Option<String>,
    pub previous_until: Option<Timestamp>,
    pub created_at: Timestamp,
}

impl Listing for Webhook {
    const ID: &'static str = "webhook_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.webhook_id.as_str())
    }
}

pub async fn find(scope: impl Scope, id: &WebhookId) -> Result<Option<Webhook>> {
    sql!("SELECT {COLUMNS} FROM webhooks WHERE tenant_id = $1 AND webhook_id = $2", id).optional(scope).await
}

pub async fn lock(scope: ScopedTx<'_>, id: &WebhookId) -> Result<Option<Locked<Webhook>>> {
    let query = sql!("UPDATE webhooks SET url = url WHERE tenant_id = $1 AND webhook_id = $2 RETURNING {COLUMNS}", id);
    Ok(query.optional(scope).await?.map(Locked::new))
}

pub async fn list(scope: impl Scope, search: &Search, paging: &Paging) -> Result<Page<Webhook>> {
    let query = sql!("SELECT {COLUMNS} FROM webhooks WHERE tenant_id = $1").search(&["webhook_id", "url"], search);
    query.page(paging, scope).await
}

pub async fn count(scope: impl Scope) -> Result<usize> {
    sql!("SELECT COUNT(*) FROM webhooks WHERE tenant_id = $1").value(scope).await
}

pub async fn insert(scope: impl Scope, webhook: &Webhook) -> Result {
    let query = sql!(
        "INSERT INTO webhooks ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, NULL, NULL, $7)",
        webhook.webhook_id,
        webhook.url,
        Json(&webhook.events),
        webhook.status,
        webhook.secret,
        webhook.created_at,
    );
    query.execute(scope).await
}

pub async fn save(scope: ScopedTx<'_>, webhook: &Locked<Webhook>) -> Result {
    let query = sql!(
        "UPDATE webhooks SET url = $3, events = $4, status = $5, secret = $6, previous_secret = $7, previous_until = $8
         WHERE tenant_id = $1 AND webhook_id = $2",
        webhook.webhook_id,
        webhook.url,
        Json(&webhook.events),
        webhook.status,
        webhook.secret,
        webhook.previous_secret,
        webhook.previous_until,
    );
    query.execute(scope).await
}

/// Its deliveries go with it. Returns whether it was there.
pub async fn delete(scope: impl Scope, id: &WebhookId) -> Result<bool> {
    Ok(sql!("DELETE FROM webhooks WHERE tenant_id = $1 AND webhook_id = $2", id).run(scope).await? > 0)
}
