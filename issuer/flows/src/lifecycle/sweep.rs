//! Removing what has expired, and renewing keys and CAs. Every replica does it, and they cannot get in each other's
//! way.

use std::sync::Arc;
use std::time::Duration;

use gatepass_store::devices::pairings;
use gatepass_store::{audit, sweep, tenants};

use crate::context::App;
use crate::{ca, keys};

const INTERVAL: Duration = Duration::from_secs(60);
const DAY: u64 = 24 * 3600;

pub(super) async fn repeat(app: Arc<App>) {
    while app.closing.run_until_cancelled(tokio::time::sleep(INTERVAL)).await.is_some() {
        if let Err(error) = sweep(&app).await {
            tracing::warn!("cannot sweep: {error}");
        }
    }
}

pub async fn sweep(app: &Arc<App>) -> anyhow::Result<()> {
    let (db, now, is_open) = (&app.db, app.clock.now(), || !app.closing.is_cancelled());
    for table in sweep::expiring() {
        while table.delete_some(db, now).await? && is_open() {}
    }
    while pairings::delete_some(db, now).await? && is_open() {}
    for tenant in tenants::all(db).await? {
        let Some(days) = tenant.settings.audit_retention_days else { continue };
        let before = now - Duration::from_secs(u64::from(days) * DAY);
        while audit::delete_some(db.tenant(&tenant.tenant_id), before).await? && is_open() {}
    }
    // One that fails must not keep the others from their turn.
    let (retired, rotated, renewed) = (keys::retire(app).await, keys::rotate_if_due(app).await, ca::renew(app).await);
    retired?;
    rotated?;
    Ok(renewed?)
}
