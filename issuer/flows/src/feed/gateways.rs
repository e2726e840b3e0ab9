//! Which gateways are connected, and how current each is. Replicas tell each other through the database.

use std::sync::Arc;
use std::time::Duration;

use gatepass_platform::Result;
use gatepass_store::feed::{self, Gateway, GatewayId, Head};

use crate::access::{PlatformAdmin, Principal};
use crate::context::App;

const REPORT_EVERY: Duration = Duration::from_secs(5);

/// Lists a gateway for as long as it lives.
pub(super) struct Presence {
    app: Arc<App>,
    id: GatewayId,
}

impl Presence {
    pub(super) fn new(principal: &Principal, name: Option<&str>) -> Self {
        let (call, id) = (&principal.call, GatewayId::generate());
        let cut = |text: &str| format!("{text:.120}");
        let gateway = Gateway {
            gateway_id: id.clone(),
            name: name.map(cut),
            client_id: principal.claims.client_id.clone(),
            address: call.address.map(|address| address.to_string()),
            user_agent: call.user_agent.as_deref().map(cut),
            connected_at: call.now,
            sent_at: None,
            behind: 0,
        };
        call.app.feed.gateways().insert(id.clone(), (gateway, 0));
        Self { app: call.app.clone(), id }
    }

    pub(super) fn sent(&self, seq: i64) {
        if let Some((gateway, position)) = self.app.feed.gateways().get_mut(&self.id) {
            (gateway.sent_at, *position) = (Some(self.app.clock.now()), seq);
        }
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        self.app.feed.gateways().remove(&self.id);
    }
}

/// Those of all replicas, the latest to connect first.
pub async fn list_gateways(admin: &PlatformAdmin) -> Result<Vec<Gateway>> {
    let app = &admin.call.app;
    let mut all = own_gateways(app).await?;
    all.extend(feed::gateways_of_others(&app.db, &app.feed.replica_id, admin.call.now).await?);
    all.sort_by(|a, b| b.gateway_id.cmp(&a.gateway_id));
    Ok(all)
}

/// Of this replica.
pub fn gateway_count(app: &App) -> usize {
    app.feed.subscribers()
}

pub(crate) async fn report_gateways(app: Arc<App>) {
    while app.closing.run_until_cancelled(tokio::time::sleep(REPORT_EVERY)).await.is_some() {
        let report = async {
            let (gateways, until) = (own_gateways(&app).await?, app.clock.now() + 2 * REPORT_EVERY);
            feed::report_gateways(&app.db, &app.feed.replica_id, gateways, until).await
        };
        if app.feed.subscribers() > 0
            && let Err(error) = report.await
        {
            tracing::debug!("cannot report this issuer's gateways: {error}");
        }
    }
}

async fn own_gateways(app: &App) -> Result<Vec<Gateway>> {
    let head = Head::read(&app.db).await?.seq;
    let behind = |(gateway, seq): &(Gateway, i64)| Gateway { behind: (head - seq).max(0), ..gateway.clone() };
    Ok(app.feed.gateways().values().map(behind).collect())
}
