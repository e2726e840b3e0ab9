//! Sessions that begin on a device.

use serde_json::json;

use super::{app, is_active, set_status, sign_in};
use crate::support::steps::{EMAIL, reasons};
use crate::support::{Credentials, DAY, Device, Gateway, Reply, World, new_key};

async fn refresh_on(w: &World, device: &Device, client: &Credentials, tokens: &Reply) -> Reply {
    let fields = [("grant_type", "refresh_token"), ("refresh_token", &tokens.text("refresh_token"))];
    device.at(w).form("/oauth2/token", &fields).basic(&client.id, &client.secret).await
}

async fn till_app(w: &World) -> Credentials {
    w.register("wallet", EMAIL).await;
    app(w, json!({ "certificate_bound_tokens": true })).await
}

#[tokio::test]
async fn a_session_stays_on_its_device_across_renewals() {
    let w = World::start().await;
    let (client, till, other) = (till_app(&w).await, w.pair("pos").await, w.pair("pos").await);
    let first = sign_in(&till.at(&w), &client, EMAIL).await.expect(200);
    refresh_on(&w, &other, &client, &first).await.refused(400, "invalid_grant");

    let renewed = till.renew(&w, &new_key()).await;
    let second = refresh_on(&w, &renewed, &client, &first).await.expect(200);
    assert_eq!(Gateway::of(&w).await.decide(Some(&second.text("access_token")), Some(&renewed.leaf)), "allowed");
    refresh_on(&w, &other, &client, &second).await.refused(400, "invalid_grant");
    // Nor as a retry, which is given the successor.
    refresh_on(&w, &other, &client, &first).await.refused(400, "invalid_grant");
    assert_eq!(reasons(&w, "token_refresh_failed").await, ["wrong_device"; 3]);

    w.advance(800 * DAY);
    w.sweep().await;
    assert!(
        w.sql("SELECT device_id FROM session_devices UNION SELECT device_id FROM bound_certificates").await.is_empty()
    );
}

#[tokio::test]
async fn a_session_of_an_earlier_release_stays_on_the_device_that_next_refreshes_it() {
    let w = World::start().await;
    let (client, till, other) = (till_app(&w).await, w.pair("pos").await, w.pair("pos").await);
    let first = sign_in(&till.at(&w), &client, EMAIL).await.expect(200);
    w.sql("DELETE FROM session_devices").await;
    let second = refresh_on(&w, &till, &client, &first).await.expect(200);
    refresh_on(&w, &other, &client, &second).await.refused(400, "invalid_grant");
}

#[tokio::test]
async fn a_certificate_that_gateways_refuse_gets_no_token() {
    let w = World::start().await;
    let (client, unbound, till) = (till_app(&w).await, app(&w, json!({})).await, w.pair("pos").await);
    let tokens = sign_in(&till.at(&w), &client, EMAIL).await.expect(200);
    let refresh_token = tokens.text("refresh_token");

    set_status(&w, &till.path(), "suspended").await;
    for client in [&client, &unbound] {
        sign_in(&till.at(&w), client, EMAIL).await.refused(401, "the device is suspended");
        till.at(&w).ask_token(client).await.refused(401, "the device is suspended");
    }
    refresh_on(&w, &till, &client, &tokens).await.refused(401, "the device is suspended");
    assert_eq!(reasons(&w, "client_auth_failed").await, ["device_refused"; 5]);
    assert!(!is_active_on(&w, &w.pair("pos").await, &client, &refresh_token).await);

    set_status(&w, &till.path(), "active").await;
    assert!(is_active_on(&w, &till, &client, &refresh_token).await);
    refresh_on(&w, &till, &client, &tokens).await.expect(200);

    let scanner = w.pair_scanner(&w.register("wallet", "owner@example.com").await).await;
    sign_in(&scanner.at(&w), &client, EMAIL).await.refused(401, "serves only its owner");
    sign_in(&scanner.at(&w), &client, "owner@example.com").await.expect(200);
    let transit = w.tenant("transit", json!({})).await;
    let code = w.post("/v1/pairings", json!({ "device_type": "gate" })).by(&transit.admin).await.text("code");
    sign_in(&w.pair_with(&code).await.at(&w), &client, EMAIL).await.refused(401, "another tenant's device");
}

#[tokio::test]
async fn a_bound_token_ends_with_its_certificate() {
    let w = World::start().await;
    let client = app(&w, json!({ "certificate_bound_tokens": true, "access_token_ttl": 40 * DAY })).await;
    let token = w.pair("pos").await.at(&w).token(&client).await;
    for (days, active) in [(29, true), (2, false)] {
        w.advance(days * DAY);
        w.sweep().await;
        assert_eq!(is_active(&w, &w.gateway, &token).await, active);
    }
}

/// A client that binds its tokens must show a certificate to introspect.
async fn is_active_on(w: &World, device: &Device, client: &Credentials, token: &str) -> bool {
    let request = device.at(w).form("/oauth2/introspect", &[("token", token)]);
    request.basic(&client.id, &client.secret).await.expect(200)["active"] == true
}
