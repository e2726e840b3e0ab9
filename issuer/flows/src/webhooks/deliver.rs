//! Sends deliveries that are due. Each endpoint has a task of its own, so a slow one delays no other.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use gatepass_platform::Result;
use gatepass_platform::outbound::{self, Method, SigningSecret, StatusCode};
use gatepass_store::tenants;
use gatepass_store::webhooks::deliveries::{self, Claimed, DeliveryStatus, Outcome};
use gatepass_store::webhooks::{self, Webhook, WebhookId, WebhookStatus};
use gatepass_tokens::TenantId;
use tokio::task::JoinSet;

use crate::context::{App, Call};

/// How soon a retry that has come due, or another replica's delivery, is noticed.
const POLL: Duration = Duration::from_secs(1);
const MAX_ENDPOINTS_AT_ONCE: usize = 1024;
const AT_ONCE_PER_ENDPOINT: u32 = 8;
/// On top of the timeout. If a replica dies while sending, another takes the delivery over after this.
const LEASE_MARGIN: Duration = Duration::from_secs(5);

pub(crate) async fn deliver(app: Arc<App>) {
    let mut sender = Sender { app: app.clone(), tasks: JoinSet::new(), busy: HashMap::new() };
    let mut failing = false;
    while !app.closing.is_cancelled() {
        let outcome = sender.start_due().await;
        if let (Err(error), false) = (&outcome, failing) {
            tracing::warn!("cannot look for webhook deliveries: {error}");
        }
        failing = outcome.is_err();
        tokio::select! {
            () = app.closing.cancelled() => {}
            () = app.deliveries_due.notified() => {}
            () = tokio::time::sleep(POLL) => {}
        }
    }
    // What is cut off here is sent again when its lease runs out.
    let _ = tokio::time::timeout(Duration::from_secs(2), sender.tasks.join_all()).await;
}

struct Sender {
    app: Arc<App>,
    tasks: JoinSet<()>,
    busy: HashMap<WebhookId, tokio::task::AbortHandle>,
}

impl Sender {
    async fn start_due(&mut self) -> Result {
        while self.tasks.try_join_next().is_some() {}
        self.busy.retain(|_, task| !task.is_finished());
        for (id, tenant_id) in deliveries::endpoints_due(&self.app.db, self.app.clock.now()).await? {
            if self.busy.contains_key(&id) || self.busy.len() >= MAX_ENDPOINTS_AT_ONCE {
                continue;
            }
            let (app, webhook_id) = (self.app.clone(), id.clone());
            let task = self.tasks.spawn(async move {
                if let Err(error) = drain(&app, &tenant_id, &webhook_id).await {
                    tracing::warn!("cannot deliver to the webhook {webhook_id}: {error}");
                }
            });
            self.busy.insert(id, task);
        }
        Ok(())
    }
}

async fn drain(app: &Arc<App>, tenant_id: &TenantId, id: &WebhookId) -> Result {
    while !app.closing.is_cancelled() {
        let current = webhooks::find(app.db.tenant(tenant_id), id).await?;
        let Some(webhook) = current.filter(|webhook| webhook.status == WebhookStatus::Active) else { break };
        let now = app.clock.now();
        let lease_end = now + app.settings.webhooks.timeout.0 + LEASE_MARGIN;
        let claimed = deliveries::claim(app.db.tenant(tenant_id), id, now, lease_end, AT_ONCE_PER_ENDPOINT).await?;
        if claimed.is_empty() {
            break;
        }
        let statuses = join_all(claimed.into_iter().map(|delivery| attempt(app, &webhook, delivery))).await;
        if statuses.into_iter().collect::<Result<Vec<_>>>()?.contains(&Some(StatusCode::GONE)) {
            disable(&Call::internal(app), tenant_id, id).await?;
        }
    }
    Ok(())
}

async fn attempt(app: &App, webhook: &Webhook, delivery: Claimed) -> Result<Option<StatusCode>> {
    let now = app.clock.now();
    let previous = webhook.previous_secret.as_ref().filter(|_| webhook.previous_until.is_some_and(|until| now < until));
    let mut secrets = Vec::new();
    for encrypted in [&webhook.secret].into_iter().chain(previous) {
        secrets.extend(SigningSecret::parse(&app.vault.decrypt(webhook.webhook_id.as_str(), encrypted)?));
    }
    let send = async {
        let request = app.webhook_client.bare_request(Method::POST, &webhook.url)?;
        let request = outbound::signed(request, delivery.delivery_id.as_str(), now, delivery.payload, &secrets);
        anyhow::Ok(outbound::send(request).await?.status())
    };
    // The reply's body is never read, so nothing of it can reach the tenant through the delivery log.
    let (answer, error) = match send.await {
        Ok(status) => (Some(status), (!status.is_success()).then(|| format!("the endpoint answered {status}"))),
        Err(error) => (None, Some(format!("{:.200}", error.root_cause().to_string()))),
    };
    let gap = app.settings.webhooks.retry_after.get(delivery.attempts.saturating_sub(1));
    let retry_at = gap.filter(|_| error.is_some()).map(|gap| app.clock.now() + gap.0);
    let (status, counted_as) = match (&error, retry_at) {
        (None, _) => (DeliveryStatus::Delivered, "delivered"),
        (Some(_), Some(_)) => (DeliveryStatus::Pending, "retried"),
        (Some(_), None) => (DeliveryStatus::Failed, "failed"),
    };
    app.metrics.count_delivery(counted_as);
    let outcome = Outcome { status, retry_at, answered: answer.map(|status| status.as_u16()), error };
    deliveries::record(app.db.tenant(&webhook.tenant_id), &delivery.delivery_id, &outcome).await?;
    Ok(answer)
}

async fn disable(call: &Call, tenant_id: &TenantId, id: &WebhookId) -> Result {
    let tenant = tenants::get(call.app.db.tenant(tenant_id)).await?;
    let mut change = call.begin().await?;
    let Some(mut webhook) = webhooks::lock(change.tenant(tenant_id), id).await? else { return Ok(()) };
    webhook.status = WebhookStatus::Disabled;
    webhooks::save(change.tenant(tenant_id), &webhook).await?;
    deliveries::abandon(change.tenant(tenant_id), id).await?;
    change.audit(&tenant, super::event("webhook.disabled", id).with("reason", "gone"));
    change.commit().await
}
