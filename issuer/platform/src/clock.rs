//! The issuer's one source of the time.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use gatepass_tokens::Timestamp;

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
