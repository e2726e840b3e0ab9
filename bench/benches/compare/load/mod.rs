//! The load generator. Any response but the expected one ends the run.

mod connection;

use std::cell::{Cell, RefCell};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
pub(crate) use connection::{Connection, SEEN};
use futures_util::future::try_join_all;
use gatepass_bench::credentials::{TENANT, Token};
use gatepass_bench::rules::{self, Scale};
use tokio::sync::mpsc;

pub(crate) const CONNECTIONS: usize = 32;

/// No load runs for this long unless a server has hung.
const DEADLINE: Duration = Duration::from_secs(120);

/// A request, and what its 200 must show.
pub(crate) struct Call {
    pub(crate) request: Vec<u8>,
    pub(crate) proof: Proof,
}

pub(crate) enum Proof {
    /// Nothing identifies the caller in this arm.
    Nobody,
    /// Envoy saw this user, in the tenant.
    User(String),
    /// Envoy saw the connection's device, in the tenant.
    Device,
    /// The body holds a JWT access token.
    Token,
}

impl Call {
    pub(crate) fn get(route: usize, token: Option<&str>, proof: Proof) -> Self {
        let authorization = token.map(|token| format!("authorization: Bearer {token}\r\n")).unwrap_or_default();
        let path = rules::path(route % Scale::USUAL.routes);
        Self { request: format!("GET {path} HTTP/1.1\r\nhost: api.example.com\r\n{authorization}\r\n").into(), proof }
    }

    pub(crate) fn of_users(tokens: &[Token]) -> Vec<Self> {
        let call = |(at, token): (_, &Token)| Self::get(at, Some(&token.text), Proof::User(token.user_id.clone()));
        tokens.iter().enumerate().map(call).collect()
    }

    pub(crate) async fn make(&self, connection: &mut Connection) -> Result<()> {
        let device_id = connection.device_id.clone();
        let response = connection.send(&self.request).await?;
        let caller = response.seen.strip_prefix(TENANT);
        let proven = match &self.proof {
            Proof::Nobody => response.seen.bytes().all(|byte| byte == b'-'),
            Proof::User(user_id) => caller == Some(user_id),
            Proof::Device => caller.is_some() && caller == device_id.as_deref(),
            Proof::Token => response.body.contains(r#""access_token":"eyJ"#),
        };
        let (status, seen, body) = (response.status, response.seen, response.body);
        ensure!(status == 200 && proven, "a response was no real allow: {status}, caller {seen:?}, body {body:.300}");
        Ok(())
    }
}

/// Connections that go round a ring of calls, and carry on in each run from where the last one stopped.
pub(crate) struct Load<'c> {
    connections: Vec<Connection>,
    ring: Ring<'c>,
}

struct Ring<'c> {
    calls: &'c [Call],
    taken: Cell<usize>,
}

pub(crate) struct Run {
    pub(crate) elapsed: Duration,
    /// One for each request, in microseconds.
    pub(crate) latencies: Vec<f64>,
}

impl<'c> Load<'c> {
    pub(crate) async fn plain(address: SocketAddr, calls: &'c [Call]) -> Result<Self> {
        Ok(Self::new(try_join_all((0..CONNECTIONS).map(|_| Connection::plain(address))).await?, calls))
    }

    pub(crate) fn new(connections: Vec<Connection>, calls: &'c [Call]) -> Self {
        Self { connections, ring: Ring { calls, taken: Cell::new(0) } }
    }

    pub(crate) fn sent(&self) -> usize {
        self.ring.taken.get()
    }

    pub(crate) async fn for_time(&mut self, time: Duration) -> Result<Run> {
        let start = Instant::now();
        self.until(|_| start.elapsed() >= time).await
    }

    pub(crate) async fn for_count(&mut self, count: usize) -> Result<Run> {
        let end = self.sent() + count;
        self.until(|sent| sent >= end).await
    }

    /// Closed loop: each connection sends as soon as it has its answer. `done` gets the number sent so far.
    pub(crate) async fn until(&mut self, done: impl Fn(usize) -> bool) -> Result<Run> {
        let (ring, latencies, start) = (&self.ring, RefCell::new(Vec::new()), Instant::now());
        let drive = async |connection: &mut Connection| {
            while !done(ring.taken.get()) {
                let sent = Instant::now();
                ring.next().make(connection).await?;
                latencies.borrow_mut().push(micros(sent.elapsed()));
            }
            Ok(())
        };
        all(self.connections.iter_mut().map(&drive)).await?;
        Ok(Run { elapsed: start.elapsed(), latencies: latencies.into_inner() })
    }

    /// Open loop: a latency counts from when the request was due, so a stall is charged to all that it delays.
    pub(crate) async fn at_rate(&mut self, per_second: u32, time: Duration) -> Result<Run> {
        let (ring, latencies, start) = (&self.ring, RefCell::new(Vec::new()), Instant::now());
        let (senders, queues): (Vec<_>, Vec<_>) = self.connections.iter().map(|_| mpsc::unbounded_channel()).unzip();
        // A thread keeps the pace, because Tokio's timers are only good to a millisecond.
        std::thread::spawn(move || {
            let offsets = (1..).map(|tick| Duration::from_secs(tick) / per_second).take_while(|offset| *offset <= time);
            offsets.zip(senders.iter().cycle()).try_for_each(|(offset, sender)| {
                std::thread::sleep(offset.saturating_sub(start.elapsed()));
                sender.send(start + offset)
            })
        });
        let drive = async |connection: &mut Connection, mut queue: mpsc::UnboundedReceiver<Instant>| {
            while let Some(due) = queue.recv().await {
                ring.next().make(connection).await?;
                latencies.borrow_mut().push(micros(due.elapsed()));
            }
            Ok(())
        };
        all(self.connections.iter_mut().zip(queues).map(|(connection, queue)| drive(connection, queue))).await?;
        Ok(Run { elapsed: start.elapsed(), latencies: latencies.into_inner() })
    }
}

impl Ring<'_> {
    fn next(&self) -> &Call {
        &self.calls[self.taken.replace(self.taken.get() + 1) % self.calls.len()]
    }
}

impl Run {
    pub(crate) fn per_second(&self) -> f64 {
        self.latencies.len() as f64 / self.elapsed.as_secs_f64()
    }

    /// In microseconds.
    pub(crate) fn per_request(&self, total: Duration) -> f64 {
        micros(total) / self.latencies.len() as f64
    }
}

pub(crate) fn micros(time: Duration) -> f64 {
    time.as_secs_f64() * 1e6
}

async fn all(connections: impl Iterator<Item = impl Future<Output = Result<()>>>) -> Result<()> {
    tokio::time::timeout(DEADLINE, try_join_all(connections)).await.context("the server stopped answering")?.map(drop)
}
