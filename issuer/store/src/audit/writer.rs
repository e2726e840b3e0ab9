//! Commits audit rows in groups: all that arrive during one commit share the next.

use std::time::Duration;

use gatepass_platform::{Fault, Result};
use tokio::sync::{mpsc, oneshot};

use super::{BATCH, Entry};
use crate::db::Db;

/// Requests beyond this many wait for room.
const QUEUE: usize = 4096;
/// While rows keep arriving together, a group waits this long for more: a commit costs far more than a row.
/// A lone caller never waits.
const LINGER: Duration = Duration::from_millis(3);

pub struct Writer(mpsc::Sender<(Entry, oneshot::Sender<Result>)>);

impl Writer {
    /// Its task ends when it is dropped.
    pub fn start(db: Db) -> Self {
        let (sender, mut queue) = mpsc::channel::<(Entry, oneshot::Sender<Result>)>(QUEUE);
        tokio::spawn(async move {
            let (mut group, mut busy) = (Vec::new(), false);
            while queue.recv_many(&mut group, BATCH).await > 0 {
                if busy && group.len() < BATCH {
                    tokio::time::sleep(LINGER).await;
                    group.extend(std::iter::from_fn(|| queue.try_recv().ok()).take(BATCH - group.len()));
                }
                busy = group.len() > 1;
                let (entries, waiters): (Vec<_>, Vec<_>) = group.drain(..).unzip();
                let outcome = super::insert_batch(&db, &entries).await;
                waiters.into_iter().for_each(|waiter| drop(waiter.send(outcome.clone())));
            }
        });
        Self(sender)
    }

    /// The row is committed by the time that this returns.
    pub async fn write(&self, entry: Entry) -> Result {
        let (done, committed) = oneshot::channel();
        self.0.send((entry, done)).await.map_err(Fault::internal)?;
        committed.await.map_err(Fault::internal)?
    }
}
