//! Deliveries. Each is stored in the transaction of the event that it tells of.

use std::collections::HashMap;

use gatepass_platform::Result;
use gatepass_tokens::{TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{Topic, WebhookId};
use crate::db::{Db, Listing, Page, Paging, Scope, Search, Tx, id, sql, text_enum, unscoped};

const COLUMNS: &str = "delivery_id, webhook_id, event, payload, status, attempts, last_status, last_error, \
                       last_attempt_at, next_attempt_at, created_at";

id!(DeliveryId, "msg_");

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Delivery {
    /// Sent as `webhook-id`, the same on every attempt.
    pub delivery_id: DeliveryId,
    pub webhook_id: WebhookId,
    pub event: Topic,
    #[schema(value_type = Object)]
    pub payload: serde_json::Map<String, serde_json::Value>,
    pub status: DeliveryStatus,
    pub attempts: u32,
    pub last_status: Option<u16>,
    pub last_error: Option<String>,
    pub last_attempt_at: Option<Timestamp>,
    pub next_attempt_at: Option<Timestamp>,
    pub created_at: Timestamp,
}

text_enum!(DeliveryStatus { Pending = "pending", Delivered = "delivered", Failed = "failed", });

/// An event for the tenant's webhooks.
pub struct Announcement {
    pub tenant_id: TenantId,
    pub topic: Topic,
    pub data: Value,
}

/// A delivery that this replica is about to attempt.
#[derive(Deserialize)]
pub struct Claimed {
    pub delivery_id: DeliveryId,
    pub payload: String,
    pub attempts: usize,
}

/// How an attempt went.
pub struct Outcome {
    pub status: DeliveryStatus,
    pub retry_at: Option<Timestamp>,
    pub answered: Option<u16>,
    pub error: Option<String>,
}

impl Listing for Delivery {
    const ID: &'static str = "delivery_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.delivery_id.as_str())
    }
}

/// Stores a delivery for each endpoint that subscribes. Returns whether there was any.
pub async fn enqueue(tx: &mut Tx, announcements: Vec<Announcement>, now: Timestamp) -> Result<bool> {
    let (mut endpoints, mut queued) = (HashMap::<TenantId, Vec<(WebhookId, Vec<Topic>)>>::new(), false);
    for Announcement { tenant_id, topic, mut data } in announcements {
        if !endpoints.contains_key(&tenant_id) {
            let active = sql!("SELECT webhook_id, events FROM webhooks WHERE tenant_id = $1 AND status = 'active'");
            endpoints.insert(tenant_id.clone(), active.all(tx.tenant(&tenant_id)).await?);
        }
        data["tenant_id"] = tenant_id.as_str().into();
        let payload = json!({ "type": topic, "timestamp": now, "data": data }).to_string();
        for (webhook_id, topics) in endpoints.get(&tenant_id).into_iter().flatten() {
            if !topics.contains(&topic) {
                continue;
            }
            let query = sql!(
                "INSERT INTO deliveries
                 (tenant_id, delivery_id, webhook_id, event, payload, status, attempts, next_attempt_at, created_at)
                 VALUES ($1, $2, $3, $4, $5, 'pending', 0, $6, $6)",
                DeliveryId::generate(),
                webhook_id,
                topic,
                payload,
                now,
            );
            queued |= query.run(tx.tenant(&tenant_id)).await? > 0;
        }
    }
    Ok(queued)
}

/// A search is for part of an event's name, or else for a whole ID.
pub async fn list(
    mut scope: impl Scope,
    id: &WebhookId,
    search: &Search,
    status: Option<DeliveryStatus>,
    paging: &Paging,
) -> Result<Page<Delivery>> {
    let all = sql!("SELECT {COLUMNS} FROM deliveries WHERE tenant_id = $1 AND webhook_id = $2", id);
    let all = all.filter(" AND status = ?", status);
    let Some(typed) = search.typed().map(str::to_lowercase) else { return all.page(paging, scope).await };
    // Only the events that it has had, or the whole log would be read in search of one.
    let mut queries = Vec::new();
    for topic in Topic::ALL.into_iter().filter(|topic| topic.as_str().contains(&typed)) {
        let any =
            sql!("SELECT 1 FROM deliveries WHERE tenant_id = $1 AND webhook_id = $2 AND event = $3 LIMIT 1", id, topic);
        if any.exists(&mut scope).await? {
            queries.push(all.clone().filter(" AND event = ?", Some(topic)));
        }
    }
    if queries.is_empty() {
        queries.push(all.filter(" AND delivery_id = ?", Some(typed)));
    }
    Page::of_any(queries, paging, scope).await
}

/// Makes it due now, with its retries started over.
pub async fn requeue(scope: impl Scope, id: &DeliveryId, now: Timestamp) -> Result<Option<Delivery>> {
    let query = sql!(
        "UPDATE deliveries SET status = 'pending', attempts = 0, next_attempt_at = $3
         WHERE tenant_id = $1 AND delivery_id = $2 RETURNING {COLUMNS}",
        id,
        now,
    );
    query.optional(scope).await
}

/// Gives up on what waits for an endpoint that has been disabled. Each can still be replayed.
pub async fn abandon(scope: impl Scope, id: &WebhookId) -> Result {
    let query = sql!(
        "UPDATE deliveries SET status = 'failed', next_attempt_at = NULL,
         last_error = COALESCE(last_error, 'the webhook was disabled')
         WHERE tenant_id = $1 AND webhook_id = $2 AND next_attempt_at IS NOT NULL",
        id,
    );
    query.execute(scope).await
}

/// The active webhooks that have a delivery due.
pub async fn endpoints_due(db: &Db, now: Timestamp) -> Result<Vec<(WebhookId, TenantId)>> {
    let query = unscoped!(
        "one sender serves every tenant",
        "SELECT webhook_id, tenant_id FROM webhooks WHERE status = 'active' AND EXISTS
         (SELECT 1 FROM deliveries WHERE deliveries.webhook_id = webhooks.webhook_id AND next_attempt_at <= $1)",
        now,
    );
    query.all(db).await
}

/// Takes up to `most` due deliveries, which no other replica attempts before `until`.
pub async fn claim(
    scope: impl Scope,
    id: &WebhookId,
    now: Timestamp,
    until: Timestamp,
    most: u32,
) -> Result<Vec<Claimed>> {
    // The time is tested outside too, so that of two replicas that chose a row only one claims it.
    let query = sql!(
        "UPDATE deliveries SET next_attempt_at = $4, attempts = attempts + 1, last_attempt_at = $3
         WHERE tenant_id = $1 AND next_attempt_at <= $3 AND delivery_id IN
         (SELECT delivery_id FROM deliveries WHERE webhook_id = $2 AND next_attempt_at <= $3
          ORDER BY next_attempt_at LIMIT $5)
         RETURNING delivery_id, payload, attempts",
        id,
        now,
        until,
        most,
    );
    query.all(scope).await
}

pub async fn record(scope: impl Scope, id: &DeliveryId, outcome: &Outcome) -> Result {
    let query = sql!(
        "UPDATE deliveries SET status = $3, next_attempt_at = $4, last_status = $5, last_error = $6
         WHERE tenant_id = $1 AND delivery_id = $2",
        id,
        outcome.status,
        outcome.retry_at,
        outcome.answered.map(u32::from),
        outcome.error,
    );
    query.execute(scope).await
}
