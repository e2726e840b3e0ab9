//! The request threads. Each has a runtime of its own, so a request never changes thread and wakes no other.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpStream, UnixStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::listen::{Accepted, Listener};
use super::{forward_auth, grpc};
use crate::Gateway;

const MAX_CONNECTIONS: usize = 4096;
const MAX_DEFAULT_WORKERS: usize = 8;
/// How long requests in flight get to finish at shutdown.
const GRACE: Duration = Duration::from_secs(6);

#[derive(Clone, Copy)]
pub(super) enum Protocol {
    Grpc,
    ForwardAuth,
}

pub(super) struct Workers {
    queues: Vec<mpsc::UnboundedSender<Job>>,
    /// Bounds the connections, and with them the queues.
    room: Arc<Semaphore>,
    running: TaskTracker,
}

type Job = (Protocol, Accepted, OwnedSemaphorePermit);

#[derive(Clone)]
struct Worker {
    gateway: Arc<Gateway>,
    health: grpc::Health,
    closing: CancellationToken,
}

impl Workers {
    pub(super) fn start(
        gateway: &Arc<Gateway>,
        health: &grpc::Health,
        closing: &CancellationToken,
    ) -> anyhow::Result<Self> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let running = TaskTracker::new();
        let mut queues = Vec::new();
        for _ in 0..gateway.process.workers.unwrap_or(cores.min(MAX_DEFAULT_WORKERS)) {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let (queue, jobs) = mpsc::unbounded_channel();
            let worker = Worker { gateway: gateway.clone(), health: health.clone(), closing: closing.child_token() };
            let work = running.track_future(worker.run(jobs));
            std::thread::Builder::new().name("gatepass-worker".into()).spawn(move || runtime.block_on(work))?;
            queues.push(queue);
        }
        running.close();
        Ok(Self { queues, room: Arc::new(Semaphore::new(MAX_CONNECTIONS)), running })
    }

    /// Hands the listener's connections to the threads in turn.
    pub(super) async fn feed(self: Arc<Self>, protocol: Protocol, listener: Listener) {
        for queue in self.queues.iter().cycle() {
            let Ok(place) = self.room.clone().acquire_owned().await else { return };
            match listener.accept().await {
                Ok(connection) => drop(queue.send((protocol, connection, place))),
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }

    pub(super) async fn finished(&self) {
        self.running.wait().await;
    }
}

impl Worker {
    async fn run(self, mut jobs: mpsc::UnboundedReceiver<Job>) {
        let connections = TaskTracker::new();
        while let Some(Some((protocol, connection, place))) = self.closing.run_until_cancelled(jobs.recv()).await {
            let worker = self.clone();
            connections.spawn(async move {
                if let Err(error) = worker.serve(protocol, connection).await {
                    tracing::debug!("a {protocol} connection ended: {error:#}");
                }
                drop(place);
            });
        }
        connections.close();
        let _ = tokio::time::timeout(GRACE, connections.wait()).await;
    }

    async fn serve(self, protocol: Protocol, connection: Accepted) -> anyhow::Result<()> {
        let Self { gateway, health, closing } = self;
        match (protocol, connection) {
            (Protocol::Grpc, Accepted::Tcp(io)) => {
                grpc::serve(TcpStream::from_std(io)?, gateway, health, closing).await
            }
            (_, Accepted::Unix(io)) => grpc::serve(UnixStream::from_std(io)?, gateway, health, closing).await,
            (Protocol::ForwardAuth, Accepted::Tcp(io)) => {
                forward_auth::serve(TcpStream::from_std(io)?, gateway, closing).await
            }
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Grpc => "ext_authz",
            Self::ForwardAuth => "forward-auth",
        })
    }
}
