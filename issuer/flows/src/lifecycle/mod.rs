//! Opening the issuer, setting it up, and the work that it does unasked.

mod setup;
mod sweep;

use std::sync::Arc;

use gatepass_platform::{Clock, Result, Settings};
use gatepass_store::instance::{self, Entry};
pub use setup::{Administrator, ClientCredentials, SetupOutcome, setup};
pub use sweep::sweep;
use url::Url;

use crate::context::{App, Call};
use crate::{ca, clients, feed, keys, tenants, webhooks};

/// Opens the database, and makes what an empty one lacks: the system tenant, a signing key and a CA.
pub async fn open(settings: Settings, clock: Clock, mtls_url: Option<Url>) -> anyhow::Result<Arc<App>> {
    let app = App::connect(settings, clock, mtls_url).await?;
    tenants::ensure_system(&app).await?;
    keys::ensure(&app).await?;
    ca::ensure(&app).await?;
    Ok(app)
}

/// Makes the stored clients match those that the settings declare.
pub async fn declare_clients(app: &Arc<App>) -> Result {
    clients::declare(&Call::internal(app), None).await
}

pub async fn is_set_up(app: &App) -> Result<bool> {
    Ok(instance::get(&app.db, Entry::Setup).await?.is_some())
}

/// Each job runs until the issuer closes.
pub fn start_jobs(app: &Arc<App>) {
    app.tasks.spawn(feed::watch(app.clone()));
    app.tasks.spawn(feed::report_gateways(app.clone()));
    app.tasks.spawn(webhooks::deliver(app.clone()));
    app.tasks.spawn(sweep::repeat(app.clone()));
}
