//! No change is missed: not under concurrency, not across reconnects, and not after a restore.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use futures_util::future::{join, join_all};
use gatepass_tokens::feed::Revocation;
use serde_json::json;

use super::log_out;
use crate::support::{Feed, Gateway, User, World, claims, eventually, in_time};

const WRITERS: usize = 8;
const ROUNDS: usize = 15;

/// Keeps the entry with the later `at`, as a gateway does.
fn merge(known: &mut BTreeMap<String, Revocation>, entries: Vec<Revocation>) {
    for entry in entries {
        if known.get(&entry.id).is_none_or(|held| held.at < entry.at) {
            known.insert(entry.id.clone(), entry);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn readers_that_keep_reconnecting_miss_nothing_that_two_replicas_commit() {
    let w = World::start().await;
    let replica = w.replica("").await;
    let (nodes, shared) = ([&*w, &replica], w.pair("gate").await);
    let (acknowledged, writing) = (RefCell::new(Vec::new()), Cell::new(WRITERS));

    let write = async |writer: usize| {
        let user = nodes[writer % 2].register("wallet", &format!("user{writer}@example.com")).await;
        for round in 0..ROUNDS {
            let node = nodes[(writer + round) % 2];
            let ended = log_out(node, &node.sign_in_again(&user).await).await;
            acknowledged.borrow_mut().push(ended);
            // Each change to this one subject moves its entry ahead, past where a reader may be.
            let status = if round % 2 == 0 { "suspended" } else { "active" };
            node.patch(&shared.path(), json!({ "status": status })).by(&w.wallet.admin).await.expect(200);
        }
        writing.set(writing.get() - 1);
    };
    let read = async |batches_per_connection: usize| {
        let (mut known, mut cursor) = (BTreeMap::new(), String::new());
        for connection in 0.. {
            let (last, due) = (writing.get() == 0, acknowledged.borrow().clone());
            let mut feed = Feed::open(nodes[connection % 2], &w.gateway, &cursor).await;
            for _ in 0..batches_per_connection {
                let batch = feed.batch().await;
                assert_eq!(batch.snapshot.is_some(), cursor.is_empty(), "a snapshot would hide what was missed");
                merge(&mut known, batch.revocations);
                cursor = batch.cursor;
                assert!(due.iter().all(|id| known.contains_key(id)), "called current without an earlier change");
                if writing.get() == 0 {
                    break;
                }
            }
            if last {
                break;
            }
        }
        known
    };
    let all = join(join_all((0..WRITERS).map(write)), join_all([1, 2, 7, usize::MAX].map(read)));
    let (_, readers) = in_time("the writers", all).await;

    let mut truth = BTreeMap::new();
    merge(&mut truth, Feed::open(&w, &w.gateway, "").await.batch().await.revocations);
    assert_eq!(truth.len(), WRITERS * ROUNDS + 1);
    assert_eq!(truth[&shared.id].blocked, w.get(&shared.path()).by(&w.wallet.admin).await["status"] == "suspended");
    for known in readers {
        assert_eq!(known, truth);
    }
}

#[tokio::test]
async fn a_restore_starts_a_new_epoch_and_gateways_keep_what_they_knew() {
    let mut w = World::start().await;
    let user = w.register("wallet", "user@example.com").await;
    let mut epoch = Feed::open(&w, &w.gateway, "").await.batch().await.snapshot;
    let mut sessions = Vec::new();
    for _ in 0..15 {
        sessions.push(w.sign_in_again(&user).await);
    }
    let mut gateway = Gateway::of(&w).await;

    // By the time that the gateway is back, the restored database is behind its cursor, level with it, or past it.
    for (since_restore, sessions) in [1, 2, 3].into_iter().zip(sessions.chunks(5)) {
        w.stop().await;
        w.site.db.back_up().await;
        w.restart("").await;
        let (forgotten, later) = (&sessions[..2], &sessions[2..2 + since_restore]);
        for session in forgotten {
            log_out(&w, session).await;
        }
        gateway.catch_up(&w).await;

        w.stop().await;
        w.site.db.restore().await;
        w.restart("").await;
        for session in later {
            log_out(&w, session).await;
        }
        let batch = gateway.catch_up(&w).await;
        assert!(batch.snapshot.is_some() && batch.snapshot != epoch, "{since_restore} changes since the restore");
        epoch = batch.snapshot.clone();
        let sent = |session: &User| batch.revocations.iter().any(|entry| claims(&session.token)["sid"] == entry.id);
        assert!(later.iter().all(sent) && !forgotten.iter().any(sent));
        for session in forgotten.iter().chain(later) {
            assert_eq!(gateway.on_token(&session.token), "revoked");
        }
        assert_eq!(gateway.on_token(&user.token), "allowed");
        assert_eq!(gateway.catch_up(&w).await.snapshot, None);
    }
}

#[tokio::test]
async fn an_open_stream_starts_over_when_the_database_goes_back_in_time_under_it() {
    let w = World::start().await;
    let user = w.register("wallet", "user@example.com").await;
    let kept = log_out(&w, &user).await;
    let head = w.sql("SELECT seq, tag FROM feed_head").await.remove(0);
    log_out(&w, &w.sign_in_again(&user).await).await;
    let mut feed = Feed::open(&w, &w.gateway, "").await;
    let before = feed.batch().await;

    // As a failover to a standby that lagged by one commit leaves it.
    let (seq, tag) = (&head[0], &head[1]);
    w.sql(&format!(
        "DELETE FROM revocations WHERE seq > {seq}; DELETE FROM feed_commits WHERE seq >= {seq};
         UPDATE feed_head SET seq = {seq}, tag = '{tag}'"
    ))
    .await;
    let after =
        eventually("a snapshot", async || Some(feed.batch().await).filter(|batch| batch.snapshot.is_some())).await;
    assert_ne!(after.snapshot, before.snapshot);
    assert_eq!(after.revocations.iter().map(|entry| &entry.id).collect::<Vec<_>>(), [&kept]);

    let next = log_out(&w, &w.sign_in_again(&user).await).await;
    assert_eq!(eventually("the next change", async || feed.batch().await.revocations.pop()).await.id, next);
}
