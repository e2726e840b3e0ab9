//! The live side of an issuer, shared by requests and the tasks that follow it.

use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use gatepass_tokens::Timestamp;
use tokio::sync::watch;

use super::introspections::Introspections;

/// Inside the 2 s that the reference configuration gives a check, so that a refusal has its reason.
pub(super) const LONGEST_WAIT: Duration = Duration::from_millis(1500);

pub(crate) struct IssuerHandle {
    /// When the feed last said that it was current. For an outside issuer, when its keys last loaded.
    synced_at: AtomicI64,
    pub(crate) refetch: Refetch,
    pub(crate) introspections: Introspections,
    /// Fires after every change to what is known of the issuer.
    pub(crate) changed: watch::Sender<()>,
    pub(crate) key_fetches: AtomicU64,
    pub(crate) failures: AtomicU64,
}

impl IssuerHandle {
    pub(super) fn new(fetch_at_once: bool) -> Self {
        let state = Rounds { running: fetch_at_once, finished: 0, reached: true, spent_until: Instant::now() };
        Self {
            synced_at: AtomicI64::new(0),
            refetch: Refetch(watch::Sender::new(state)),
            introspections: Introspections::new(),
            changed: watch::Sender::new(()),
            key_fetches: AtomicU64::new(0),
            failures: AtomicU64::new(0),
        }
    }

    pub(crate) fn synced_at(&self) -> Timestamp {
        Timestamp::from_millis(self.synced_at.load(Ordering::Relaxed))
    }

    pub(crate) fn set_synced_at(&self, at: Timestamp) {
        self.synced_at.store(at.millis(), Ordering::Relaxed);
    }

    pub(crate) fn age(&self, now: Timestamp) -> Duration {
        now.since(self.synced_at())
    }
}

/// Lets any number of requests share one fetch of the keys: three at once, then one a second.
pub(crate) struct Refetch(watch::Sender<Rounds>);

struct Rounds {
    running: bool,
    finished: u64,
    /// Whether the latest fetch succeeded.
    reached: bool,
    spent_until: Instant,
}

impl Refetch {
    const INTERVAL: Duration = Duration::from_secs(1);
    const BURST: u32 = 3;

    /// Waits for a fetch if one is running or may start. Returns whether the latest one succeeded.
    pub(crate) async fn join(&self) -> bool {
        let mut seen = (false, 0, false);
        self.0.send_if_modified(|rounds| {
            let now = Instant::now();
            let start = !rounds.running && rounds.spent_until <= now + Self::INTERVAL * (Self::BURST - 1);
            if start {
                (rounds.running, rounds.spent_until) = (true, rounds.spent_until.max(now) + Self::INTERVAL);
            }
            seen = (rounds.running, rounds.finished, rounds.reached);
            start
        });
        let (running, finished, reached) = seen;
        if !running {
            return reached;
        }
        let mut rounds = self.0.subscribe();
        let next = tokio::time::timeout(LONGEST_WAIT, rounds.wait_for(|rounds| rounds.finished > finished)).await;
        matches!(next, Ok(Ok(rounds)) if rounds.reached)
    }

    /// Returns once a request wants a fetch or `interval` has passed. The caller then fetches, and calls `finish`.
    pub(crate) async fn begin(&self, interval: Duration) {
        let mut rounds = self.0.subscribe();
        let _ = tokio::time::timeout(interval, async { rounds.wait_for(|rounds| rounds.running).await.is_ok() }).await;
        self.0.send_modify(|rounds| rounds.running = true);
    }

    pub(crate) fn finish(&self, reached: bool) {
        self.0.send_modify(|rounds| {
            *rounds = Rounds { running: false, finished: rounds.finished + 1, reached, ..*rounds }
        });
    }
}
