//! Counters for the request path. Each thread has its own stripe, so counting never contends.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crate::model::Reason;

const STRIPES: usize = 32;
/// The kinds of [`Count`] that carry no value.
const PLAIN: usize = 7;
const REASONS: usize = Reason::ALL.len();

/// The upper bounds of the latency histogram, in nanoseconds.
pub(crate) const BOUNDS: [u64; 12] =
    [1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000, 10_000_000, 100_000_000, 1_000_000_000];

#[derive(Clone, Copy)]
pub(crate) enum Count {
    Allowed,
    CacheHit,
    CacheMiss,
    LogDropped,
    Reloaded,
    ReloadFailed,
    Nanoseconds,
    Refused(Reason),
    Shadowed(Reason),
    /// The decisions that took at most this one of the [`BOUNDS`], or longer than all.
    Bucket(usize),
}

pub(crate) struct Counters(Box<[Stripe]>);

#[repr(align(128))]
struct Stripe([AtomicU64; PLAIN + 2 * REASONS + BOUNDS.len() + 1]);

impl Count {
    fn slot(self) -> usize {
        match self {
            Self::Allowed => 0,
            Self::CacheHit => 1,
            Self::CacheMiss => 2,
            Self::LogDropped => 3,
            Self::Reloaded => 4,
            Self::ReloadFailed => 5,
            Self::Nanoseconds => 6,
            Self::Refused(reason) => PLAIN + reason as usize,
            Self::Shadowed(reason) => PLAIN + REASONS + reason as usize,
            Self::Bucket(bucket) => PLAIN + 2 * REASONS + bucket,
        }
    }
}

impl Default for Counters {
    fn default() -> Self {
        Self((0..STRIPES).map(|_| Stripe(std::array::from_fn(|_| AtomicU64::new(0)))).collect())
    }
}

impl Counters {
    pub(crate) fn add(&self, count: Count) {
        self.stripe().0[count.slot()].fetch_add(1, Relaxed);
    }

    pub(crate) fn time(&self, elapsed: Duration) {
        let nanoseconds = u64::try_from(elapsed.as_nanos()).unwrap_or(u64::MAX);
        self.stripe().0[Count::Nanoseconds.slot()].fetch_add(nanoseconds, Relaxed);
        self.add(Count::Bucket(BOUNDS.partition_point(|bound| *bound < nanoseconds)));
    }

    pub(crate) fn total(&self, count: Count) -> u64 {
        self.0.iter().map(|stripe| stripe.0[count.slot()].load(Relaxed)).sum()
    }

    fn stripe(&self) -> &Stripe {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static STRIPE: usize = THREADS.fetch_add(1, Relaxed) % STRIPES);
        &self.0[STRIPE.with(|stripe| *stripe)]
    }
}
