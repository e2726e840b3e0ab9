//! One-time codes and rate counters. They live in Redis if there is one, and else in SQL, so replicas share them.

use std::time::Duration;

use gatepass_platform::redis::Redis;
use gatepass_platform::secrets::{equal, random};
use gatepass_platform::settings::Rate;
use gatepass_platform::{Fault, Result};
use gatepass_store::Db;
use gatepass_store::limits::Limits;
use gatepass_tokens::Timestamp;
use secrecy::SecretString;
use tokio::sync::SemaphorePermit;

use super::Call;

pub(crate) const CODE_LIFE: Duration = Duration::from_secs(300);
const MAX_TRIES: u32 = 5;

#[derive(Debug, thiserror::Error)]
pub enum LimitError {
    #[error("too many {what}; try again later")]
    Exceeded { what: &'static str, retry_after: Duration },
    #[error(transparent)]
    Fault(#[from] Fault),
}

pub(super) enum Backend {
    Sql(Limits),
    Redis(Box<Redis>),
}

macro_rules! either {
    ($backend:expr, $($call:tt)*) => {
        match &$backend {
            Backend::Sql(store) => store.$($call)*.await,
            Backend::Redis(store) => store.$($call)*.await,
        }
    };
}

impl Backend {
    pub(super) async fn open(db: &Db, redis_url: Option<&SecretString>) -> anyhow::Result<Self> {
        Ok(match redis_url {
            Some(url) => Self::Redis(Box::new(Redis::connect(url).await?)),
            None => Self::Sql(Limits(db.clone())),
        })
    }
}

/// Counts something against a [`Rate`].
pub(crate) struct Counter<'c> {
    call: &'c Call,
    name: String,
    /// Completes "too many …".
    what: &'static str,
    rate: Rate,
}

/// The six digits that prove one thing, such as holding a phone.
pub(crate) struct Code<'c> {
    call: &'c Call,
    name: String,
}

impl Call {
    pub(crate) fn counter(&self, what: &'static str, rate: Rate, of: &[&str]) -> Counter<'_> {
        Counter { call: self, name: self.app.vault.hash(&[&["counter", what], of].concat()), what, rate }
    }

    /// Counts this address's wrong passwords, secrets, codes and tokens.
    pub(crate) fn failures(&self) -> Counter<'_> {
        self.counter("failures from this address", self.app.settings.limits.failures_per_address, &[&self.network()])
    }

    /// Counts this address's wrong pairing codes, and those of the device flow.
    pub(crate) fn wrong_codes(&self) -> Counter<'_> {
        self.counter("wrong pairing codes", self.app.settings.limits.pairing_failures_per_address, &[&self.network()])
    }

    /// Waits for this address's turn at bcrypt, and then checks its failures. Held until a failure has been counted, it
    /// keeps a burst of guesses from all passing that check, and from filling the queue ahead of other callers.
    pub(crate) async fn turn_to_guess(&self) -> Result<SemaphorePermit<'_>, LimitError> {
        let turn = self.app.hasher.turn_of(&self.network()).await?;
        self.failures().check().await.map(|()| turn)
    }

    pub(crate) fn code(&self, about: &[&str]) -> Code<'_> {
        Code { call: self, name: self.app.vault.hash(&[&["code"], about].concat()) }
    }
}

impl Counter<'_> {
    /// Counts one, and fails if that is one too many.
    pub(crate) async fn hit(&self) -> Result<(), LimitError> {
        let now = self.call.now;
        let (hits, until) = either!(self.call.app.limits, hit(&self.name, now, now + self.rate.window))?;
        self.judge(hits, until)
    }

    /// Fails if one more would be too many.
    pub(crate) async fn check(&self) -> Result<(), LimitError> {
        let held = either!(self.call.app.limits, hits(&self.name, self.call.now))?;
        held.map_or(Ok(()), |(hits, until)| self.judge(hits + 1, until))
    }

    pub(crate) async fn reset(&self) -> Result {
        // Most of the time there is nothing to reset, and a read costs less than a write.
        match either!(self.call.app.limits, hits(&self.name, self.call.now))? {
            Some(_) => either!(self.call.app.limits, reset(&self.name)),
            None => Ok(()),
        }
    }

    fn judge(&self, hits: i64, until: Timestamp) -> Result<(), LimitError> {
        if hits > i64::from(self.rate.count) {
            Err(LimitError::Exceeded { what: self.what, retry_after: until.since(self.call.now) })
        } else {
            Ok(())
        }
    }
}

impl Code<'_> {
    pub(crate) fn generate() -> Result<String> {
        // 64 random bits leave a bias of less than one in 10^13.
        Ok(format!("{:06}", u64::from_le_bytes(random()?) % 1_000_000))
    }

    /// Replaces any earlier code.
    pub(crate) async fn store(&self, digits: &str) -> Result {
        either!(self.call.app.limits, put(&self.name, &self.hash(digits), self.call.now, self.call.now + CODE_LIFE))
    }

    /// Uses the code up if `digits` is right. The try is counted first, so parallel guesses cannot pass the limit.
    pub(crate) async fn take(&self, digits: &str) -> Result<bool> {
        let (backend, hash) = (&self.call.app.limits, self.hash(digits));
        match either!(*backend, spend_try(&self.name, MAX_TRIES, self.call.now))? {
            Some(stored) if equal(&stored, &hash) && either!(*backend, remove(&self.name, &hash))? => {}
            _ => return Ok(false),
        }
        match backend {
            Backend::Sql(_) => Ok(true),
            // Redis may come back from a snapshot, or fail over to a replica, in which the code is still unused.
            Backend::Redis(_) => Limits(self.call.app.db.clone()).note_used(&hash, self.call.now + CODE_LIFE).await,
        }
    }

    fn hash(&self, digits: &str) -> String {
        self.call.app.vault.hash(&["digits", &self.name, digits])
    }
}
