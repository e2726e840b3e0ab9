//! One gateway's stream.

use std::time::{Duration, Instant};

use bytes::Bytes;
use gatepass_platform::Fault;
use gatepass_store::feed::Head;
use gatepass_tokens::feed::Message;
use tokio::sync::watch;

use super::gateways::Presence;
use super::{line, revocations_after};
use crate::access::{AccessError, Principal};
use crate::context::Call;
use crate::context::hub::State;

const MAX_GATEWAYS: usize = 8192;
/// How soon a stream ends once its token has expired or been revoked.
const RECHECK: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub enum FeedError {
    #[error(transparent)]
    Access(#[from] AccessError),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = FeedError> = std::result::Result<T, E>;

pub struct Subscriber {
    gateway: Principal,
    checked: Instant,
    presence: Presence,
    states: watch::Receiver<Option<State>>,
    /// The head when the stream opened. The gateway is not called current on anything older.
    opened_at: Head,
    /// What the gateway has been sent.
    epoch: Option<String>,
    position: i64,
    trust: Bytes,
    /// The head that the gateway will be current at, once the pages run out.
    catching_up: Option<Head>,
}

impl Subscriber {
    /// `name` is what the gateway calls itself. Without a cursor, a snapshot comes first.
    pub async fn open(gateway: Principal, name: Option<&str>, cursor: Option<&str>) -> Result<Self> {
        ensure_gateway(&gateway)?;
        let app = &gateway.call.app;
        if app.feed.subscribers() >= MAX_GATEWAYS {
            return Err(Fault::unavailable("this issuer feeds as many gateways as it can", MAX_GATEWAYS).into());
        }
        let position = match cursor {
            Some(cursor) => Head::resume(cursor, &app.db).await?,
            None => None,
        };
        let head = Head::read(&app.db).await?;
        Ok(Self {
            states: app.feed.subscribe(),
            checked: Instant::now(),
            presence: Presence::new(&gateway, name),
            gateway,
            epoch: position.map(|_| head.epoch.clone()),
            position: position.unwrap_or(0),
            opened_at: head,
            trust: Bytes::new(),
            catching_up: None,
        })
    }

    /// The next lines, or `None` at the end. They are made only when the gateway reads, so a slow one holds no queue.
    pub async fn next(&mut self) -> Option<Bytes> {
        let closing = self.gateway.call.app.closing.clone();
        let lines = closing.run_until_cancelled(self.next_lines()).await?;
        lines.inspect_err(|error| tracing::debug!("ending a gateway's feed: {error}")).ok().map(Bytes::from)
    }

    async fn next_lines(&mut self) -> Result<Vec<u8>> {
        let (app, mut out) = (self.gateway.call.app.clone(), Vec::new());
        let paging = self.catching_up.is_some();
        let head = match self.catching_up.take() {
            Some(head) => head,
            None => {
                let state = self.next_state().await?;
                if self.epoch.as_ref() != Some(&state.head.epoch) {
                    out.extend(line(&Message::Snapshot { epoch: state.head.epoch.clone() })?);
                    (self.epoch, self.position) = (Some(state.head.epoch.clone()), 0);
                }
                if self.trust != state.trust {
                    out.extend(&state.trust);
                    self.trust = state.trust;
                }
                if let Some((_, latest)) =
                    state.latest.filter(|(from, _)| (*from..state.head.seq).contains(&self.position))
                {
                    out.extend(latest);
                    self.position = state.head.seq;
                }
                state.head
            }
        };
        if paging || self.position != head.seq {
            let (page, more) = revocations_after(&app, self.position).await?;
            out.extend(page);
            if let Some(last) = more {
                (self.position, self.catching_up) = (last, Some(head));
                return Ok(out);
            }
        }
        self.position = head.seq;
        self.presence.sent(head.seq);
        out.extend(line(&Message::Current { cursor: head.cursor() })?);
        Ok(out)
    }

    async fn next_state(&mut self) -> Result<State> {
        loop {
            self.states.changed().await.map_err(Fault::internal)?;
            let app = &self.gateway.call.app;
            if self.checked.elapsed() >= RECHECK {
                let call = Call { now: app.clock.now(), ..self.gateway.call.clone() };
                ensure_gateway(&self.gateway.again(call).await?)?;
                self.checked = Instant::now();
            }
            // The hub may still be publishing what it read just before this stream opened.
            let stale = |state: &State| state.head.epoch == self.opened_at.epoch && state.head.seq < self.opened_at.seq;
            if let Some(state) = self.states.borrow_and_update().clone().filter(|state| !stale(state)) {
                return Ok(state);
            }
        }
    }
}

fn ensure_gateway(caller: &Principal) -> Result<(), AccessError> {
    if caller.is_gateway() {
        Ok(())
    } else {
        Err(caller.lacks("this needs a client of the system tenant with the scope `gateway`"))
    }
}
