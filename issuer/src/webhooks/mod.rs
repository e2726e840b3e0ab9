//! Webhooks, signed as Standard Webhooks 1.0. A delivery is stored in the transaction of the event that it tells of.

mod deliver;
mod routes;

use std::collections::HashMap;

use aws_lc_rs::hmac;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
pub(crate) use deliver::deliver;
use gatepass_tokens::{TenantId, Timestamp};
use reqwest::RequestBuilder;
pub(crate) use routes::routes;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::db::{Tx, sql, text_enum};
use crate::error::Result;
use crate::secrets::{new_id, random};

text_enum!(Topic {
    UserCreated = "user.created",
    IdentityLinked = "user.identity_linked",
    DevicePaired = "device.paired",
    DeviceRevoked = "device.revoked",
});
text_enum!(WebhookStatus { Active = "active", Disabled = "disabled", });

#[derive(Deserialize)]
struct Webhook {
    webhook_id: String,
    tenant_id: TenantId,
    url: String,
    events: Vec<Topic>,
    status: WebhookStatus,
    /// Encrypted, since signing needs it whole.
    secret: String,
    previous_secret: Option<String>,
    previous_until: Option<Timestamp>,
    created_at: Timestamp,
}

pub(crate) struct Announcement {
    pub(crate) tenant_id: TenantId,
    pub(crate) topic: Topic,
    pub(crate) data: Value,
}

#[derive(Clone)]
pub(crate) struct SigningSecret(hmac::Key);

impl SigningSecret {
    fn generate() -> Result<String> {
        Ok(format!("whsec_{}", STANDARD.encode(random::<32>()?)))
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let bytes = STANDARD.decode(text.trim().strip_prefix("whsec_")?).ok().filter(|bytes| bytes.len() >= 24)?;
        Some(Self(hmac::Key::new(hmac::HMAC_SHA256, &bytes)))
    }
}

/// Gives the request its body and a signature by each secret.
pub(crate) fn signed(
    request: RequestBuilder,
    id: &str,
    now: Timestamp,
    body: String,
    secrets: &[SigningSecret],
) -> RequestBuilder {
    let content = format!("{id}.{}.{body}", now.seconds());
    let signatures: Vec<_> = secrets
        .iter()
        .map(|secret| format!("v1,{}", STANDARD.encode(hmac::sign(&secret.0, content.as_bytes()))))
        .collect();
    request
        .header("content-type", "application/json")
        .header("webhook-id", id)
        .header("webhook-timestamp", now.seconds())
        .header("webhook-signature", signatures.join(" "))
        .body(body)
}

/// Stores a delivery for each endpoint that subscribes. Returns whether there was any.
pub(crate) async fn enqueue(announcements: Vec<Announcement>, now: Timestamp, tx: &mut Tx) -> Result<bool> {
    let (mut endpoints, mut queued) = (HashMap::<TenantId, Vec<(String, Vec<Topic>)>>::new(), false);
    for Announcement { tenant_id, topic, mut data } in announcements {
        if !endpoints.contains_key(&tenant_id) {
            let query =
                sql!("SELECT webhook_id, events FROM webhooks WHERE tenant_id = $1 AND status = 'active'", tenant_id);
            endpoints.insert(tenant_id.clone(), query.all(&mut *tx).await?);
        }
        data["tenant_id"] = tenant_id.as_str().into();
        let payload = json!({ "type": topic, "timestamp": now, "data": data }).to_string();
        for (webhook_id, _) in
            endpoints.get(&tenant_id).into_iter().flatten().filter(|(_, topics)| topics.contains(&topic))
        {
            let query = sql!(
                "INSERT INTO deliveries (delivery_id, tenant_id, webhook_id, event, payload, status, attempts, next_attempt_at, created_at)
                 VALUES ($1, $2, $3, $4, $5, 'pending', 0, $6, $6)",
                new_id("msg_"),
                tenant_id,
                webhook_id,
                topic,
                payload,
                now,
            );
            queued |= query.run(&mut *tx).await? > 0;
        }
    }
    Ok(queued)
}

/// Gives up on what waits for an endpoint that has been disabled. Each can still be replayed.
async fn abandon(webhook: &Webhook, tx: impl Into<crate::db::On<'_>>) -> Result {
    let query = sql!(
        "UPDATE deliveries SET status = 'failed', next_attempt_at = NULL, last_error = COALESCE(last_error, 'the webhook was disabled')
         WHERE tenant_id = $1 AND webhook_id = $2 AND next_attempt_at IS NOT NULL",
        webhook.tenant_id,
        webhook.webhook_id,
    );
    query.run(tx).await.map(drop)
}
