//! The overview, and the list of connected gateways.

use serde_json::{Value, json};

use crate::support::stand_in::StandIn;
use crate::support::steps::{LOOPBACK, Webhook, by_password};
use crate::support::{Api, DAY, Feed, World, eventually};

#[tokio::test]
async fn the_overview_counts_its_own_tenants_sign_ins_late_devices_and_failing_webhooks() {
    let w = World::with(LOOPBACK).await;
    let transit = w.tenant("transit", json!({})).await;
    let read = async || w.get("/v1/overview?days=3").by(&w.wallet.admin).await.expect(200);
    let empty = read().await;
    assert_eq!(["has_users", "has_devices", "has_webhooks"].map(|field| &empty[field]), [false; 3]);
    w.get("/v1/overview?days=91").by(&w.wallet.admin).await.refused(400, "days");
    w.get("/v1/overview").by(&w.wallet.backend).await.expect(403);

    w.advance(DAY - w.site.clock.now().seconds() as u64 % DAY);
    let (broken, working) = (StandIn::answering(&[500]).await, StandIn::answering(&[200]).await);
    Webhook::add(&w, &broken.url, &["user.created"]).await;
    let working = Webhook::add(&w, &working.url, &["user.created"]).await;
    let user = w.register("wallet", "name@example.com").await;
    w.sign_in_again(&user).await;
    w.advance(DAY);
    by_password(&w, &user.email, "not the password").await.expect(401);
    let now = read().await;
    let days = now["sign_ins"].as_array().unwrap();
    let counts: Value = days.iter().map(|day| json!([day["succeeded"], day["failed"]])).collect();
    assert_eq!(counts, json!([[0, 0], [2, 0], [0, 1]]));
    assert_eq!(days[2]["day"], w.site.clock.now().to_string()[..10]);

    eventually("a delivery", async || (working.deliveries(&w).await[0]["status"] == "delivered").then_some(())).await;
    let failing = eventually("a failure", async || read().await["failing_webhooks"].get(0).cloned()).await;
    assert!(failing["url"].as_str().unwrap().starts_with(&broken.url) && failing["last_status"] == 500, "{failing}");
    assert!(read().await["failing_webhooks"].get(1).is_none());

    let ttl = json!({ "pos": 8 * DAY, "gate": 8 * DAY, "kiosk": 8 * DAY });
    w.change_tenant("wallet", json!({ "certificate_ttl": ttl })).await;
    let (_late, revoked) = (w.pair("pos").await, w.pair("gate").await);
    w.delete(&revoked.path()).by(&w.wallet.admin).await;
    assert_eq!(read().await["expiring_devices"], json!([]));
    w.advance(7 * DAY);
    w.pair("kiosk").await;
    let now = read().await;
    let late: Vec<_> = now["expiring_devices"].as_array().unwrap().iter().map(|late| &late["device_type"]).collect();
    assert_eq!(late, ["pos"]);
    assert_eq!(["has_users", "has_devices", "has_webhooks"].map(|field| &now[field]), [true; 3]);

    let other = w.get("/v1/overview").by(&transit.admin).await;
    assert!(other["sign_ins"].as_array().unwrap().iter().all(|day| day["succeeded"] == 0 && day["failed"] == 0));
    assert_eq!([&other["expiring_devices"], &other["failing_webhooks"]], [&json!([]); 2]);
}

#[tokio::test]
async fn a_gateway_is_listed_on_every_replica_while_it_is_connected() {
    let w = World::start().await;
    let replica = w.replica("").await;
    let listed = async |api: &Api| api.get("/v1/gateways").by(&w.platform).await.expect(200).items();
    assert!(listed(&w).await.is_empty());
    w.get("/v1/gateways").by(&w.wallet.admin).await.expect(403);
    w.get("/v1/gateways").by(&w.gateway).await.expect(403);

    let mut feed = Feed::open(&w, &w.gateway, "").await;
    feed.batch().await;
    let user = w.register("wallet", "name@example.com").await;
    w.post("/v1/auth/logout", json!({})).bearer(&user.token).await;
    while feed.batch().await.revocations.is_empty() {}
    let current = |gateway: &Value| gateway["behind"] == 0 && gateway["sent_at"].is_string();
    let here = eventually("it is current", async || listed(&w).await.pop().filter(current)).await;
    assert_eq!([&here["client_id"], &here["address"]], [&w.gateway.id, "127.0.0.1"]);
    let there = eventually("the replica hears of it", async || listed(&replica).await.pop()).await;
    assert_eq!(there["gateway_id"], here["gateway_id"]);

    drop(feed);
    eventually("it is gone", async || listed(&w).await.is_empty().then_some(())).await;
    eventually("the replica forgets it", async || {
        w.advance(11);
        listed(&replica).await.is_empty().then_some(())
    })
    .await;
}
