//! Token exchange (RFC 8693), and the upstreams that it rests on.

use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::{introspect, partner};
use crate::rights::steps::{admin, events};
use crate::sessions::races::minted_during;
use crate::support::stand_in::{StandIn, reply};
use crate::support::steps::{LOOPBACK, assert_has, me, merged, read, reasons};
use crate::support::{Credentials, Gateway, Reply, World};

pub(super) const THEIRS: &str = "a-token-of-the-upstream";
pub(super) const SECRET: &str = "our-secret-at-the-upstream";
const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";

/// An upstream of `wallet` whose answer the test sets, and a client that may exchange.
pub(super) struct Upstream {
    pub(super) server: StandIn,
    pub(super) path: String,
    client: Credentials,
    answer: Arc<Mutex<(u16, Value)>>,
}

impl Upstream {
    /// Its name is its strategy's. The server's URL is put in `url_field`.
    pub(super) async fn add(w: &World, strategy: &str, url_field: &str, mut settings: Value) -> Self {
        let answer = Arc::new(Mutex::new((200, json!({ "active": true, "sub": "u-17" }))));
        let set = answer.clone();
        let server = StandIn::start(move |_, _| {
            let (status, body) = set.lock().unwrap().clone();
            reply(status, body)
        });
        let server = server.await;
        settings[url_field] = server.url.as_str().into();
        let body = json!({ "name": strategy, "strategy": strategy, "settings": settings, "secret": SECRET });
        let id = admin(w, "POST", "/v1/upstreams", body).await.expect(201).text("upstream_id");
        let client = partner(w, json!({ "external": false, "grant_types": ["token_exchange", "refresh_token"] })).await;
        Self { server, path: format!("/v1/upstreams/{id}"), client, answer }
    }

    pub(super) fn answers(&self, status: u16, body: Value) {
        *self.answer.lock().unwrap() = (status, body);
    }

    /// A good exchange of [`THEIRS`], with `fields` laid over it.
    pub(super) async fn exchange(&self, w: &World, fields: Value) -> Reply {
        let usual = json!({
            "grant_type": "urn:ietf:params:oauth:grant-type:token-exchange",
            "client_id": self.client.id,
            "client_secret": self.client.secret,
            "subject_token": THEIRS,
            "subject_token_type": ACCESS_TOKEN,
        });
        w.post("/oauth2/token", merged(usual, fields)).await
    }

    pub(super) async fn token(&self, w: &World) -> String {
        self.exchange(w, json!({})).await.expect(200).text("access_token")
    }
}

pub(super) async fn is_active(w: &World, token: &str) -> bool {
    introspect(w, &w.gateway, token).await.expect(200)["active"] == true
}

async fn session_check(w: &World) -> Upstream {
    Upstream::add(w, "session_check", "url", json!({})).await
}

#[tokio::test]
async fn an_exchange_gives_an_opaque_token_whose_mapping_is_stored_encrypted() {
    let w = World::with(LOOPBACK).await;
    let upstream = session_check(&w).await;
    let tokens = upstream.exchange(&w, json!({})).await.expect(200);
    assert_has(&tokens.json, json!({ "issued_token_type": ACCESS_TOKEN, "is_new_user": true, "scope": "read" }));
    let (token, user_id) = (tokens.text("access_token"), tokens.text("user_id"));
    assert!(!token.contains('.') && tokens["refresh_token"].is_null(), "{tokens:?}");
    assert_has(&introspect(&w, &w.gateway, &token).await.json, json!({ "active": true, "sub": user_id, "role": [] }));
    let shown = [w.site.db.dump().await, read(&w, &upstream.path).await.body].concat();
    assert!([THEIRS, SECRET, &token].iter().all(|secret| !shown.contains(secret)));
    w.delete("/v1/users/me").bearer(&token).await.refused(403, "recent sign-in");

    let again = upstream.exchange(&w, json!({})).await;
    assert_has(&again.json, json!({ "user_id": user_id, "is_new_user": false }));
    upstream.answers(200, json!({ "sub": "u-18" }));
    let other = upstream.exchange(&w, json!({})).await;
    assert_ne!(other["user_id"], user_id);
    let moved = format!(
        "UPDATE opaque_tokens SET upstream_session = (SELECT upstream_session FROM opaque_tokens WHERE user_id = '{}')",
        other.text("user_id")
    );
    w.sql(&moved).await;
    assert_eq!(introspect(&w, &w.gateway, &token).await.status, 500, "a mapping opens only for its own token");
    assert!(is_active(&w, &other.text("access_token")).await);

    admin(&w, "PATCH", &format!("/v1/users/{}", other.text("user_id")), json!({ "status": "suspended" }))
        .await
        .expect(200);
    assert!(!is_active(&w, &other.text("access_token")).await);
    upstream.exchange(&w, json!({})).await.refused(400, "invalid_grant");
}

#[tokio::test]
async fn our_token_ends_for_good_with_the_upstreams_session_but_outlasts_its_outage() {
    let w = World::with(LOOPBACK).await;
    let (upstream, mut gateway) = (session_check(&w).await, Gateway::of(&w).await);
    let (token, good) = (upstream.token(&w).await, json!({ "sub": "u-17" }));
    upstream.answers(500, json!({}));
    for reply in
        [introspect(&w, &w.gateway, &token).await, me(&w, &token).await, upstream.exchange(&w, json!({})).await]
    {
        reply.refused(503, "the upstream cannot be asked");
    }
    for (status, ended) in [(401, good.clone()), (200, json!({ "sub": "someone else" }))] {
        upstream.answers(200, good.clone());
        let token = if status == 401 { token.clone() } else { upstream.token(&w).await };
        me(&w, &token).await.expect(200);
        upstream.answers(status, ended);
        me(&w, &token).await.refused(401, "upstream session has ended");
        assert_eq!(gateway.catch_up(&w).await.revocations.len(), 1);

        upstream.answers(200, good.clone());
        let asked = upstream.server.received().len();
        assert!(!is_active(&w, &token).await);
        assert_eq!(upstream.server.received().len(), asked);
    }
    assert_eq!(reasons(&w, "token_revoked").await, ["upstream_session_ended"; 2]);
}

#[tokio::test]
async fn a_bad_exchange_is_refused_before_any_upstream_sees_the_token() {
    let w = World::with(LOOPBACK).await;
    let upstream = session_check(&w).await;
    let foreign = json!({ "name": "Theirs", "grant_types": ["token_exchange"] });
    let foreign = w.client(&w.tenant("transit", json!({})).await.id, foreign).await;
    let of = |client: &Credentials| json!({ "client_id": client.id, "client_secret": client.secret });
    for (fields, status, why) in [
        (json!({ "client_id": null, "client_secret": null }), 401, "invalid_client"),
        (json!({ "client_secret": "wrong" }), 401, "invalid_client"),
        (of(&w.wallet.backend), 400, "unauthorized_client"),
        (of(&foreign), 400, "no such upstream"),
        (json!({ "upstream": "other" }), 400, "no such upstream"),
        (json!({ "scope": "admin" }), 400, "invalid_scope"),
        (json!({ "audience": "api" }), 400, "invalid_target"),
        (json!({ "subject_token": "x".repeat(16_385) }), 400, "16 KiB"),
        (json!({ "subject_token_type": "urn:ietf:params:oauth:token-type:id_token" }), 400, "subject_token_type"),
        (json!({ "requested_token_type": "urn:ietf:params:oauth:token-type:jwt" }), 400, "requested_token_type"),
        (json!({ "actor_token": "x" }), 400, "delegation"),
    ] {
        upstream.exchange(&w, fields).await.refused(status, why);
    }
    let second = Upstream::add(&w, "introspection", "url", json!({ "client_id": "ours" })).await;
    upstream.exchange(&w, json!({})).await.refused(400, "the tenant has several");
    let there = upstream.exchange(&w, json!({ "upstream": "introspection" })).await.text("user_id");
    assert_eq!([upstream.server.received().len(), second.server.received().len()], [0, 1]);
    let here = upstream.exchange(&w, json!({ "upstream": "session_check" })).await.text("user_id");
    assert_ne!(here, there, "each upstream has its own users");
}

#[tokio::test]
async fn changing_disabling_or_removing_an_upstream_ends_its_tokens() {
    let w = World::with(LOOPBACK).await;
    let (upstream, mut gateway) = (session_check(&w).await, Gateway::of(&w).await);
    let kept = upstream.token(&w).await;
    admin(&w, "PATCH", &upstream.path, json!({ "name": "broker", "secret": "new" })).await.expect(200);
    assert!(is_active(&w, &kept).await);
    for (method, body, ended) in [
        ("PATCH", json!({ "settings": { "header": "x-session" } }), 2),
        ("PATCH", json!({ "enabled": false }), 1),
        ("DELETE", json!({}), 1),
    ] {
        admin(&w, "PATCH", &upstream.path, json!({ "enabled": true })).await.expect(200);
        let token = upstream.token(&w).await;
        admin(&w, method, &upstream.path, body.clone()).await;
        assert_eq!(gateway.catch_up(&w).await.revocations.len(), ended, "{method} {body}");
        assert!(!is_active(&w, &token).await);
        if ended == 1 {
            upstream.exchange(&w, json!({})).await.refused(400, "no such upstream");
        }
    }
    assert!(w.sql("SELECT jti FROM opaque_tokens").await.is_empty());
    assert_eq!(events(&w, "wallet", "upstream.").await, format!("created {}deleted", "updated ".repeat(6)));
}

#[tokio::test]
async fn an_upstream_with_bad_settings_or_a_private_address_is_refused() {
    let w = World::with(LOOPBACK).await;
    let url = session_check(&w).await.server.url;
    let usual = json!({ "name": "other", "strategy": "session_check", "settings": { "url": url } });
    for (fields, status, why) in [
        (json!({ "name": "session_check" }), 409, "another upstream"),
        (json!({ "strategy": "saml" }), 400, "strategy"),
        (json!({ "strategy": "introspection" }), 400, "secret: is required"),
        (json!({ "strategy": "introspection", "secret": SECRET }), 400, "settings.client_id"),
        (json!({ "strategy": "jwt", "settings": { "issuer": url, "jwks_url": url } }), 400, "settings.audience"),
        (json!({ "settings": {} }), 400, "settings.url"),
        (json!({ "settings": { "url": url, "header": "two words" } }), 400, "settings.header"),
        (json!({ "settings": { "url": url, "heder": "x" } }), 400, "heder"),
    ] {
        admin(&w, "POST", "/v1/upstreams", merged(usual.clone(), fields)).await.refused(status, why);
    }
    let guarded = w.replica("").await;
    guarded.post("/v1/upstreams", usual).by(&w.wallet.admin).await.refused(400, "settings.url");
}

#[tokio::test]
async fn no_exchange_in_progress_outlives_the_disabling_of_its_upstream() {
    let w = World::with(LOOPBACK).await;
    let upstream = session_check(&w).await;
    let enable = async |on: bool| drop(admin(&w, "PATCH", &upstream.path, json!({ "enabled": on })).await.expect(200));
    for _ in 0..3 {
        enable(true).await;
        assert!(!minted_during(enable(false), async || upstream.exchange(&w, json!({})).await).await.is_empty());
        assert!(w.sql("SELECT jti FROM opaque_tokens").await.is_empty());
    }
}
