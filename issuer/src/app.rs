//! What every request shares.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use gatepass_tokens::Timestamp;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use url::Url;

use crate::db::Db;
use crate::ephemeral::Ephemeral;
use crate::http::{Room, Unsent};
use crate::messages::Messenger;
use crate::observe::{Metrics, Traces};
use crate::secrets::{Hasher, Vault};
use crate::{Settings, audit, ca, clients, feed, keys, outbound, sign_in, tenants};

pub(crate) struct App {
    pub(crate) settings: Settings,
    pub(crate) clock: Clock,
    pub(crate) db: Db,
    pub(crate) vault: Vault,
    pub(crate) hasher: Hasher,
    pub(crate) ephemeral: Ephemeral,
    pub(crate) messenger: Messenger,
    pub(crate) keys: keys::Keyring,
    pub(crate) cas: ca::Authorities,
    pub(crate) feed: feed::Hub,
    pub(crate) audit: audit::Writer,
    pub(crate) clients: clients::Memory,
    pub(crate) providers: sign_in::ProviderKeys,
    pub(crate) outside: outbound::Outside,
    /// Where devices reach the mTLS listener, if there is one.
    pub(crate) mtls_url: Option<Url>,
    /// Wakes the webhook sender.
    pub(crate) deliveries_due: Notify,
    pub(crate) metrics: Metrics,
    pub(crate) traces: Option<Traces>,
    pub(crate) documents: tokio::sync::OnceCell<crate::http::Documents>,
    pub(crate) in_flight: Room,
    pub(crate) unsent: Unsent,
    /// Fails readiness, while requests are still served.
    pub(crate) draining: CancellationToken,
    /// Work that a shutdown waits for.
    pub(crate) tasks: TaskTracker,
    pub(crate) closing: CancellationToken,
}

impl App {
    /// Opens the database, and makes what an empty one lacks: the system tenant, a signing key and a CA.
    pub(crate) async fn open(settings: Settings, clock: Clock, mtls_url: Option<Url>) -> anyhow::Result<Arc<Self>> {
        let (db, vault) = Vault::open(&settings).await?;
        let app = Arc::new(Self {
            hasher: Hasher::new(settings.bcrypt_cost).await?,
            ephemeral: Ephemeral::open(&db, settings.redis_url.as_ref()).await?,
            messenger: Messenger::new(&settings)?,
            keys: keys::Keyring::new()?,
            cas: ca::Authorities::open(&db, &settings).await?,
            feed: feed::Hub::open(&db).await?,
            audit: audit::Writer::start(db.clone()),
            clients: clients::Memory::default(),
            providers: sign_in::ProviderKeys::default(),
            outside: outbound::Outside::new(&settings),
            metrics: Metrics::new(),
            traces: settings.otlp_url.as_ref().map(Traces::start).transpose()?,
            documents: Default::default(),
            in_flight: Room::new(settings.limits.requests_in_flight),
            unsent: Unsent::new(settings.limits.unsent_replies.0),
            draining: CancellationToken::new(),
            deliveries_due: Notify::new(),
            tasks: TaskTracker::new(),
            closing: CancellationToken::new(),
            settings,
            clock,
            db,
            vault,
            mtls_url,
        });
        tenants::ensure_system(&app).await?;
        keys::ensure(&app).await?;
        ca::ensure(&app).await?;
        Ok(app)
    }

    /// Without a final slash.
    pub(crate) fn mtls_url(&self) -> Option<&str> {
        self.mtls_url.as_ref().map(|url| url.as_str().trim_end_matches('/'))
    }
}

/// The system's time, which a test can move in place of waiting.
#[derive(Clone, Default)]
pub struct Clock(Arc<AtomicI64>);

impl Clock {
    pub fn now(&self) -> Timestamp {
        Timestamp::from_millis(Timestamp::now().millis().saturating_add(self.0.load(Ordering::Relaxed)))
    }

    pub fn advance(&self, by: Duration) {
        self.0.fetch_add(i64::try_from(by.as_millis()).unwrap_or(i64::MAX), Ordering::Relaxed);
    }

    /// It runs on from there.
    pub fn set(&self, to: Timestamp) {
        self.0.store(to.millis() - Timestamp::now().millis(), Ordering::Relaxed);
    }
}
