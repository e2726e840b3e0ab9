//! Google's and Apple's keys, cached for as long as they say.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::ensure;
use gatepass_tokens::{KeySet, Timestamp};
use reqwest::header::{AGE, CACHE_CONTROL, HeaderMap};

use super::Provider;
use crate::error::{Error, Result};
use crate::http::Call;
use crate::outbound;

const DEFAULT_LIFE: Duration = Duration::from_secs(3600);
const LONGEST_LIFE: Duration = Duration::from_secs(24 * 3600);
/// The least time between fetches, whatever the tokens that come in.
const PAUSE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct ProviderKeys([Cached; 2]);

#[derive(Default)]
struct Cached {
    held: Mutex<Held>,
    fetching: tokio::sync::Mutex<()>,
}

#[derive(Clone, Default)]
struct Held {
    keys: Option<Arc<KeySet>>,
    fresh_until: Timestamp,
    tried_at: Timestamp,
    failure: Option<Arc<str>>,
}

impl ProviderKeys {
    /// The last good keys stay in use while the provider is down.
    pub(super) async fn get(&self, call: &Call, provider: Provider) -> Result<Arc<KeySet>> {
        let cached = &self.0[provider as usize];
        let mut held = cached.held();
        if call.now >= held.fresh_until {
            held = cached.refresh(call, provider, held.keys.is_none()).await;
        }
        held.keys.ok_or_else(|| unreachable(held.failure))
    }

    /// For a token whose key is not among those held.
    pub(super) async fn fetch_again(&self, call: &Call, provider: Provider) -> Result<Arc<KeySet>> {
        let held = self.0[provider as usize].refresh(call, provider, true).await;
        held.keys.filter(|_| held.failure.is_none()).ok_or_else(|| unreachable(held.failure))
    }
}

impl Cached {
    fn held(&self) -> Held {
        self.held.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Requests share one fetch. One that can do without it does not wait for another's.
    async fn refresh(&self, call: &Call, provider: Provider, needed: bool) -> Held {
        let _turn = match self.fetching.try_lock() {
            Ok(turn) => turn,
            Err(_) if needed => self.fetching.lock().await,
            Err(_) => return self.held(),
        };
        let (mut held, clock) = (self.held(), &call.app.clock);
        if held.tried_at > call.now {
            return held;
        }
        // A needed fetch waits out the pause, since the key may have been published a moment ago.
        match (held.tried_at + PAUSE).since(clock.now()) {
            wait if needed || wait.is_zero() => tokio::time::sleep(wait).await,
            _ => return held,
        }
        match fetch(provider.jwks_url(&call.app.settings)).await {
            Ok((keys, life)) => {
                (held.keys, held.fresh_until, held.failure) = (Some(Arc::new(keys)), clock.now() + life, None)
            }
            Err(error) => held.failure = Some(format!("{error:#}").into()),
        }
        held.tried_at = clock.now();
        *self.held.lock().unwrap_or_else(PoisonError::into_inner) = held.clone();
        held
    }
}

async fn fetch(url: &str) -> anyhow::Result<(KeySet, Duration)> {
    let response = outbound::operator_client()?.get(url).send().await?.error_for_status()?;
    let life = life(response.headers());
    let keys = KeySet::from_json(&outbound::read(response).await?)?;
    ensure!(!keys.is_empty(), "{url} holds no usable key");
    Ok((keys, life))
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

fn unreachable(cause: Option<Arc<str>>) -> Error {
    Error::unavailable("the provider's keys cannot be fetched", cause.unwrap_or_default())
}
