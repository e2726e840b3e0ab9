//! Fetches an issuer's keys: on a schedule, and when a request meets one that is not known.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, ensure};
use gatepass_tokens::{KeySet, Timestamp};
use serde::Deserialize;

use super::{Backoff, IssuerSync, http};
use crate::settings::KeySource;

const FILE_INTERVAL: Duration = Duration::from_secs(1);

pub(super) async fn keep_fresh(sync: Arc<IssuerSync>) {
    let interval = match sync.settings.rules.keys {
        // The feed brings the keys, so only a request that outruns it causes a fetch.
        KeySource::Feed => Duration::MAX,
        KeySource::File(_) => FILE_INTERVAL,
        KeySource::Discovery | KeySource::Url(_) => sync.settings.connection.jwks_refresh,
    };
    let ours = sync.settings.rules.is_gatepass();
    let mut fetcher = Fetcher { sync: &sync, discovered: None, last: None };
    let (mut backoff, mut wait) = (Backoff::default(), if ours { interval } else { Duration::ZERO });
    loop {
        sync.handle.refetch.begin(wait).await;
        let outcome = fetcher.fetch().await;
        sync.handle.refetch.finish(outcome.is_ok());
        wait = match outcome {
            Ok(()) => {
                backoff.reset(&sync);
                interval
            }
            Err(error) => backoff.failed(&sync, "cannot load the keys", &error),
        };
    }
}

struct Fetcher<'a> {
    sync: &'a IssuerSync,
    discovered: Option<String>,
    last: Option<Vec<u8>>,
}

impl Fetcher<'_> {
    async fn fetch(&mut self) -> anyhow::Result<()> {
        let IssuerSync { settings, store, handle, .. } = self.sync;
        handle.key_fetches.fetch_add(1, Ordering::Relaxed);
        let document = self.document().await?;
        if settings.rules.is_gatepass() {
            // A slow or cached reply must not undo what the feed said since: it takes no key away, and brings none back.
            let fetched = KeySet::from_json(&document)?;
            store.update(handle, |issuer| {
                let Some(known) = issuer.keys.clone() else { return };
                let met = || known.jwks().chain(issuer.withdrawn.iter());
                let new: Vec<_> = fetched.jwks().filter(|jwk| met().all(|met| met != *jwk)).collect();
                if !new.is_empty() {
                    issuer.set_keys(KeySet::new(known.jwks().chain(new).cloned()));
                }
            });
            return Ok(());
        }
        if self.last.as_ref() != Some(&document) {
            let keys = KeySet::from_json(&document)?;
            for skipped in keys.skipped() {
                tracing::info!(issuer = settings.rules.url, "skipped {skipped}");
            }
            // An issuer may withdraw its last key, but one that never had any is not ready.
            let loaded = store.issuer(handle).is_some_and(|issuer| issuer.is_loaded());
            ensure!(loaded || !keys.is_empty(), "the key set holds no usable key");
            handle.set_synced_at(Timestamp::now());
            store.update(handle, |issuer| issuer.set_keys(keys));
            self.last = Some(document);
        }
        handle.set_synced_at(Timestamp::now());
        Ok(())
    }

    async fn document(&mut self) -> anyhow::Result<Vec<u8>> {
        let IssuerSync { settings, http, .. } = self.sync;
        let url = match &settings.rules.keys {
            KeySource::File(path) => {
                let text = gatepass_settings::read_text(path).with_context(|| path.display().to_string())?;
                return Ok(text.into_bytes());
            }
            KeySource::Url(url) => url.clone(),
            KeySource::Feed => format!("{}/.well-known/jwks.json", settings.connection.base_url),
            KeySource::Discovery => match self.discovered.take() {
                Some(url) => url,
                None => self.discover().await?,
            },
        };
        let document = http::document(http.get(&url)).await?;
        // After a failure the address is looked up again.
        self.discovered = Some(url);
        Ok(document)
    }

    async fn discover(&self) -> anyhow::Result<String> {
        #[derive(Deserialize)]
        struct Metadata {
            issuer: String,
            jwks_uri: String,
        }

        let IssuerSync { settings, http, .. } = self.sync;
        let url = format!("{}/.well-known/openid-configuration", settings.connection.base_url);
        let metadata: Metadata = serde_json::from_slice(&http::document(http.get(&url)).await?)
            .with_context(|| format!("{url} is not a discovery document"))?;
        // OpenID Connect Discovery §4.3.
        ensure!(
            metadata.issuer == settings.rules.url,
            "{url} names the issuer {:?}; url must equal it",
            metadata.issuer
        );
        settings.connection.check_url(&metadata.jwks_uri)?;
        Ok(metadata.jwks_uri)
    }
}
