//! The background tasks that keep the trust state current.

mod feed;
mod http;
mod introspect;
mod keys;
mod session;
mod state_file;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use gatepass_tokens::Timestamp;
use session::Session;
pub(crate) use state_file::StateFile;
use tokio::task::JoinSet;

use crate::settings::IssuerSettings;
use crate::trust::{IssuerHandle, TrustStore};

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

/// One issuer, as its tasks see it.
pub(crate) struct IssuerSync {
    settings: IssuerSettings,
    http: reqwest::Client,
    session: Session,
    store: Arc<TrustStore>,
    handle: Arc<IssuerHandle>,
}

/// Builds the HTTP clients ahead of a reload, since that can fail.
pub(crate) fn clients(issuers: &[IssuerSettings]) -> anyhow::Result<Vec<reqwest::Client>> {
    issuers.iter().map(http::client).collect()
}

/// Starts following the issuers that `store` was last configured with. Dropping the result stops that.
pub(crate) fn start(
    store: &Arc<TrustStore>,
    issuers: Vec<IssuerSettings>,
    clients: Vec<reqwest::Client>,
    state_dir: Option<&Path>,
    save: bool,
) -> JoinSet<()> {
    let mut tasks = JoinSet::new();
    let trust = store.load();
    for ((settings, http), issuer) in issuers.into_iter().zip(clients).zip(&trust.issuers) {
        let (session, handle) = (Session::default(), issuer.handle.clone());
        let sync = Arc::new(IssuerSync { settings, http, session, store: store.clone(), handle });
        if let Some(file) = state_dir.and_then(|folder| StateFile::of(folder, &issuer.rules)) {
            if !issuer.is_loaded() {
                file.restore(store, &sync.handle);
            }
            if save {
                tasks.spawn(file.keep(store.clone(), sync.handle.clone()));
            }
        }
        if issuer.rules.is_gatepass() {
            tasks.spawn(feed::follow(sync.clone()));
            tasks.spawn(sweep(sync.clone()));
            introspect::start(&sync, &mut tasks);
        }
        tasks.spawn(keys::keep_fresh(sync));
    }
    tasks
}

async fn sweep(sync: Arc<IssuerSync>) {
    loop {
        tokio::time::sleep(SWEEP_INTERVAL).await;
        sync.store.update(&sync.handle, |issuer| {
            if let Some(swept) = issuer.revocations.swept(Timestamp::now()) {
                issuer.revocations = Arc::new(swept);
            }
        });
    }
}

/// Paces the retries of one task, and logs an outage once.
#[derive(Default)]
struct Backoff {
    failures: u32,
    last_error: String,
}

impl Backoff {
    /// Returns how long to wait: from 50 ms up to 1.6 s, with jitter so that gateways do not return all at once.
    fn failed(&mut self, sync: &IssuerSync, what: &str, error: &anyhow::Error) -> Duration {
        sync.handle.failures.fetch_add(1, Ordering::Relaxed);
        let error = format!("{error:#}");
        if error != self.last_error {
            tracing::warn!(issuer = sync.settings.rules.url, "{what}: {error}; retrying");
            self.last_error = error;
        }
        let longest = Duration::from_millis(50 << self.failures.min(5));
        self.failures += 1;
        let jitter = crate::trust::random_key().map_or(0, |bytes| bytes[0]);
        longest / 2 + longest * u32::from(jitter) / 510
    }

    fn reset(&mut self, sync: &IssuerSync) {
        if std::mem::take(self).failures > 0 {
            tracing::info!(issuer = sync.settings.rules.url, "the issuer answers again");
        }
    }
}
