//! The threads that sign, one for each core.
//!
//! Tokio's blocking pool would wake a thread for every signature. These go from one to the next without sleeping.

use std::sync::{Arc, Mutex};

use tokio::sync::{mpsc, oneshot};

use crate::{Fault, Result};

/// Requests beyond this many wait for room.
const QUEUE: usize = 1024;

type Job = Box<dyn FnOnce() + Send>;

/// The threads end when this is dropped.
pub struct Signers(mpsc::Sender<Job>);

impl Signers {
    pub fn start() -> Result<Self> {
        let (sender, queue) = mpsc::channel::<Job>(QUEUE);
        let queue = Arc::new(Mutex::new(queue));
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            let queue = queue.clone();
            let next = move || queue.lock().ok()?.blocking_recv();
            std::thread::Builder::new()
                .name("gatepass-signer".into())
                .spawn(|| std::iter::from_fn(next).for_each(|job| job()))?;
        }
        Ok(Self(sender))
    }

    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let (done, outcome) = oneshot::channel();
        self.0.send(Box::new(move || drop(done.send(work())))).await.map_err(Fault::internal)?;
        outcome.await.map_err(Fault::internal)
    }
}
