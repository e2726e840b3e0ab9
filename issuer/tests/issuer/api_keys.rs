//! API keys: what they stand for, and what ends them.

use gatepass_tokens::{AccessClaims, OpaqueMark, Timestamp};
use serde_json::{Value, json};

use crate::rights::steps::admin;
use crate::sessions::races::minted_during;
use crate::support::steps::{assert_has, at_once, count, details, introspect, merged, read};
use crate::support::{Credentials, DAY, Feed, HOUR, Reply, World};

const THUMBPRINT: &str = "ungWv48Bz-pBQUDeXa4iI7ADYaOWF3qctBD_YfIAFa0";

/// A key of a new client of `wallet`.
struct Key {
    client: Credentials,
    client_path: String,
    path: String,
    id: String,
    secret: String,
}

async fn ask(w: &World, client: &Credentials, body: Value) -> Reply {
    admin(w, "POST", &format!("/v1/clients/{}/keys", client.id), body).await
}

impl Key {
    async fn new(w: &World, settings: Value, body: Value) -> Self {
        let client = w.client("wallet", merged(json!({ "name": "Bank", "scopes": ["read", "write"] }), settings)).await;
        let (made, client_path) = (ask(w, &client, body).await.expect(201), format!("/v1/clients/{}", client.id));
        let id = made.text("key_id");
        Self { path: format!("{client_path}/keys/{id}"), client, client_path, id, secret: made.text("key") }
    }

    async fn plain(w: &World) -> Self {
        Self::new(w, json!({}), json!({})).await
    }

    /// What a gateway is told.
    async fn answer(&self, w: &World) -> Value {
        introspect(w, &w.gateway, &self.secret).await
    }
}

/// Whether the feed refuses an answer that a gateway holds, for as long as that answer lasts.
async fn is_withdrawn(w: &World, answer: &Value) -> bool {
    let claims: AccessClaims = serde_json::from_value(answer.clone()).unwrap();
    let revocations = Feed::open(w, &w.gateway, "").await.batch().await.revocations;
    revocations.iter().any(|entry| {
        claims.subjects().any(|(subject, id)| (subject, &*id) == (entry.subject, &entry.id))
            && (entry.blocked || claims.iat_ms <= entry.at.millis())
            && claims.exp <= entry.expires_at.seconds()
    })
}

#[tokio::test]
async fn a_key_is_shown_once_and_stands_for_its_client() {
    let w = World::start().await;
    let settings = json!({ "audience": "api", "scopes": [], "allowed_addresses": ["10.0.0.0/8"] });
    let key = Key::new(&w, settings, json!({ "name": " Production " })).await;
    assert!(OpaqueMark::could_be_on(key.secret.as_bytes()));
    let expected = json!({
        "active": true, "token_use": "access", "tenant_id": "wallet", "client_id": key.client.id, "jti": key.id,
        "aud": "api", "allowed_addresses": ["10.0.0.0/8"],
    });
    assert_has(&key.answer(&w).await, expected);
    let outsider = w.tenant("transit", json!({})).await.backend;
    assert_eq!(introspect(&w, &outsider, &key.secret).await, json!({ "active": false }));

    let keys = format!("{}/keys", key.client_path);
    let listed = read(&w, &format!("{keys}?search=prod")).await;
    let shown = json!({ "key_id": key.id, "name": "Production", "status": "active", "expires_at": null });
    assert_has(&listed.items()[0], merged(shown, json!({ "created_by": w.wallet.admin.id })));
    assert!(read(&w, &format!("{keys}?search=test")).await.items().is_empty());
    assert!(!(listed.body + &w.site.db.dump().await).contains(&key.secret[3..]));
    assert_eq!(details(&w, "client.key_created").await[0]["key_id"], key.id);
}

#[tokio::test]
async fn a_key_opens_nothing_at_the_issuer() {
    let w = World::start().await;
    let key = Key::new(&w, json!({ "scopes": ["admin"] }), json!({})).await;
    for path in ["/v1/clients", "/v1/users", "/v1/feed", "/userinfo"] {
        w.get(path).bearer(&key.secret).await.refused(401, "only at gateways");
    }
    w.form("/oauth2/introspect", &[("token", &key.secret)]).bearer(&key.secret).await.expect(401);
    w.ask_token(&Credentials { secret: key.secret.clone(), ..key.client }).await.expect(401);
}

#[tokio::test]
async fn a_key_lasts_until_its_expiry_and_an_answer_a_day_at_most() {
    let w = World::start().await;
    w.change_tenant("wallet", json!({ "access_token_ttl": 30 * DAY })).await;
    let end = w.site.clock.now().seconds() + HOUR as i64;
    let expiring = Key::new(&w, json!({}), json!({ "expires_at": Timestamp::from_seconds(end) })).await;
    let lasting = Key::plain(&w).await;
    assert_eq!(expiring.answer(&w).await["exp"], end);
    w.advance(HOUR);
    assert_eq!(expiring.answer(&w).await, json!({ "active": false, "reason": "expired" }));
    assert_eq!(read(&w, &format!("{}/keys", expiring.client_path)).await.items()[0]["status"], "expired");

    w.advance(40 * DAY);
    w.sweep().await;
    let ahead = lasting.answer(&w).await["exp"].as_i64().unwrap() - w.site.clock.now().seconds();
    assert!((HOUR as i64..=DAY as i64).contains(&ahead), "{ahead}");

    let brief =
        w.tenant("brief", json!({ "access_token_ttl": 60, "client_token_ttl": 90, "device_token_ttl": 60 })).await;
    let made = w.post(&format!("/v1/clients/{}/keys", brief.backend.id), json!({})).by(&brief.admin).await;
    let answer = introspect(&w, &w.gateway, &made.text("key")).await;
    assert!(answer["exp"].as_i64().unwrap() <= w.site.clock.now().seconds() + 90, "{answer}");
}

#[tokio::test]
async fn whatever_ends_a_key_reaches_gateways_and_outlasts_the_feed() {
    let w = World::start().await;
    let mut ended = Vec::new();
    for how in ["key", "rfc 7009", "client", "grant", "certificate", "binding", "tenant"] {
        // A disabled tenant would hide the return of the other keys.
        if how == "tenant" {
            assert_all_stay_ended(&w, &std::mem::take(&mut ended)).await;
        }
        let key = Key::plain(&w).await;
        let held = key.answer(&w).await;
        assert!(!is_withdrawn(&w, &held).await, "{how}");
        let change = async |settings: Value| admin(&w, "PATCH", &key.client_path, settings).await;
        let reply = match how {
            "key" => admin(&w, "DELETE", &key.path, json!({})).await,
            "client" => admin(&w, "DELETE", &key.client_path, json!({})).await,
            "grant" => change(json!({ "grant_types": ["password"] })).await,
            "certificate" => change(json!({ "certificates": [THUMBPRINT] })).await,
            "binding" => change(json!({ "certificate_bound_tokens": true })).await,
            "tenant" => w.patch("/v1/tenants/wallet", json!({ "status": "disabled" })).by(&w.platform).await,
            _ => w.form("/oauth2/revoke", &[("token", &key.secret)]).basic(&key.client.id, &key.client.secret).await,
        };
        assert!(reply.status < 300 && is_withdrawn(&w, &held).await, "{how}: {reply:?}");
        ended.push((how, key));
    }
    assert_all_stay_ended(&w, &ended).await;
    assert_eq!(details(&w, "client.key_revoked").await.len(), 2);

    w.change_tenant("wallet", json!({ "status": "active" })).await;
    assert!(!is_withdrawn(&w, &ended[0].1.answer(&w).await).await);
}

async fn assert_all_stay_ended(w: &World, keys: &[(&str, Key)]) {
    for wait in [0, 40 * DAY] {
        w.advance(wait);
        w.sweep().await;
        for (how, key) in keys {
            assert_eq!(key.answer(w).await, json!({ "active": false, "reason": "revoked" }), "{how} after {wait}");
        }
    }
    assert!(w.sql("SELECT id FROM revocations WHERE subject <> 'key'").await.is_empty());
}

#[tokio::test]
async fn only_its_own_client_revokes_a_key_and_the_others_stay() {
    let w = World::start().await;
    let (key, stranger) = (Key::plain(&w).await, Key::plain(&w).await);
    let sibling = ask(&w, &key.client, json!({})).await.text("key");
    let revoke = || w.form("/oauth2/revoke", &[("token", &key.secret)]);
    revoke().await.refused(401, "must give its client_id");
    revoke().basic(&stranger.client.id, &stranger.client.secret).await.refused(400, "another client");
    admin(&w, "DELETE", &format!("{}/keys/{}", stranger.client_path, key.id), json!({})).await.expect(404);
    admin(&w, "POST", &format!("{}/regenerate", key.client_path), json!({})).await.expect(200);
    assert!(!is_withdrawn(&w, &key.answer(&w).await).await);

    admin(&w, "DELETE", &key.path, json!({})).await.expect(204);
    admin(&w, "DELETE", &key.path, json!({})).await.refused(404, "no such API key");
    assert!(!is_withdrawn(&w, &introspect(&w, &w.gateway, &sibling).await).await);
}

#[tokio::test]
async fn a_key_follows_its_client_and_no_answer_keeps_what_the_client_loses_meanwhile() {
    let w = World::start().await;
    for (change, claim, value) in [
        (json!({ "scopes": ["read"] }), "scope", json!("read")),
        (json!({ "allowed_addresses": ["10.0.0.0/8"] }), "allowed_addresses", json!(["10.0.0.0/8"])),
        (json!({ "audience": "api", "scopes": [] }), "aud", json!("api")),
    ] {
        let key = Key::plain(&w).await;
        let narrow = async { drop(admin(&w, "PATCH", &key.client_path, change).await.expect(200)) };
        let ask = async || {
            let reply = w.form("/oauth2/introspect", &[("token", &key.secret)]).basic(&w.gateway.id, &w.gateway.secret);
            let reply = reply.await;
            Reply { json: json!({ "access_token": reply.body }), ..reply }
        };
        let answers = minted_during(narrow, ask).await;
        let answers = answers.iter().map(|text| serde_json::from_str::<Value>(text).unwrap());
        let outdated: Vec<_> = answers.filter(|answer| answer["active"] == true && answer[claim] != value).collect();
        let latest = outdated.iter().max_by_key(|answer| answer["iat_ms"].as_i64()).unwrap();
        assert!(is_withdrawn(&w, latest).await, "{latest}");
        let fresh = key.answer(&w).await;
        assert!(fresh[claim] == value && !is_withdrawn(&w, &fresh).await, "{fresh}");
    }
}

#[tokio::test]
async fn a_key_is_refused_for_a_bad_request_an_unfit_client_or_past_the_limit() {
    let w = World::start().await;
    for (body, why) in [
        (json!({ "expires_at": "2020-01-01T00:00:00Z" }), "expires_at: must be in the future"),
        (json!({ "name": "x".repeat(121) }), "name: is longer"),
        (json!({ "expires": 60 }), "unknown field"),
    ] {
        ask(&w, &w.wallet.backend, body).await.refused(400, why);
    }
    for (settings, why) in [
        (json!({ "public": true, "grant_types": ["otp"] }), "client_credentials"),
        (json!({ "certificates": [THUMBPRINT] }), "certificate"),
    ] {
        let client = w.client("wallet", merged(json!({ "name": "App" }), settings)).await;
        ask(&w, &client, json!({})).await.refused(409, why);
    }
    let replies = at_once(24, |_| ask(&w, &w.wallet.backend, json!({}))).await;
    assert_eq!((count(&replies, 201), count(&replies, 409)), (20, 4));
    admin(&w, "DELETE", &format!("/v1/clients/{}", w.wallet.backend.id), json!({})).await.expect(200);
    ask(&w, &w.wallet.backend, json!({})).await.refused(409, "revoked");
}

#[tokio::test]
async fn a_client_that_the_settings_file_takes_over_loses_its_keys() {
    let mut w = World::start().await;
    let key = Key::new(&w, json!({ "client_id": "bank" }), json!({})).await;
    let declared = "[[clients]]\nclient_id = 'bank'\ntenant_id = 'wallet'\nclient_secret = 'the secret of the bank'\n\
                    grant_types = ['client_credentials']";
    w.restart(declared).await;
    ask(&w, &key.client, json!({})).await.refused(409, "settings file");
    w.restart("").await;
    assert_eq!(key.answer(&w).await["active"], false);
}
