//! The device flow.

use serde_json::json;

use super::{EMAIL, signed_in};
use crate::support::steps::{at_once, count};
use crate::support::{Browser, Reply, WebApp, World, claims};

const GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

async fn start(tool: &WebApp) -> Reply {
    tool.call("/oauth2/device_authorization", &[("scope", "openid read")]).await.expect(200)
}

async fn poll(tool: &WebApp, started: &Reply) -> Reply {
    tool.call("/oauth2/token", &[("grant_type", GRANT), ("device_code", &started.text("device_code"))]).await
}

fn tool_settings() -> serde_json::Value {
    json!({ "name": "Terminal tool", "public": true, "grant_types": [GRANT, "refresh_token"] })
}

#[tokio::test]
async fn a_tool_waits_slows_down_and_gets_its_tokens_once() {
    let w = World::start().await;
    let (user, tool) = (w.register("wallet", EMAIL).await, w.web_app("wallet", tool_settings()).await);
    let started = start(&tool).await;
    assert_eq!([&started["interval"], &started["expires_in"]], [5, 600]);
    poll(&tool, &started).await.refused(400, "authorization_pending");
    poll(&tool, &started).await.refused(400, "wait 10 seconds");
    w.advance(5);
    poll(&tool, &started).await.refused(400, "slow_down");
    w.advance(15);
    poll(&tool, &started).await.refused(400, "authorization_pending");

    let (mut browser, user_code) = (Browser::new(&w), started.text("user_code"));
    browser.open(&started.text("verification_uri")).await.shows(200, "Connect a device");
    let typed = format!(" {} ", user_code.to_lowercase().replace('-', " "));
    let page = browser.open(&format!("/device?user_code={typed}")).await;
    let page = browser.enter(&page, EMAIL).await;
    page.shows(200, "Allow Terminal tool").shows(200, &user_code);
    browser.submit(&page, &[("action", "allow"), ("csrf", "")]).await.shows(403, "This form has expired");
    browser.submit(&page, &[("action", "allow")]).await.shows(200, "Your device is connected");
    browser.submit(&page, &[("action", "deny")]).await.shows(400, "has been used");

    poll(&w.web_app("wallet", tool_settings()).await, &started).await.refused(400, "another client's");
    let replies = at_once(4, |_| poll(&tool, &started)).await;
    assert_eq!((count(&replies, 200), count(&replies, 400)), (1, 3));
    let tokens = replies.iter().find(|reply| reply.status == 200).unwrap();
    assert_eq!(claims(&tokens.text("id_token"))["sub"], user.id);

    let page = browser.open("/connect/logout").await;
    browser.submit(&page, &[]).await.shows(200, "You are signed out");
    tool.refresh(&tokens.text("refresh_token")).await.expect(200);
}

#[tokio::test]
async fn a_refused_or_expired_code_gives_nothing_and_guesses_are_limited() {
    let w = World::with("[limits]\npairing_failures_per_address = '3/15m'").await;
    let (_, mut browser, tool) = signed_in(&w, tool_settings()).await;
    let (refused, forgotten) = (start(&tool).await, start(&tool).await);
    let page = browser.open(&refused.text("verification_uri_complete")).await;
    browser.submit(&page, &[("action", "deny")]).await.shows(200, "The device was refused");
    poll(&tool, &refused).await.refused(400, "access_denied");
    w.advance(600);
    poll(&tool, &forgotten).await.refused(400, "expired_token");

    for _ in 0..3 {
        browser.open(&forgotten.text("verification_uri_complete")).await.shows(400, "The code is wrong");
    }
    browser.open(&start(&tool).await.text("verification_uri_complete")).await.shows(429, "too many tries");
    let other = w.web_app("wallet", json!({})).await;
    other.call("/oauth2/device_authorization", &[]).await.refused(400, "unauthorized_client");
}

#[tokio::test]
async fn an_approval_is_a_consent_that_can_be_withdrawn() {
    let (w, mut settings) = (World::start().await, tool_settings());
    settings["require_consent"] = true.into();
    let (user, mut browser, tool) = signed_in(&w, settings).await;
    let started = start(&tool).await;
    let page = browser.open(&started.text("verification_uri_complete")).await;
    browser.submit(&page, &[("action", "allow")]).await.shows(200, "Your device is connected");
    let tokens = poll(&tool, &started).await.expect(200);

    let listed = w.get("/v1/users/me/consents").bearer(&user.token).await.items();
    let path = format!("/v1/users/me/consents/{}", listed[0]["client_id"].as_str().unwrap());
    w.delete(&path).bearer(&user.token).await.expect(204);
    tool.refresh(&tokens.text("refresh_token")).await.expect(400);
}
