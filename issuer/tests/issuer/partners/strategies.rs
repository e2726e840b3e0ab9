//! The three ways to ask an upstream. The browser tests ask a real one; the stand-in here can also misbehave.

use gatepass_tokens::{KeyKind, SigningKey};
use serde_json::{Value, json};

use super::exchange::{THEIRS, Upstream, is_active};
use crate::support::steps::{LOOPBACK, merged, reasons};
use crate::support::{MINUTE, World};

const REFUSED: &str = "the upstream does not stand behind it";

#[tokio::test]
async fn introspection_needs_an_active_unbound_token_that_is_meant_for_us() {
    let w = World::with(LOOPBACK).await;
    let upstream =
        Upstream::add(&w, "introspection", "url", json!({ "client_id": "ours", "audience": "wallet" })).await;
    let now = w.site.clock.now().seconds();
    let good = json!({ "active": true, "sub": "u-17", "aud": "wallet" });
    for (said, status) in [
        (json!({ "aud": ["other", "wallet"] }), 200),
        (json!({ "aud": null, "client_id": "wallet" }), 200),
        (json!({ "sub": null, "username": "ana" }), 200),
        (json!({ "active": false }), 400),
        (json!({ "aud": "other" }), 400),
        (json!({ "sub": null }), 400),
        (json!({ "sub": "x".repeat(256) }), 400),
        (json!({ "exp": now - 1 }), 400),
        (json!({ "cnf": { "jkt": "a key" } }), 400),
        (json!({ "active": "true" }), 503),
    ] {
        upstream.answers(200, merged(good.clone(), said.clone()));
        assert_eq!(upstream.exchange(&w, json!({})).await.status, status, "{said}");
    }
    assert_eq!(reasons(&w, "login_attempt").await, ["invalid_subject_token"; 6]);
    let asked = upstream.server.request(1).await;
    assert_eq!(asked.field("token").unwrap(), THEIRS);
    assert_eq!(asked.header("authorization"), "Basic b3VyczpvdXItc2VjcmV0LWF0LXRoZS11cHN0cmVhbQ==");

    upstream.answers(200, merged(good.clone(), json!({ "exp": now + 600 })));
    let tokens = upstream.exchange(&w, json!({})).await;
    assert!((1..=600).contains(&tokens["expires_in"].as_i64().unwrap()), "it ends no later than theirs: {tokens:?}");
    upstream.answers(401, json!({}));
    upstream.exchange(&w, json!({})).await.refused(503, "cannot be asked");
    upstream.answers(200, good);
    assert!(is_active(&w, &tokens.text("access_token")).await);
    upstream.answers(200, json!({ "active": false }));
    assert!(!is_active(&w, &tokens.text("access_token")).await);
}

#[tokio::test]
async fn a_jwt_needs_the_upstreams_key_issuer_and_audience_and_lives_while_its_key_is_published() {
    let w = World::with(LOOPBACK).await;
    let settings = json!({ "issuer": "https://broker.example", "audience": "wallet", "user_claim": "uid" });
    let upstream = Upstream::add(&w, "jwt", "jwks_url", settings).await;
    let [key, other] = [(); 2].map(|()| SigningKey::generate(KeyKind::default()).unwrap());
    let now = w.site.clock.now().seconds();
    let exchange = async |key: &SigningKey, typ: &str, said: Value| {
        let good = json!({ "iss": "https://broker.example", "aud": ["wallet"], "uid": 17, "exp": now + 3600 });
        let mut claims = merged(good, said);
        claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        upstream.exchange(&w, json!({ "subject_token": key.sign(typ, &claims).unwrap() })).await
    };
    upstream.answers(503, json!({}));
    exchange(&key, "JWT", json!({})).await.refused(503, "cannot be asked");
    upstream.answers(200, json!({ "keys": [key.jwk()] }));
    w.advance(2);
    let token = exchange(&key, "at+jwt", json!({})).await.expect(200).text("access_token");
    for said in [
        json!({ "iss": "https://other.example" }),
        json!({ "aud": "other" }),
        json!({ "uid": null, "sub": "17" }),
        json!({ "exp": null }),
        json!({ "exp": now - 1 }),
        json!({ "nbf": now + 1800 }),
        json!({ "cnf": { "jkt": "a key" } }),
    ] {
        exchange(&key, "JWT", said).await.refused(400, REFUSED);
    }
    exchange(&key, "logout+jwt", json!({})).await.refused(400, REFUSED);
    upstream.exchange(&w, json!({})).await.refused(400, REFUSED);
    assert!(is_active(&w, &token).await);
    assert_eq!(upstream.server.received().len(), 2, "the keys are kept");
    exchange(&other, "JWT", json!({})).await.refused(400, REFUSED);

    upstream.answers(200, json!({ "keys": [other.jwk()] }));
    w.advance(11 * MINUTE);
    assert!(!is_active(&w, &token).await);
    exchange(&other, "JWT", json!({})).await.expect(200);
}

#[tokio::test]
async fn a_session_check_reads_the_fields_that_it_is_told_to_and_takes_only_401_and_403_for_no() {
    let w = World::with(LOOPBACK).await;
    let settings = json!({ "header": "X-Session", "user_field": "user.id", "active_field": "valid" });
    let upstream = Upstream::add(&w, "session_check", "url", settings).await;
    let good = json!({ "valid": true, "user": { "id": 17 } });
    for (answer, body, status) in [
        (200, good.clone(), 200),
        (200, json!({ "valid": false }), 400),
        (200, json!({ "user": { "id": 17 } }), 400),
        (401, good.clone(), 400),
        (403, good.clone(), 400),
        (200, json!({ "valid": true }), 503),
        (302, good.clone(), 503),
        (404, good.clone(), 503),
        (429, good.clone(), 503),
    ] {
        upstream.answers(answer, body.clone());
        assert_eq!(upstream.exchange(&w, json!({})).await.status, status, "{answer} {body}");
    }
    let asked = upstream.server.request(1).await;
    let sent = ["x-session", "authorization", "x-api-key"].map(|name| asked.header(name));
    assert_eq!((&*asked.line, sent), ("GET /", [THEIRS, "", super::exchange::SECRET]));
    upstream.answers(200, good);
    upstream.exchange(&w, json!({ "subject_token": "a\r\nx-forged: b" })).await.refused(400, REFUSED);
}
