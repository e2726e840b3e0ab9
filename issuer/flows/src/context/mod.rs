//! What every flow is given: the issuer's shared parts, the circumstances of a request, and the transaction.

pub(crate) mod authorities;
mod call;
mod change;
pub(crate) mod client_cache;
pub(crate) mod crl_cache;
pub(crate) mod hub;
pub(crate) mod keyring;
mod limits;

use std::sync::Arc;
use std::time::Duration;

pub use call::Call;
pub(crate) use change::Change;
use gatepass_platform::contact::Email;
use gatepass_platform::messages::{Messenger, Written};
use gatepass_platform::outbound::{DocumentCache, TenantClient};
use gatepass_platform::secrets::{Hasher, Vault};
use gatepass_platform::settings::EmailTransport;
use gatepass_platform::{Clock, Metrics, Result, Settings};
use gatepass_store::{Db, audit, vault};
pub use limits::LimitError;
pub(crate) use limits::{CODE_LIFE, Code, Counter};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use url::Url;

/// For a tenant's providers and upstreams. Short, since a gateway may be waiting for the answer.
const TENANT_TIMEOUT: Duration = Duration::from_secs(5);

/// What every request shares. The database and the secrets are out of the web layer's reach.
pub struct App {
    pub settings: Settings,
    pub clock: Clock,
    pub metrics: Metrics,
    /// Work that a shutdown waits for.
    pub tasks: TaskTracker,
    pub closing: CancellationToken,
    /// Where devices reach the mTLS listener, if there is one.
    pub mtls_url: Option<Url>,
    pub(crate) db: Db,
    pub(crate) vault: Vault,
    pub(crate) hasher: Hasher,
    pub(crate) messenger: Messenger,
    pub(crate) keys: keyring::Keyring,
    pub(crate) cas: authorities::Authorities,
    pub(crate) feed: hub::Hub,
    pub(crate) clients: client_cache::ClientCache,
    /// Calls a tenant's providers and upstreams.
    pub(crate) tenant_client: TenantClient,
    pub(crate) webhook_client: TenantClient,
    pub(crate) documents: DocumentCache,
    /// Wakes the webhook sender.
    pub(crate) deliveries_due: Notify,
    audit: audit::Writer,
    limits: limits::Backend,
}

impl App {
    pub(crate) async fn connect(settings: Settings, clock: Clock, mtls_url: Option<Url>) -> anyhow::Result<Arc<Self>> {
        let (db, vault) = vault::open(&settings).await?;
        Ok(Arc::new(Self {
            hasher: Hasher::new(settings.bcrypt_cost).await?,
            limits: limits::Backend::open(&db, settings.redis_url.as_ref()).await?,
            messenger: Messenger::new(&settings)?,
            keys: keyring::Keyring::new()?,
            cas: authorities::Authorities::open(&db, &settings).await?,
            feed: hub::Hub::open(&db).await?,
            audit: audit::Writer::start(db.clone()),
            clients: client_cache::ClientCache::default(),
            tenant_client: TenantClient::new(&settings, TENANT_TIMEOUT),
            webhook_client: TenantClient::new(&settings, settings.webhooks.timeout.0),
            documents: DocumentCache::new(clock.clone()),
            metrics: Metrics::default(),
            deliveries_due: Notify::new(),
            tasks: TaskTracker::new(),
            closing: CancellationToken::new(),
            settings,
            clock,
            db,
            vault,
            mtls_url,
        }))
    }

    /// Without a final slash.
    pub fn mtls_url(&self) -> Option<&str> {
        self.mtls_url.as_ref().map(|url| url.as_str().trim_end_matches('/'))
    }

    pub async fn ping(&self) -> Result {
        self.db.ping().await
    }

    pub async fn close(&self) {
        self.db.close().await;
    }

    /// Lets gateways tell this issuer's opaque tokens from other text without asking.
    pub(crate) fn opaque_mark_key(&self) -> String {
        self.vault.hash(&["opaque tokens"])
    }

    /// Sends without the caller's waiting or learning how it went. Only the outbox, which is quick, is waited for.
    pub(crate) async fn email_later(self: &Arc<Self>, to: Email, letter: Written) {
        let shared = self.clone();
        let sending = self.tasks.spawn(async move {
            if let Err(error) = shared.messenger.email(&to, letter).await {
                tracing::error!("{error}");
            }
        });
        if matches!(self.settings.email, Some(EmailTransport::Outbox(_))) {
            let _ = sending.await;
        }
    }
}
