//! Delivering webhooks.

use axum::response::{IntoResponse, Redirect};
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::support::stand_in::StandIn;
use crate::support::steps::*;
use crate::support::{DAY, HOUR, MINUTE, World, eventually, in_time};

const CREATED: &[&str] = &["user.created"];

/// The newest delivery, once its attempt with this number has been answered or has failed.
async fn after_attempt(w: &World, webhook: &Webhook, attempt: u64, status: Value) -> Value {
    let over = |delivery: &Value| {
        let ended = delivery["status"] == "delivered" || delivery["last_error"].is_string();
        delivery["attempts"] == attempt && delivery["last_status"] == status && ended
    };
    eventually("an attempt", async || webhook.deliveries(w).await.into_iter().next().filter(over)).await
}

async fn replay(w: &World, delivery: &Value) -> crate::support::Reply {
    let path = format!("/v1/webhook-deliveries/{}/replay", delivery["delivery_id"].as_str().unwrap());
    w.post(&path, json!({})).by(&w.wallet.admin).await
}

#[tokio::test]
#[ignore = "needs Python"]
async fn each_event_reaches_its_subscribers_signed_as_a_standard_webhook() {
    let (w, endpoint) = (World::with(LOOPBACK).await, StandIn::answering(&[204]).await);
    let events = ["user.created", "user.identity_linked", "device.paired", "device.revoked"];
    let webhook = Webhook::add(&w, &format!("{}/hook?key=1", endpoint.url), &events).await;
    let narrow = Webhook::add(&w, &StandIn::answering(&[204]).await.url, &events[3..]).await;
    let transit = w.tenant("transit", json!({})).await;
    w.register("transit", EMAIL).await;

    let user = w.register("wallet", EMAIL).await;
    prove(&w, &user.token, "mobile", MOBILE).await.expect(200);
    assert!(w.delete(&pair_scanner(&w, &user.token).await).bearer(&user.token).await.status < 300);
    endpoint.request(4).await;
    for event in events {
        let sent = endpoint.received().into_iter().find(|sent| sent.json()["type"] == event).unwrap();
        assert_eq!((&*sent.line, sent.header("content-type")), ("POST /hook?key=1", "application/json"));
        assert_has(&sent.json()["data"], json!({ "user_id": user.id, "tenant_id": "wallet" }));
        assert!(sent.is_signed_by(&webhook.secret).await, "{sent:?}");
    }
    assert!(!endpoint.request(1).await.is_signed_by(&narrow.secret).await);
    let deliveries = webhook.deliveries(&w).await;
    assert_eq!((deliveries.len(), narrow.deliveries(&w).await.len()), (4, 1));

    let key = webhook.secret.strip_prefix("whsec_").unwrap();
    assert!(!w.site.db.dump().await.contains(key) && !read(&w, "/v1/webhooks").await.body.contains(key));
    let replay = format!("/v1/webhook-deliveries/{}/replay", deliveries[0]["delivery_id"].as_str().unwrap());
    for (method, path) in [
        ("GET", &webhook.path),
        ("PATCH", &webhook.path),
        ("DELETE", &webhook.path),
        ("GET", &format!("{}/deliveries", webhook.path)),
        ("POST", &format!("{}/regenerate", webhook.path)),
        ("POST", &replay),
    ] {
        w.request(method, path).by(&transit.admin).await.expect(404);
        w.request(method, path).by(&w.wallet.backend).await.expect(403);
    }
    w.delete(&webhook.path).by(&w.wallet.admin).await.expect(204);
    assert_eq!(w.sql("SELECT delivery_id FROM deliveries").await.len(), 1);
}

#[tokio::test]
#[ignore = "needs Python"]
async fn a_regenerated_secret_replaces_the_old_one_at_once_or_after_an_overlap() {
    let (w, endpoint) = (World::with(LOOPBACK).await, StandIn::answering(&[200]).await);
    let webhook = Webhook::add(&w, &endpoint.url, CREATED).await;
    let regenerate = async |body| {
        w.post(&format!("{}/regenerate", webhook.path), body).by(&w.wallet.admin).await.expect(200).text("secret")
    };
    let second = regenerate(json!({})).await;
    w.register("wallet", "first@example.com").await;
    let sent = endpoint.request(1).await;
    assert!(sent.is_signed_by(&second).await && !sent.is_signed_by(&webhook.secret).await);

    let third = regenerate(json!({ "overlap": 2 * MINUTE })).await;
    w.register("wallet", "second@example.com").await;
    let sent = endpoint.request(2).await;
    assert!(sent.is_signed_by(&third).await && sent.is_signed_by(&second).await);

    // Else the jump of the clock would look like a sender that died with the delivery.
    after_attempt(&w, &webhook, 1, json!(200)).await;
    w.advance(2 * MINUTE);
    w.register("wallet", "third@example.com").await;
    let sent = endpoint.request(3).await;
    assert!(sent.is_signed_by(&third).await && !sent.is_signed_by(&second).await);
}

#[tokio::test]
async fn a_delivery_is_retried_across_a_restart_and_can_be_replayed_once_it_has_failed() {
    let settings = format!("{LOOPBACK}\n[webhooks]\nretry_after = ['1h', '1d']");
    let (mut w, endpoint) = (World::with(&settings).await, StandIn::answering(&[500, 404, 429, 200]).await);
    let webhook = Webhook::add(&w, &endpoint.url, CREATED).await;
    w.register("wallet", EMAIL).await;
    assert_eq!(after_attempt(&w, &webhook, 1, json!(500)).await["status"], "pending");
    w.restart(&settings).await;
    w.advance(HOUR);
    after_attempt(&w, &webhook, 2, json!(404)).await;
    let gap = w.sql("SELECT (next_attempt_at - last_attempt_at) / 3600000 FROM deliveries").await;
    assert_eq!(gap.concat(), ["24"]);
    w.advance(DAY);
    let failed = after_attempt(&w, &webhook, 3, json!(429)).await;
    assert_has(&failed, json!({ "status": "failed", "next_attempt_at": null }));
    assert!(read(&w, &format!("{}/deliveries?status=pending", webhook.path)).await.items().is_empty());

    replay(&w, &failed).await.expect(202);
    assert_has(&after_attempt(&w, &webhook, 1, json!(200)).await, json!({ "status": "delivered", "last_error": null }));
    let sent = endpoint.received();
    assert_eq!(sent.len(), 4);
    assert!(sent.iter().all(|again| failed["delivery_id"] == again.header("webhook-id") && again.body == sent[0].body));
    assert_ne!(sent[0].header("webhook-timestamp"), sent[1].header("webhook-timestamp"));
}

#[tokio::test]
async fn a_user_is_not_created_unless_the_delivery_is_stored_too() {
    let w = World::with(LOOPBACK).await;
    let webhook = Webhook::for_users(&w).await;
    w.sql("ALTER TABLE deliveries RENAME TO out_of_reach").await;
    by_phone(&w, MOBILE).await.expect(500);
    w.sql("ALTER TABLE out_of_reach RENAME TO deliveries").await;
    assert!(details(&w, "user_created").await.is_empty());
    assert_eq!(by_phone(&w, MOBILE).await["is_new_user"], true);
    assert_eq!(webhook.told(&w, "user.created").await.len(), 1);
}

#[tokio::test]
async fn a_redirect_fails_and_410_disables_the_endpoint() {
    let w = World::with(&format!("{LOOPBACK}\n[webhooks]\nretry_after = ['1h']")).await;
    let (target, gone) = (StandIn::answering(&[200]).await, StandIn::answering(&[410, 200]).await);
    let location = target.url.clone();
    let moved = StandIn::start(move |_, _| Redirect::temporary(&location).into_response()).await;
    let (moved, webhook) = (Webhook::add(&w, &moved.url, CREATED).await, Webhook::add(&w, &gone.url, CREATED).await);
    w.register("wallet", EMAIL).await;
    assert_eq!(after_attempt(&w, &moved, 1, json!(307)).await["status"], "pending");
    assert!(target.received().is_empty());

    eventually("the disabling", async || (read(&w, &webhook.path).await["status"] == "disabled").then_some(())).await;
    w.register("wallet", "later@example.com").await;
    let deliveries = webhook.deliveries(&w).await;
    assert!(deliveries.len() == 1 && deliveries[0]["status"] == "failed", "{deliveries:?}");
    replay(&w, &deliveries[0]).await.refused(409, "disabled");
    w.patch(&webhook.path, json!({ "status": "active" })).by(&w.wallet.admin).await.expect(200);
    replay(&w, &deliveries[0]).await.expect(202);
    after_attempt(&w, &webhook, 1, json!(200)).await;
}

#[tokio::test]
async fn an_endpoint_that_hangs_delays_no_other_and_replicas_send_each_event_once() {
    let settings = format!("{LOOPBACK}\n[webhooks]\ntimeout = '60s'");
    let w = World::with(&settings).await;
    let replica = w.replica(&settings).await;
    let (silent, quick) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), StandIn::answering(&[200]).await);
    let hanging = Webhook::add(&w, &format!("http://{}", silent.local_addr().unwrap()), CREATED).await;
    let webhook = Webhook::add(&w, &quick.url, CREATED).await;
    w.register("wallet", EMAIL).await;
    let _held = in_time("the first attempt", silent.accept()).await.unwrap();

    let register = async |turn: u32| {
        let api = if turn.is_multiple_of(2) { &**w } else { &*replica };
        api.post("/v1/users", json!({ "username": format!("user{turn}") })).by(&w.wallet.backend).await
    };
    assert_eq!(count(&at_once(20, register).await, 201), 20);
    let delivered = format!("{}/deliveries?status=delivered", webhook.path);
    eventually("every delivery", async || (read(&w, &delivered).await.items().len() == 21).then_some(())).await;
    assert_eq!(quick.received().len(), 21);
    let waiting = hanging.deliveries(&w).await;
    assert!(waiting.iter().all(|delivery| delivery["status"] == "pending" && delivery["last_error"].is_null()));
}

#[tokio::test]
async fn a_tenants_url_reaches_a_private_address_only_if_the_operator_allows_it() {
    let retries = "[webhooks]\nretry_after = []";
    let (mut w, endpoint) = (World::with(&format!("{LOOPBACK}\n{retries}")).await, StandIn::answering(&[200]).await);
    let port = endpoint.url.rsplit_once(':').unwrap().1;
    let by_address = Webhook::add(&w, &endpoint.url, CREATED).await;
    let by_name = Webhook::add(&w, &format!("http://localhost:{port}"), CREATED).await;
    w.register("wallet", EMAIL).await;
    for webhook in [&by_address, &by_name] {
        after_attempt(&w, webhook, 1, json!(200)).await;
    }

    // Both are stored already, so only the check at the time of connecting stands in their way.
    w.restart(retries).await;
    w.register("wallet", "later@example.com").await;
    for (webhook, subject) in [(&by_address, "the URL"), (&by_name, "the host name")] {
        let error = after_attempt(&w, webhook, 1, Value::Null).await["last_error"].to_string();
        assert!(error.contains(&format!("{subject} leads to a private address")), "{error}");
    }
    assert_eq!(endpoint.received().len(), 2);

    let hosts = ["127.0.0.1", "localhost", "LOCALHOST.", "127.1", "2130706433", "0x7f.0.0.1", "[::ffff:127.0.0.1]"];
    let urls = hosts.map(|host| (format!("http://{host}:{port}"), "private address"));
    let others =
        [(format!("ftp://127.0.0.1:{port}"), "https://"), (format!("http://a:b@127.0.0.1:{port}"), "password")];
    for (url, why) in urls.into_iter().chain(others) {
        w.post("/v1/webhooks", json!({ "url": url, "events": CREATED })).by(&w.wallet.admin).await.refused(400, why);
        w.patch(&by_name.path, json!({ "url": url })).by(&w.wallet.admin).await.refused(400, why);
    }
    w.patch(&by_name.path, json!({ "status": "disabled" })).by(&w.wallet.admin).await.expect(200);
}
