//! Removing what has expired, and renewing keys and CAs. Every replica does it, and they cannot get in each other's way.

use std::sync::Arc;
use std::time::Duration;

use crate::app::App;
use crate::db::{Bind, Query, Searched, sql};
use crate::error::Result;
use crate::tenants::Tenant;
use crate::{ca, keys};

const INTERVAL: Duration = Duration::from_secs(60);
const DAY: u64 = 24 * 3600;
/// Rows go in batches, so that no other writer waits long.
const BATCH: u32 = 1000;
/// Each of these rows takes a statement for its search keys.
const SEARCHED_BATCH: u32 = 100;

/// A table, its key, the time that it is swept by, and how many days after that time a row stays.
const EXPIRING: [(&str, &str, &str, u64); 17] = [
    ("sessions", "session_id", "expires_at", 0),
    ("links", "token_hash", "expires_at", 0),
    ("codes", "name", "expires_at", 0),
    ("counters", "name", "expires_at", 0),
    ("revocations", "seq", "expires_at", 0),
    ("feed_commits", "seq", "expires_at", 0),
    ("certificates", "serial", "expires_at", 1),
    // A token can outlive its certificate by the longest lifetime that there is.
    ("bound_certificates", "thumbprint", "expires_at", 366),
    // A device whose reply was lost can still fetch its certificate.
    ("pairing_requests", "code_hash", "expires_at", 1),
    ("opaque_tokens", "token_hash", "expires_at", 1),
    ("pushed_requests", "request_hash", "expires_at", 0),
    // A code that comes back late still ends what it issued.
    ("authorization_codes", "code_id", "expires_at", 1),
    ("verifications", "verification_id", "expires_at", 30),
    ("device_codes", "device_code_hash", "expires_at", 1),
    ("sign_in_counts", "day", "day", 366),
    ("replicas", "replica_id", "expires_at", 0),
    ("deliveries", "delivery_id", "next_attempt_at IS NULL AND created_at", 30),
];

pub(crate) async fn repeat(app: Arc<App>) {
    while app.closing.run_until_cancelled(tokio::time::sleep(INTERVAL)).await.is_some() {
        if let Err(error) = once(&app).await {
            tracing::warn!("cannot sweep: {error}");
        }
    }
}

pub(crate) async fn once(app: &Arc<App>) -> Result {
    let now = app.clock.now();
    for (table, key, time, days) in EXPIRING {
        let before = now - Duration::from_secs(days * DAY);
        drain(app, || {
            let mut query = sql!("DELETE FROM ");
            // The time is tested outside too, for a row that was renewed after the inner query saw it.
            [table, " WHERE ", time].into_iter().for_each(|piece| query.push(piece, []));
            query.push(" < ? AND ", [before.value()]);
            [key, " IN (SELECT ", key, " FROM ", table, " WHERE ", time]
                .into_iter()
                .for_each(|piece| query.push(piece, []));
            query.push(" < ? LIMIT ?)", [before.value(), BATCH.value()]);
            query
        })
        .await?;
    }
    while old_pairings(app).await? >= SEARCHED_BATCH as usize && !app.closing.is_cancelled() {}
    for tenant in sql!("SELECT * FROM tenants").all::<Tenant>(&app.db).await? {
        let Some(days) = tenant.settings.audit_retention_days else { continue };
        let before = now - Duration::from_secs(u64::from(days) * DAY);
        let old = || {
            sql!(
                "DELETE FROM audit WHERE (tenant_id, created_at, audit_id) IN
                 (SELECT tenant_id, created_at, audit_id FROM audit WHERE tenant_id = $1 AND created_at < $2 LIMIT $3)",
                tenant.tenant_id,
                before,
                BATCH,
            )
        };
        drain(app, old).await?;
    }
    // One that fails must not keep the others from their turn.
    [keys::retire(app).await, keys::rotate_if_due(app).await, ca::renew(app).await].into_iter().collect()
}

/// They are listed for a week after they expire.
async fn old_pairings(app: &App) -> Result<usize> {
    let old = sql!(
        "DELETE FROM pairings WHERE pairing_id IN (SELECT pairing_id FROM pairings WHERE expires_at < $1 LIMIT $2)",
        app.clock.now() - Duration::from_secs(7 * DAY),
        SEARCHED_BATCH,
    );
    let mut tx = app.db.begin().await?;
    let deleted = Searched::Pairings.delete(old, &mut tx).await?;
    tx.commit().await.map(|()| deleted)
}

async fn drain(app: &App, batch: impl Fn() -> Query) -> Result {
    while batch().run(&app.db).await? >= u64::from(BATCH) && !app.closing.is_cancelled() {}
    Ok(())
}
