//! `GET /v1/feed`: one gateway's stream.

use std::time::{Duration, Instant};

use axum::body::{Body, Bytes};
use axum::http::header;
use axum::response::IntoResponse;
use gatepass_tokens::feed::Message;
use serde::Deserialize;
use tokio::sync::watch;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::gateways::Presence;
use super::hub::{Head, Revocations, State, line};
use crate::access::Principal;
use crate::error::{Error, Result};
use crate::http::{Call, Params, Routes};

const MAX_GATEWAYS: usize = 8192;
/// How soon a stream ends once its token has expired or been revoked.
const RECHECK: Duration = Duration::from_secs(5);

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(follow))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Resume {
    /// That of the last `current` message. Without one, a snapshot comes first.
    cursor: Option<String>,
}

/// Follow keys, CAs and revocations
///
/// For clients of the system tenant with the scope `gateway`. One JSON message a line, until the token expires.
#[utoipa::path(get, path = "/v1/feed", tag = "Operations", params(Resume), responses((status = 200, description = "A stream", content_type = "application/x-ndjson")))]
async fn follow(gateway: Principal, Params(resume): Params<Resume>) -> Result<impl IntoResponse> {
    if !gateway.is_gateway() {
        return Err(gateway.lacks("this needs a client of the system tenant with the scope `gateway`"));
    }
    let app = gateway.call.app.clone();
    if app.feed.subscribers() >= MAX_GATEWAYS {
        return Err(Error::unavailable("this issuer feeds as many gateways as it can", MAX_GATEWAYS));
    }
    let position = match &resume.cursor {
        Some(cursor) => Head::resume(cursor, &app.db).await?,
        None => None,
    };
    let head = Head::read(&app.db).await?;
    let subscriber = Subscriber {
        states: app.feed.subscribe(),
        checked: Instant::now(),
        presence: Presence::new(&gateway),
        gateway,
        epoch: position.map(|_| head.epoch.clone()),
        position: position.unwrap_or(0),
        opened_at: head,
        trust: Bytes::new(),
        catching_up: None,
    };
    let lines = futures_util::stream::unfold(subscriber, move |mut subscriber| {
        let closing = app.closing.clone();
        async move {
            match closing.run_until_cancelled(subscriber.next()).await? {
                Ok(bytes) => Some((Ok::<_, Error>(Bytes::from(bytes)), subscriber)),
                Err(error) => {
                    tracing::debug!("ending a gateway's feed: {error}");
                    None
                }
            }
        }
    });
    // nginx would otherwise hold the lines back.
    let headers =
        [(header::CONTENT_TYPE, "application/x-ndjson"), (header::HeaderName::from_static("x-accel-buffering"), "no")];
    Ok((headers, Body::from_stream(lines)))
}

struct Subscriber {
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
    /// The next lines. They are made only when the gateway reads, so a slow one holds no queue.
    async fn next(&mut self) -> Result<Vec<u8>> {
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
            let page = Revocations::after(self.position, app.clock.now(), &app.db).await?;
            out.extend(page.line);
            if let Some(last) = page.last {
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
            self.states.changed().await.map_err(Error::internal)?;
            let app = &self.gateway.call.app;
            if self.checked.elapsed() >= RECHECK {
                let call = Call { now: app.clock.now(), ..self.gateway.call.clone() };
                if !Principal::of(call, self.gateway.claims.clone(), self.gateway.kid.clone()).await?.is_gateway() {
                    return Err(Error::forbidden("the client has lost the scope `gateway`"));
                }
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
