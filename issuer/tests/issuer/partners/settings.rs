//! What is chosen for each client: its ID, its secret's expiry, and the shape of its tokens.

use std::time::Duration;

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{DecodingKey, Validation};
use serde_json::{Value, json};

use super::{log_in, partner, path, refresh};
use crate::rights::steps::{admin, verdict};
use crate::support::steps::{EMAIL, me, merged, reasons};
use crate::support::{DAY, HOUR, MINUTE, World, claims};

#[tokio::test]
async fn an_external_client_is_no_backend_and_settings_that_contradict_are_refused() {
    let w = World::start().await;
    let client = partner(&w, json!({})).await;
    w.get("/v1/users").by(&client).await.refused(403, "a backend's token");
    w.register("wallet", EMAIL).await;
    me(&w, &log_in(&w, &client).await.text("access_token")).await.refused(403, "third party");

    let public = |more| merged(json!({ "public": true, "grant_types": ["password"] }), more);
    for (settings, why) in [
        (json!({ "external": true, "scopes": ["admin"] }), "an external client"),
        (json!({ "allowed_addresses": ["192.0.2.0/33"] }), "allowed_addresses"),
        (json!({ "allowed_addresses": ["example.com"] }), "allowed_addresses"),
        (json!({ "certificates": ["AB:CD"] }), "certificates"),
        (json!({ "algorithm": "HS256" }), "algorithm"),
        (json!({ "token_format": "paseto" }), "token_format"),
        (json!({ "access_token_ttl": 0 }), "access_token_ttl"),
        (public(json!({ "allowed_addresses": ["::1"] })), "with a secret"),
        (public(json!({ "reuse_refresh_tokens": true })), "with a secret"),
        (public(json!({ "certificate_bound_tokens": true })), "with a secret"),
        (public(json!({ "grant_types": ["token_exchange"] })), "has no secret"),
    ] {
        admin(&w, "POST", "/v1/clients", merged(json!({ "name": "A" }), settings)).await.refused(400, why);
    }
}

#[tokio::test]
async fn a_chosen_id_is_unique_across_tenants_and_passes_for_no_other_kind() {
    let w = World::start().await;
    let client = partner(&w, json!({ "client_id": "public-visa" })).await;
    assert_eq!(claims(&w.token(&client).await)["client_id"], "public-visa");
    admin(&w, "DELETE", &path(&client), json!({})).await.expect(200);
    let (transit, user) = (w.tenant("transit", json!({})).await, w.register("wallet", EMAIL).await);
    for (id, status) in [("public-visa", 409), ("gatepass-cli", 400), (&user.id, 400), ("two words", 400), ("", 400)] {
        let made = w.post("/v1/clients", json!({ "name": "A", "client_id": id })).by(&transit.admin).await;
        made.refused(status, "client_id");
    }
}

#[tokio::test]
async fn an_expired_secret_stops_every_grant_until_it_is_regenerated() {
    let w = World::start().await;
    let in_a_day = || w.site.clock.now() + Duration::from_secs(DAY);
    let mut client = partner(&w, json!({ "secret_expires_at": in_a_day() })).await;
    w.register("wallet", EMAIL).await;
    let renewal = log_in(&w, &client).await.text("refresh_token");
    w.advance(DAY);
    for reply in [w.ask_token(&client).await, log_in(&w, &client).await, refresh(&w, &client, &renewal).await] {
        reply.refused(401, "secret has expired");
    }
    assert_eq!(reasons(&w, "client_auth_failed").await, ["secret_expired"; 3]);

    let regenerate = format!("{}/regenerate", path(&client));
    for (expiry, later) in [(json!({ "secret_expires_at": in_a_day() }), 401), (json!({}), 200)] {
        client.secret = admin(&w, "POST", &regenerate, expiry).await.text("client_secret");
        w.ask_token(&client).await.expect(200);
        w.advance(DAY);
        w.ask_token(&client).await.expect(later);
    }
    refresh(&w, &client, &renewal).await.expect(200);
}

#[tokio::test]
async fn a_client_has_its_own_lifetimes_and_may_reuse_its_refresh_token() {
    let w = World::start().await;
    let settings = json!({ "access_token_ttl": 5 * MINUTE, "refresh_token_ttl": HOUR, "reuse_refresh_tokens": true });
    let client = partner(&w, settings).await;
    assert_eq!(w.ask_token(&client).await["expires_in"], 5 * MINUTE);
    w.register("wallet", EMAIL).await;
    let first = log_in(&w, &client).await;
    let renewal = first.text("refresh_token");
    for _ in 0..3 {
        w.advance(50 * MINUTE);
        let next = refresh(&w, &client, &renewal).await.expect(200);
        assert_eq!([&next["refresh_token"], &next["expires_in"]], [&json!(renewal), &json!(5 * MINUTE)]);
    }
    assert_eq!(verdict(&w, &first.text("access_token")).await, "expired");
    refresh(&w, &partner(&w, json!({})).await, &renewal).await.expect(401);
    w.advance(HOUR);
    refresh(&w, &client, &renewal).await.refused(401, "Invalid refresh token");
}

#[tokio::test]
async fn a_clients_tokens_have_its_algorithm_and_audience() {
    let w = World::start().await;
    w.register("wallet", EMAIL).await;
    for algorithm in ["RS256", "ES256", "EdDSA"] {
        let client = partner(&w, json!({ "algorithm": algorithm, "audience": "billing" })).await;
        let renewed = refresh(&w, &client, &log_in(&w, &client).await.text("refresh_token")).await;
        let keys: JwkSet = serde_json::from_value(w.get("/oauth2/jwks").await.json).unwrap();
        for token in [w.token(&client).await, renewed.text("access_token")] {
            let key = keys.find(&jsonwebtoken::decode_header(&token).unwrap().kid.unwrap()).unwrap();
            let mut validation = Validation::new(algorithm.parse().unwrap());
            validation.set_audience(&["billing"]);
            let verified = jsonwebtoken::decode::<Value>(&token, &DecodingKey::from_jwk(key).unwrap(), &validation);
            assert_eq!(verified.unwrap().claims["aud"], "billing");
        }
        for (resource, status) in [("billing", 200), ("api", 400)] {
            let ask = w.form("/oauth2/token", &[("grant_type", "client_credentials"), ("resource", resource)]);
            ask.basic(&client.id, &client.secret).await.expect(status);
        }
    }
    let usual = w.token(&w.wallet.backend).await;
    assert_eq!(jsonwebtoken::decode_header(&usual).unwrap().alg, jsonwebtoken::Algorithm::RS256);
    assert!(claims(&usual)["aud"].is_null());
}
