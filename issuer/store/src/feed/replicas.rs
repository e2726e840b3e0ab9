//! The gateways that each running issuer feeds.

use gatepass_platform::Result;
use gatepass_tokens::{ClientId, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::db::{Db, Json, global, id};

id!(ReplicaId, "");
id!(GatewayId, "gw_");

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Gateway {
    /// Names this connection.
    pub gateway_id: GatewayId,
    /// What the gateway calls itself.
    pub name: Option<String>,
    pub client_id: Option<ClientId>,
    pub address: Option<String>,
    pub user_agent: Option<String>,
    pub connected_at: Timestamp,
    /// Its last change or heartbeat. `null` while it reads its first snapshot.
    pub sent_at: Option<Timestamp>,
    /// The changes that it has not been sent yet.
    pub behind: i64,
}

pub async fn report_gateways(db: &Db, own: &ReplicaId, gateways: Vec<Gateway>, until: Timestamp) -> Result {
    let query = global!(
        "INSERT INTO replicas (replica_id, gateways, expires_at) VALUES ($1, $2, $3)
         ON CONFLICT (replica_id) DO UPDATE SET gateways = $2, expires_at = $3",
        own,
        Json(&gateways),
        until,
    );
    query.execute(db).await
}

pub async fn gateways_of_others(db: &Db, own: &ReplicaId, now: Timestamp) -> Result<Vec<Gateway>> {
    let query = global!("SELECT gateways FROM replicas WHERE replica_id <> $1 AND expires_at > $2", own, now);
    Ok(query.column::<Vec<Gateway>>(db).await?.concat())
}
