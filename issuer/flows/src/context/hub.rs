//! What this replica knows of the feed, and of the gateways that follow it.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use gatepass_platform::Result;
use gatepass_store::Db;
use gatepass_store::feed::{Gateway, GatewayId, Head, ReplicaId};
use tokio::sync::{Notify, watch};

pub(crate) struct Hub {
    pub(crate) replica_id: ReplicaId,
    pub(crate) state: watch::Sender<Option<State>>,
    pub(crate) woken: Notify,
    /// Each with the `seq` that it was last sent.
    gateways: Mutex<HashMap<GatewayId, (Gateway, i64)>>,
}

/// Published after each change, and between changes as a heartbeat. Only a database that answers causes one.
#[derive(Clone)]
pub(crate) struct State {
    pub(crate) head: Head,
    /// The `Trust` message, encoded.
    pub(crate) trust: Bytes,
    /// All revocations after this `seq` up to the head, encoded, if they fit in a page.
    pub(crate) latest: Option<(i64, Bytes)>,
}

impl Hub {
    pub(super) async fn open(db: &Db) -> Result<Self> {
        Head::ensure(db).await?;
        Ok(Self {
            replica_id: ReplicaId::generate(),
            state: watch::Sender::new(None),
            woken: Notify::new(),
            gateways: Mutex::default(),
        })
    }

    pub(crate) fn gateways(&self) -> MutexGuard<'_, HashMap<GatewayId, (Gateway, i64)>> {
        self.gateways.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn wake(&self) {
        self.woken.notify_one();
    }

    /// The receiver's first change comes from a fresh look at the database.
    pub(crate) fn subscribe(&self) -> watch::Receiver<Option<State>> {
        let receiver = self.state.subscribe();
        self.wake();
        receiver
    }

    pub(crate) fn subscribers(&self) -> usize {
        self.state.receiver_count()
    }
}
