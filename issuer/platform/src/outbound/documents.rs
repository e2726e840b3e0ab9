//! A cache of what other issuers publish: their JWKS and their discovery documents.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use gatepass_tokens::{Jws, KeySet, Timestamp, TokenError};
use moka::sync::Cache;
use reqwest::Method;
use reqwest::header::{AGE, CACHE_CONTROL, HeaderMap};
use serde::de::DeserializeOwned;

use super::{TenantClient, operator_client, read};
use crate::Clock;

const TENANT_LIFE: Duration = Duration::from_secs(600);
const DEFAULT_LIFE: Duration = Duration::from_secs(3600);
const LONGEST_LIFE: Duration = Duration::from_secs(24 * 3600);
/// The least time between two fetches of a document, whatever the tokens that come in.
const PAUSE: Duration = Duration::from_secs(1);
/// For each kind of publisher.
const MAX_DOCUMENTS: u64 = 200;

/// Who chose a document's URL.
#[derive(Clone, Copy)]
pub enum Publisher<'c> {
    /// The operator did, as for Google and Apple. The document is kept for as long as its reply says.
    Operator,
    /// A tenant did, so it is fetched through the guard. The document is kept for ten minutes.
    Tenant(&'c TenantClient),
}

/// The last good copy of a document serves while its server is down.
pub struct DocumentCache {
    clock: Clock,
    /// Apart, so that tenants can neither evict the operator's documents nor read them past the guard.
    of_operator: Cache<String, Arc<Slot>>,
    of_tenants: Cache<String, Arc<Slot>>,
}

#[derive(Default)]
struct Slot {
    held: Mutex<Held>,
    fetching: tokio::sync::Mutex<()>,
}

#[derive(Clone, Default)]
struct Held {
    document: Option<Arc<Document>>,
    fresh_until: Timestamp,
    tried_at: Timestamp,
    failure: Option<String>,
}

struct Document {
    body: Vec<u8>,
    keys: OnceLock<Result<KeySet, String>>,
}

impl DocumentCache {
    pub fn new(clock: Clock) -> Self {
        Self { clock, of_operator: Cache::new(MAX_DOCUMENTS), of_tenants: Cache::new(MAX_DOCUMENTS) }
    }

    pub async fn json<T: DeserializeOwned>(&self, publisher: Publisher<'_>, url: &str) -> anyhow::Result<T> {
        let document = self.get(publisher, url, self.clock.now(), false).await?;
        serde_json::from_slice(&document.body).with_context(|| format!("{url} cannot be read"))
    }

    /// Checks a signature, and fetches the keys again for one that they lack. The outer error is that they cannot be
    /// had.
    pub async fn verify(
        &self,
        publisher: Publisher<'_>,
        jwks_url: &str,
        jws: &Jws<'_>,
    ) -> anyhow::Result<Result<(), TokenError>> {
        let asked_at = self.clock.now();
        match self.get(publisher, jwks_url, asked_at, false).await?.verify(jws)? {
            Err(TokenError::UnknownKey) => self.get(publisher, jwks_url, asked_at, true).await?.verify(jws),
            outcome => Ok(outcome),
        }
    }

    /// With `anew`, only a copy that was fetched after `asked_at` will do.
    async fn get(
        &self,
        publisher: Publisher<'_>,
        url: &str,
        asked_at: Timestamp,
        anew: bool,
    ) -> anyhow::Result<Arc<Document>> {
        let slots = if matches!(publisher, Publisher::Operator) { &self.of_operator } else { &self.of_tenants };
        let slot = slots.get_with_by_ref(url, Arc::default);
        let mut held = slot.held();
        let needed = anew || held.document.is_none();
        if needed || asked_at >= held.fresh_until {
            // A tenant's expired keys may have been withdrawn, which ends sessions, so the answer is waited for.
            let waits = needed || matches!(publisher, Publisher::Tenant(_));
            held = self.refresh(&slot, publisher, url, asked_at, waits).await;
        }
        let usable = held.document.filter(|_| !anew || held.failure.is_none());
        usable.with_context(|| held.failure.unwrap_or_default())
    }

    /// Requests share one fetch. One that can do without it does not wait for another's.
    async fn refresh(
        &self,
        slot: &Slot,
        publisher: Publisher<'_>,
        url: &str,
        asked_at: Timestamp,
        waits: bool,
    ) -> Held {
        let _turn = match slot.fetching.try_lock() {
            Ok(turn) => turn,
            Err(_) if waits => slot.fetching.lock().await,
            Err(_) => return slot.held(),
        };
        let mut held = slot.held();
        let pause = (held.tried_at + PAUSE).since(self.clock.now());
        if held.tried_at > asked_at || !(waits || pause.is_zero()) {
            return held;
        }
        // The pause is waited out, since the key may have been published a moment ago.
        tokio::time::sleep(pause).await;
        let fetched = fetch(publisher, url).await;
        held.tried_at = self.clock.now();
        held.failure = fetched.as_ref().err().map(|error| format!("{error:#}"));
        match (fetched, publisher) {
            (Ok((document, life)), _) => {
                (held.document, held.fresh_until) = (Some(document.into()), held.tried_at + life)
            }
            // Or every request would wait for a server that is down.
            (Err(_), Publisher::Tenant(_)) => held.fresh_until = held.tried_at + TENANT_LIFE,
            (Err(_), Publisher::Operator) => {}
        }
        *slot.held.lock().unwrap_or_else(PoisonError::into_inner) = held.clone();
        held
    }
}

impl Slot {
    fn held(&self) -> Held {
        self.held.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Document {
    fn keys(&self) -> anyhow::Result<&KeySet> {
        let parsed = self.keys.get_or_init(|| KeySet::from_json(&self.body).map_err(|error| error.to_string()));
        parsed.as_ref().map_err(|error| anyhow!("{error}"))
    }

    fn verify(&self, jws: &Jws<'_>) -> anyhow::Result<Result<(), TokenError>> {
        Ok(self.keys()?.verify(jws).map(drop))
    }
}

async fn fetch(publisher: Publisher<'_>, url: &str) -> anyhow::Result<(Document, Duration)> {
    let request = match publisher {
        Publisher::Operator => operator_client()?.get(url),
        Publisher::Tenant(client) => client.request(Method::GET, url)?,
    };
    let response = request.send().await?;
    ensure!(response.status().is_success(), "{url} answered {}", response.status());
    let stated_life = life(response.headers());
    let document = Document { body: read(response).await?, keys: OnceLock::new() };
    match publisher {
        Publisher::Operator => {
            ensure!(!document.keys()?.is_empty(), "{url} holds no usable key");
            Ok((document, stated_life))
        }
        Publisher::Tenant(_) => Ok((document, TENANT_LIFE)),
    }
}

/// RFC 9111 §4.2: `max-age`, less the time that the reply has spent in caches on the way.
fn life(headers: &HeaderMap) -> Duration {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default().to_ascii_lowercase();
    let max_age = text(CACHE_CONTROL).split(',').map(str::trim).fold(None, |least: Option<u64>, directive| {
        let seconds = match directive {
            "no-cache" | "no-store" => Some(0),
            _ => directive.strip_prefix("max-age=").and_then(|seconds| seconds.parse().ok()),
        };
        least.into_iter().chain(seconds).min()
    });
    let age = Duration::from_secs(text(AGE).parse().unwrap_or(0));
    max_age.map_or(DEFAULT_LIFE, Duration::from_secs).saturating_sub(age).min(LONGEST_LIFE)
}
