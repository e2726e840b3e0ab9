//! Watches the head of the feed for this replica, so that a thousand gateways cost the database what one does.

use std::sync::Arc;
use std::time::{Duration, Instant};

use gatepass_platform::Result;
use gatepass_store::feed::Head;
use gatepass_tokens::feed::{HEARTBEAT, Message, Trust};

use super::{line, revocations_after};
use crate::context::App;
use crate::context::hub::State;

/// How soon another replica's change is seen. This replica's own changes wake the hub at once.
const POLL_WITH_GATEWAYS: Duration = Duration::from_millis(25);
const POLL_WITHOUT: Duration = Duration::from_millis(250);

pub(crate) async fn watch(app: Arc<App>) {
    let (hub, mut published, mut failing) = (&app.feed, Instant::now(), false);
    let mut woken = true;
    loop {
        let before = hub.state.borrow().clone();
        match look(&app, before.as_ref()).await {
            Ok(state) => {
                let moved = before.is_none_or(|before| before.head != state.head);
                if moved || woken || published.elapsed() >= HEARTBEAT - 4 * POLL_WITH_GATEWAYS {
                    hub.state.send_replace(Some(state));
                    published = Instant::now();
                }
                failing = false;
            }
            Err(error) if !failing => {
                tracing::error!("cannot read the feed: {error}");
                failing = true;
            }
            Err(_) => {}
        }
        let pause = if hub.subscribers() > 0 && !failing { POLL_WITH_GATEWAYS } else { POLL_WITHOUT };
        match app.closing.run_until_cancelled(tokio::time::timeout(pause, hub.woken.notified())).await {
            Some(outcome) => woken = outcome.is_ok(),
            None => return,
        }
    }
}

async fn look(app: &App, before: Option<&State>) -> Result<State> {
    let mut head = Head::read(&app.db).await?;
    if let Some(same) = before.filter(|before| before.head == head) {
        return Ok(same.clone());
    }
    let mut before = before.filter(|before| before.head.epoch == head.epoch);
    if let Some(seen) = before
        && !head.follows(seen.head.seq, &seen.head.tag, &app.db).await?
    {
        (head, before) = (head.start_epoch(&app.db).await?, None);
    }

    let trust = match before.filter(|before| before.head.trust_version == head.trust_version) {
        Some(before) => before.trust.clone(),
        None => {
            let (keys, cas) = (app.keys.reload(app).await?, app.cas.reload(app).await?);
            line(&Message::Trust(Trust {
                keys: keys.published.jwks().cloned().collect(),
                devices: cas.published.clone(),
                opaque_key: Some(app.opaque_mark_key()),
            }))?
        }
    };
    let mut latest = None;
    if let Some(from) = before.map(|before| before.head.seq).filter(|_| app.feed.subscribers() > 0) {
        let (line, more) = revocations_after(app, from).await?;
        latest = more.is_none().then_some((from, line));
    }
    Ok(State { head, trust, latest })
}
