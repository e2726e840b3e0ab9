//! What an issuer has said of its opaque tokens, and the questions that wait for it.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, bail};
use aws_lc_rs::digest::{SHA256, digest};
use foldhash::HashMap;
use gatepass_tokens::{Payload, Timestamp};
use moka::policy::EvictionPolicy;
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::{Semaphore, watch};

use super::Revocations;
use super::handle::LONGEST_WAIT;

/// The tokens being asked about or waiting their turn. A request with one more gets 503 at once.
const MAX_PENDING: usize = 1024;
const MAX_ANSWER_BYTES: u64 = 8 << 20;
/// What moka and the allocator spend on an entry, roughly.
const ENTRY_OVERHEAD: usize = 400;

/// A token's SHA-256, so that an answer keeps no bearer token in memory.
type TokenHash = [u8; 32];

pub(crate) struct Introspections {
    answers: moka::sync::Cache<TokenHash, Arc<Answer>, foldhash::fast::RandomState>,
    pending: Mutex<Pending>,
    /// A permit for each question in the queue.
    queued: Semaphore,
    counts: [AtomicU64; Outcome::ALL.len()],
}

#[derive(Default)]
struct Pending {
    /// Dropping a sender wakes the requests that wait for its token.
    waited_for: HashMap<TokenHash, watch::Sender<()>>,
    queue: VecDeque<SecretString>,
}

pub(crate) struct Answer {
    pub(crate) at: Timestamp,
    pub(crate) status: Status,
    /// Orders it among the versions of the revocations, with no clock.
    sequence: u64,
}

impl Answer {
    pub(crate) fn new(at: Timestamp, status: Status) -> Self {
        Self { at, status, sequence: super::unique() }
    }

    pub(crate) fn is_older_than(&self, revocations: &Revocations) -> bool {
        self.sequence < revocations.version()
    }
}

pub(crate) enum Status {
    /// With the token's claims, as JSON.
    Active(Box<[u8]>),
    Expired,
    Revoked,
    /// The issuer could not be asked, or could not tell.
    Unknown,
}

/// How a question ended, for the metrics.
#[derive(Clone, Copy)]
pub(crate) enum Outcome {
    Active,
    Inactive,
    Failed,
    /// Never put: the queue was full, or no request was left to wait for it.
    Dropped,
}

/// A question taken from the queue. Dropped unanswered, as at a reload, it goes back there.
pub(crate) struct Question<'i> {
    introspections: &'i Introspections,
    token: SecretString,
    answered: bool,
}

impl Introspections {
    pub(super) fn new() -> Self {
        let weight = |_: &TokenHash, answer: &Arc<Answer>| match &answer.status {
            Status::Active(claims) => (claims.len() + ENTRY_OVERHEAD) as u32,
            _ => ENTRY_OVERHEAD as u32,
        };
        let answers = moka::sync::Cache::builder()
            .max_capacity(MAX_ANSWER_BYTES)
            .eviction_policy(EvictionPolicy::lru())
            .weigher(weight)
            .build_with_hasher(foldhash::fast::RandomState::default());
        Self { answers, pending: Mutex::default(), queued: Semaphore::new(0), counts: Default::default() }
    }

    /// The latest answer, however old.
    pub(crate) fn answer(&self, token: &[u8]) -> Option<Arc<Answer>> {
        self.answers.get(&hash(token))
    }

    pub(super) fn remember(&self, token: &[u8], answer: Answer) {
        self.count(match answer.status {
            Status::Active(_) => Outcome::Active,
            Status::Expired | Status::Revoked => Outcome::Inactive,
            Status::Unknown => Outcome::Failed,
        });
        self.answers.insert(hash(token), Arc::new(answer));
    }

    /// Waits for an answer other than the one of the time `stale`. All who wait for one token share one question.
    pub(crate) async fn join(&self, token: SecretString, stale: Option<Timestamp>) {
        let key = hash(token.expose_secret().as_bytes());
        let mut done = {
            let pending = &mut *self.lock();
            let full = pending.waited_for.len() >= MAX_PENDING;
            match pending.waited_for.entry(key) {
                Entry::Occupied(asked) => asked.get().subscribe(),
                // It came between the engine's look and this one.
                Entry::Vacant(_) if self.answers.get(&key).is_some_and(|answer| Some(answer.at) != stale) => return,
                Entry::Vacant(_) if full => return self.count(Outcome::Dropped),
                Entry::Vacant(place) => {
                    pending.queue.push_back(token);
                    self.queued.add_permits(1);
                    place.insert(watch::Sender::new(())).subscribe()
                }
            }
        };
        let _ = tokio::time::timeout(LONGEST_WAIT, done.changed()).await;
    }

    /// The oldest question that a request still waits for.
    pub(crate) async fn next(&self) -> Option<Question<'_>> {
        loop {
            self.queued.acquire().await.ok()?.forget();
            let mut pending = self.lock();
            let Some(token) = pending.queue.pop_front() else { continue };
            let key = hash(token.expose_secret().as_bytes());
            if pending.waited_for.get(&key).is_some_and(|waiting| !waiting.is_closed()) {
                return Some(Question { introspections: self, token, answered: false });
            }
            pending.waited_for.remove(&key);
            self.count(Outcome::Dropped);
        }
    }

    pub(crate) fn pending(&self) -> usize {
        self.lock().waited_for.len()
    }

    pub(crate) fn total(&self, outcome: Outcome) -> u64 {
        self.counts[outcome as usize].load(Ordering::Relaxed)
    }

    fn count(&self, outcome: Outcome) {
        self.counts[outcome as usize].fetch_add(1, Ordering::Relaxed);
    }

    fn lock(&self) -> MutexGuard<'_, Pending> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Question<'_> {
    pub(crate) fn token(&self) -> &str {
        self.token.expose_secret()
    }

    /// An answer that comes too late for those who waited still serves their next try.
    pub(crate) fn settle(mut self, answer: Answer) {
        let token = self.token.expose_secret().as_bytes();
        self.introspections.remember(token, answer);
        self.introspections.lock().waited_for.remove(&hash(token));
        self.answered = true;
    }
}

impl Drop for Question<'_> {
    fn drop(&mut self) {
        if !self.answered {
            self.introspections.lock().queue.push_front(std::mem::take(&mut self.token));
            self.introspections.queued.add_permits(1);
        }
    }
}

impl Status {
    /// Reads an introspection response (RFC 7662 §2.2).
    pub(crate) fn read(reply: &[u8]) -> anyhow::Result<Self> {
        let members = Payload::parse(reply).ok().context("the reply is not a JSON object")?;
        Ok(match (members.raw("active"), members.raw("reason")) {
            (Some("true"), _) => Self::Active(reply.into()),
            (Some("false"), Some(r#""expired""#)) => Self::Expired,
            (Some("false"), _) => Self::Revoked,
            _ => bail!("the reply does not say whether the token is active"),
        })
    }
}

impl Outcome {
    pub(crate) const ALL: [(Self, &'static str); 4] =
        [(Self::Active, "active"), (Self::Inactive, "inactive"), (Self::Failed, "failed"), (Self::Dropped, "dropped")];
}

fn hash(token: &[u8]) -> TokenHash {
    let mut hash = TokenHash::default();
    hash.copy_from_slice(digest(&SHA256, token).as_ref());
    hash
}
