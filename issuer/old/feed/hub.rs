//! Watches the head of the feed for this replica, so that a thousand gateways cost the database what one does.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Bytes;
use gatepass_tokens::Timestamp;
use gatepass_tokens::feed::{HEARTBEAT, Message, Revocation, Subject, Trust};
use serde::Deserialize;
use tokio::sync::{Notify, watch};

use crate::app::App;
use crate::db::{Db, sql};
use crate::error::Result;
use crate::secrets::new_id;

/// How soon another replica's change is seen. This replica's own changes wake the hub at once.
const POLL_WITH_GATEWAYS: Duration = Duration::from_millis(25);
const POLL_WITHOUT: Duration = Duration::from_millis(250);
pub(super) const PAGE: u32 = 1000;

pub(crate) struct Hub {
    state: watch::Sender<Option<State>>,
    woken: Notify,
    pub(super) gateways: super::gateways::Connected,
}

/// Published after each change, and between changes as a heartbeat. Only a database that answers causes one.
#[derive(Clone)]
pub(super) struct State {
    pub(super) head: Head,
    /// The `Trust` message, encoded.
    pub(super) trust: Bytes,
    /// All revocations after this `seq` up to the head, encoded, if they fit in a page.
    pub(super) latest: Option<(i64, Bytes)>,
}

#[derive(Clone, PartialEq, Deserialize)]
pub(super) struct Head {
    pub(super) epoch: String,
    pub(super) seq: i64,
    tag: String,
    trust_version: i64,
}

impl Hub {
    pub(crate) async fn open(db: &Db) -> Result<Self> {
        sql!("INSERT INTO feed_head VALUES (1, $1, 0, $2, 0) ON CONFLICT DO NOTHING", new_id(""), new_id(""))
            .run(db)
            .await?;
        Ok(Self { state: watch::Sender::new(None), woken: Notify::new(), gateways: Default::default() })
    }

    pub(crate) fn wake(&self) {
        self.woken.notify_one();
    }

    /// The receiver's first change comes from a fresh look at the database.
    pub(super) fn subscribe(&self) -> watch::Receiver<Option<State>> {
        let receiver = self.state.subscribe();
        self.wake();
        receiver
    }

    pub(crate) fn subscribers(&self) -> usize {
        self.state.receiver_count()
    }
}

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
                opaque_key: Some(crate::oauth::opaque::mark_key(app)),
            }))?
        }
    };
    let mut latest = None;
    if let Some(from) = before.map(|before| before.head.seq).filter(|_| app.feed.subscribers() > 0) {
        let page = Revocations::after(from, app.clock.now(), &app.db).await?;
        latest = page.last.is_none().then_some((from, page.line));
    }
    Ok(State { head, trust, latest })
}

impl Head {
    pub(super) async fn read(db: &Db) -> Result<Self> {
        sql!("SELECT * FROM feed_head").one(db).await
    }

    pub(super) fn cursor(&self) -> String {
        format!("{}.{}.{}", self.epoch, self.seq, self.tag)
    }

    /// Where a cursor stands, unless it is no part of this database's history.
    ///
    /// A cursor of this epoch that the history lacks shows that the database was restored, and starts a new epoch.
    pub(super) async fn resume(cursor: &str, db: &Db) -> Result<Option<i64>> {
        let head = Self::read(db).await?;
        let [epoch, seq, tag] = cursor.split('.').collect::<Vec<_>>()[..] else { return Ok(None) };
        let Some(seq) = seq.parse().ok().filter(|_| epoch == head.epoch) else { return Ok(None) };
        if head.follows(seq, tag, db).await? {
            return Ok(Some(seq));
        }
        let swept =
            !sql!("SELECT seq FROM feed_commits WHERE seq <= $1 LIMIT 1", seq).exists(db).await? && seq < head.seq;
        if !swept {
            head.start_epoch(db).await?;
        }
        Ok(None)
    }

    async fn follows(&self, seq: i64, tag: &str, db: &Db) -> Result<bool> {
        if seq == self.seq {
            return Ok(tag == self.tag);
        }
        sql!("SELECT seq FROM feed_commits WHERE seq = $1 AND tag = $2", seq, tag).exists(db).await
    }

    async fn start_epoch(&self, db: &Db) -> Result<Self> {
        if sql!("UPDATE feed_head SET epoch = $2 WHERE epoch = $1", self.epoch, new_id("")).run(db).await? == 1 {
            tracing::warn!("the database has gone back in time, as after a restore; the feed starts a new epoch");
        }
        Self::read(db).await
    }
}

/// One page of unexpired revocations.
pub(super) struct Revocations {
    /// Empty if there are none.
    pub(super) line: Bytes,
    /// The last `seq` of a full page, after which there may be more.
    pub(super) last: Option<i64>,
}

impl Revocations {
    /// There is no upper bound: a later change to a subject moves its row ahead, and the row must still be sent.
    pub(super) async fn after(seq: i64, now: Timestamp, db: &Db) -> Result<Self> {
        let query = sql!(
            "SELECT seq, subject, id, at, blocked, expires_at FROM revocations WHERE seq > $1 ORDER BY seq LIMIT $2",
            seq,
            PAGE,
        );
        let rows: Vec<(i64, Subject, String, Timestamp, bool, Timestamp)> = query.all(db).await?;
        let last = rows.last().map(|row| row.0).filter(|_| rows.len() == PAGE as usize);
        let items = rows.into_iter().map(|(_, subject, id, at, blocked, expires_at)| Revocation {
            subject,
            id,
            at,
            blocked,
            expires_at,
        });
        let items: Vec<_> = items.filter(|item| item.expires_at > now).collect();
        Ok(Self { line: if items.is_empty() { Bytes::new() } else { line(&Message::Revocations { items })? }, last })
    }
}

pub(super) fn line(message: &Message) -> Result<Bytes> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    Ok(line.into())
}
