//! Which gateways are connected, and how current each is. Replicas tell each other through the database.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::Json;
use axum::http::{HeaderName, header};
use gatepass_tokens::{ClientId, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::hub::Head;
use crate::access::{PlatformAdmin, Principal};
use crate::app::App;
use crate::db::{self, Page, sql};
use crate::error::Result;
use crate::http::Routes;
use crate::secrets::new_id;

const REPORT_EVERY: Duration = Duration::from_secs(5);

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list))
}

pub(super) struct Connected {
    replica_id: String,
    /// Each with the `seq` that it was last sent.
    gateways: Mutex<HashMap<String, (Gateway, i64)>>,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
struct Gateway {
    /// Names this connection.
    gateway_id: String,
    /// What the gateway calls itself.
    name: Option<String>,
    client_id: Option<ClientId>,
    address: Option<String>,
    user_agent: Option<String>,
    connected_at: Timestamp,
    /// Its last change or heartbeat. `null` while it reads its first snapshot.
    sent_at: Option<Timestamp>,
    /// The changes that it has not been sent yet.
    behind: i64,
}

/// Lists a gateway for as long as it lives.
pub(super) struct Presence {
    app: Arc<App>,
    id: String,
}

impl Presence {
    pub(super) fn new(principal: &Principal) -> Self {
        let (call, id) = (&principal.call, new_id("gw_"));
        let told = |name| call.header(name).map(|text| format!("{text:.120}"));
        let gateway = Gateway {
            gateway_id: id.clone(),
            name: told(HeaderName::from_static("x-gatepass-gateway")),
            client_id: principal.claims.client_id.clone(),
            address: call.address.map(|address| address.to_string()),
            user_agent: told(header::USER_AGENT),
            connected_at: call.now,
            sent_at: None,
            behind: 0,
        };
        call.app.feed.gateways.lock().insert(id.clone(), (gateway, 0));
        Self { app: call.app.clone(), id }
    }

    pub(super) fn sent(&self, seq: i64) {
        if let Some((gateway, position)) = self.app.feed.gateways.lock().get_mut(&self.id) {
            (gateway.sent_at, *position) = (Some(self.app.clock.now()), seq);
        }
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        self.app.feed.gateways.lock().remove(&self.id);
    }
}

impl Connected {
    fn lock(&self) -> MutexGuard<'_, HashMap<String, (Gateway, i64)>> {
        self.gateways.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn now(&self, app: &App) -> Result<Vec<Gateway>> {
        let head = Head::read(&app.db).await?.seq;
        let behind = |(gateway, seq): &(Gateway, i64)| Gateway { behind: (head - seq).max(0), ..gateway.clone() };
        Ok(self.lock().values().map(behind).collect())
    }
}

impl Default for Connected {
    fn default() -> Self {
        Self { replica_id: new_id(""), gateways: Mutex::default() }
    }
}

pub(crate) async fn report(app: Arc<App>) {
    let own = &app.feed.gateways;
    while app.closing.run_until_cancelled(tokio::time::sleep(REPORT_EVERY)).await.is_some() {
        let write = async {
            let query = sql!(
                "INSERT INTO replicas VALUES ($1, $2, $3) ON CONFLICT (replica_id) DO UPDATE SET gateways = $2, expires_at = $3",
                own.replica_id,
                db::Json(&own.now(&app).await?),
                app.clock.now() + 2 * REPORT_EVERY,
            );
            query.run(&app.db).await
        };
        if app.feed.subscribers() > 0
            && let Err(error) = write.await
        {
            tracing::debug!("cannot report this issuer's gateways: {error}");
        }
    }
}

/// List the connected gateways
///
/// For platform administrators. Those of other replicas are as they were up to ten seconds ago.
#[utoipa::path(get, path = "/v1/gateways", tag = "Operations", responses((status = 200, description = "OK", body = Page<Gateway>)))]
async fn list(PlatformAdmin { call }: PlatformAdmin) -> Result<Json<Page<Gateway>>> {
    let own = &call.app.feed.gateways;
    let others =
        sql!("SELECT gateways FROM replicas WHERE replica_id <> $1 AND expires_at > $2", own.replica_id, call.now);
    let mut items = own.now(&call.app).await?;
    items.extend(others.all::<(Vec<Gateway>,)>(&call.app.db).await?.into_iter().flat_map(|(gateways,)| gateways));
    items.sort_by(|a, b| b.gateway_id.cmp(&a.gateway_id));
    Ok(Json(Page { items, next_cursor: None }))
}
