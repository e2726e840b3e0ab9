//! Each database under `tests/stored` was written by a release, and must open whole in every later one.
//!
//! Beside each is a JSON file: when it was written, the credentials that worked then, and what the API showed. Never
//! change either. After adding a migration, add a pair with `cargo test --test issuer -- --ignored store_a_database`.

use std::path::{Path, PathBuf};

use data_encoding::BASE32_NOPAD;
use gatepass_issuer::{back_up, restore};
use gatepass_tokens::Timestamp;
use serde_json::{Map, Value, json};

use crate::console::{Authenticator, administrator, totp};
use crate::support::stand_in::StandIn;
use crate::support::steps::{
    LOOPBACK, MOBILE, OTHER_PASSWORD, Webhook, by_code, by_phone, grant, me, merged, new_code,
};
use crate::support::steps::{refresh, reset, reset_link};
use crate::support::{Browser, Credentials, Database, Gateway, PASSWORD, Site, WebApp, World, eventually};

/// Left off the stored secrets, so that no scanner takes them for live ones.
const SECRET_PREFIX: &str = "sk_live_";
const LISTS: [&str; 16] = [
    "tenants",
    "keys",
    "ca",
    "clients",
    "users",
    "roles",
    "scopes",
    "resources",
    "groups",
    "mappings",
    "providers",
    "upstreams",
    "webhooks",
    "pairings",
    "devices",
    "audit",
];

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored")
}

#[tokio::test]
#[ignore = "needs Python"]
async fn every_stored_database_opens_whole() {
    let files = std::fs::read_dir(folder()).unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<_> = files.filter(|path| path.extension().is_some_and(|kind| kind == "db")).collect();
    assert!(!files.is_empty());
    for file in files {
        let then: Value = serde_json::from_slice(&std::fs::read(file.with_extension("json")).unwrap()).unwrap();
        let site = Site::new().await;
        site.clock.set(serde_json::from_value(then["written_at"].clone()).unwrap());
        match &site.db {
            // As an upgrade finds it.
            Database::Sqlite(path) => drop(std::fs::copy(&file, path).unwrap()),
            Database::Postgres { .. } => drop(restore(&site.settings("").unwrap(), &file).await.unwrap()),
        }
        let [platform, gateway, admin] = ["platform", "gateway", "admin"].map(|name| client(&then[name]));
        let w = World::resumed(site, LOOPBACK, platform, gateway, admin).await;
        for (path, view) in then["views"].as_object().unwrap() {
            assert_within(path, view, &w.get(path).bearer(text(&then, "platform_token")).await.expect(200).json);
        }
        for (path, view) in then["own_views"].as_object().unwrap() {
            assert_within(path, view, &w.get(path).bearer(text(&then, "token")).await.expect(200).json);
        }
        credentials_work(&w, &then).await;
    }
}

async fn credentials_work(w: &World, then: &Value) {
    let held = |name| text(then, name);
    let gateway = Gateway::of(w).await;
    assert_eq!([held("token"), held("ended_token")].map(|token| gateway.on_token(token)), ["allowed", "revoked"]);
    let certificates =
        [held("certificate"), held("revoked_certificate"), &w.pair_with(held("pairing_code")).await.leaf];
    assert_eq!(certificates.map(|leaf| gateway.on_certificate(leaf)), ["allowed", "revoked", "allowed"]);

    refresh(w, held("refresh_token")).await.expect(200);
    me(w, held("opaque_token")).await.expect(200);
    by_code(w, MOBILE, held("otp")).await.expect(200);
    w.sign_in("branch", "user@example.com").await;
    let code = totp(&BASE32_NOPAD.decode(held("totp_key").as_bytes()).unwrap(), w.site.clock.now().seconds() + 30);
    let as_admin = json!({ "grant_type": "password", "email": "admin@example.com", "password": PASSWORD });
    assert_ne!(grant(w, as_admin.clone()).await.status, 200);
    for factor in [&code, held("recovery_code")] {
        grant(w, merged(as_admin.clone(), json!({ "totp": factor }))).await.expect(200);
    }

    let (app, mut browser) = (WebApp::of(w, client(&then["web_app"])), Browser::new(w));
    browser.cookies = serde_json::from_value(then["cookies"].clone()).unwrap();
    app.tokens(&mut browser, &[("prompt", "none")]).await;
    reset(w, held("reset_link"), OTHER_PASSWORD).await.expect(204);

    // The stored URL's server is long gone, and a receiver refuses a delivery that is dated in the past.
    w.site.clock.set(Timestamp::now());
    let endpoint = StandIn::answering(&[204]).await;
    w.patch(held("webhook"), json!({ "url": endpoint.url })).by(&w.wallet.admin).await.expect(200);
    w.register("wallet", "later@example.com").await;
    assert!(endpoint.request(1).await.is_signed_by(&format!("whsec_{}", held("webhook_key"))).await);
}

#[tokio::test]
#[ignore = "writes the files that the other test reads"]
async fn store_a_database() {
    let (w, endpoint) = (World::with(LOOPBACK).await, StandIn::answering(&[204]).await);
    let hook = Webhook::add(&w, &endpoint.url, &["user.created"]).await;
    w.tenant("branch", json!({ "parent_id": "wallet", "name": "فرع «Ünïcode»", "hosts": ["branch.example.com"] }))
        .await;
    let (user, admin) = (w.register("wallet", "user@example.com").await, administrator(&w, "admin@example.com").await);
    let (ended, factor) = (w.sign_in_again(&user).await, Authenticator::enrol(&w, &admin.token).await);
    w.request("POST", "/v1/auth/logout").bearer(&ended.token).await.expect(204);
    by_phone(&w, MOBILE).await;

    let make = async |path: &str, body: Value| w.post(path, body).by(&w.wallet.admin).await.expect(201);
    let group = make("/v1/groups", json!({ "name": "Tellers", "roles": ["teller"] })).await.text("group_id");
    make(&format!("/v1/groups/{group}/members"), json!({ "user_id": user.id })).await;
    make("/v1/mappings", json!({ "user_id": user.id, "child_tenant_id": "branch" })).await;
    make("/v1/resources", json!({ "name": "billing" })).await;
    let outside = "https://login.example.com";
    make(
        "/v1/providers",
        json!({ "name": "staff", "issuer": outside, "client_id": "ours", "client_secret": "theirs" }),
    )
    .await;
    let upstream =
        json!({ "name": "broker", "strategy": "session_check", "settings": { "url": outside }, "secret": "key" });
    make("/v1/upstreams", upstream).await;

    let own = async |path: &str, body: Value| w.post(path, body).bearer(&user.token).await.expect(201);
    let workspace = own("/v1/workspaces", json!({ "name": "Bakery" })).await.text("workspace_id");
    let agency = own("/v1/agencies", json!({ "name": "Books" })).await.text("agency_id");
    own(&format!("/v1/agencies/{agency}/grants"), json!({ "workspace_id": workspace, "scope": "read" })).await;

    let (app, mut browser) = (w.web_app("wallet", json!({ "require_consent": true })).await, Browser::new(&w));
    browser.sign_in("wallet", &user.email).await;
    let consent = browser.open(&app.url(&[])).await;
    app.exchange(&browser.submit(&consent, &[("action", "allow")]).await.sent("code"), &[]).await.expect(200);
    let opaque = json!({ "name": "App", "public": true, "grant_types": ["password"], "token_format": "opaque" });
    let opaque = json!({ "client_id": w.client("wallet", opaque).await.id, "email": user.email, "password": PASSWORD });
    let opaque = w.post("/v1/auth/login", opaque).await.expect(200);

    let (device, revoked) = (w.pair_scanner(&user).await, w.pair("pos").await);
    w.delete(&revoked.path()).by(&w.wallet.admin).await.expect(200);
    w.post("/v1/keys/rotate", json!({})).by(&w.platform).await.expect(201);
    let delivered = async || hook.deliveries(&w).await.iter().all(|each| each["status"] == "delivered").then_some(());
    eventually("the webhooks are delivered", delivered).await;

    let stored = |Credentials { id, secret }: &Credentials| json!([id, secret.strip_prefix(SECRET_PREFIX).unwrap()]);
    let mut then = json!({
        "platform": stored(&w.platform), "gateway": stored(&w.gateway), "admin": stored(&w.wallet.admin),
        "web_app": stored(&app.client), "platform_token": w.token(&w.platform).await,
        "token": user.token, "refresh_token": user.refresh_token, "ended_token": ended.token,
        "opaque_token": opaque["access_token"], "cookies": browser.cookies, "otp": new_code(&w, MOBILE).await,
        "reset_link": reset_link(&w, &user.email).await, "totp_key": factor.secret, "recovery_code": factor.recovery[0],
        "certificate": device.leaf, "revoked_certificate": revoked.leaf,
        "pairing_code": w.pairing(json!({ "device_type": "gate" })).await["code"],
        "webhook": hook.path, "webhook_key": hook.secret.strip_prefix("whsec_"),
    });
    let lists = LISTS.map(|list| format!("/v1/{list}")).into_iter();
    let lists = lists.chain([format!("/v1/groups/{group}/members"), format!("{}/deliveries", hook.path)]);
    let lists = lists.map(|path| format!("{path}?tenant_id=wallet&limit=1000"));
    then["views"] = views(&w, text(&then, "platform_token"), lists).await;
    let own =
        ["users/me", "users/me/sessions", "users/me/consents", "workspaces", &format!("agencies/{agency}/grants")];
    then["own_views"] = views(&w, &user.token, own.map(|path| format!("/v1/{path}"))).await;
    then["written_at"] = json!(w.site.clock.now());

    let file = folder().join(format!("schema-{}.db", w.sql("SELECT MAX(version) FROM _sqlx_migrations").await[0][0]));
    std::fs::create_dir_all(folder()).unwrap();
    back_up(&w.site.settings("").unwrap(), &file).await.unwrap();
    Database::Sqlite(file.clone()).query("PRAGMA page_size = 1024; VACUUM").await;
    std::fs::write(file.with_extension("json"), format!("{then:#}\n")).unwrap();
}

async fn views(w: &World, token: &str, paths: impl IntoIterator<Item = String>) -> Value {
    let mut views = Map::new();
    for path in paths {
        let view = w.get(&path).bearer(token).await.expect(200).json;
        assert_ne!(view["items"], json!([]), "{path}");
        views.insert(path, view);
    }
    views.into()
}

/// A later release may add fields, and nothing else.
fn assert_within(at: &str, then: &Value, now: &Value) {
    match (then, now) {
        (Value::Object(then), Value::Object(now)) => then.iter().for_each(|(name, value)| {
            assert_within(&format!("{at}.{name}"), value, now.get(name).unwrap_or_else(|| panic!("{at} lacks {name}")))
        }),
        (Value::Array(then), Value::Array(now)) if then.len() == now.len() => {
            then.iter().zip(now).for_each(|(then, now)| assert_within(at, then, now))
        }
        _ => assert_eq!(then, now, "{at}"),
    }
}

fn text<'a>(then: &'a Value, name: &str) -> &'a str {
    then[name].as_str().unwrap_or_else(|| panic!("no {name} is stored"))
}

fn client(stored: &Value) -> Credentials {
    let (id, secret): (String, String) = serde_json::from_value(stored.clone()).unwrap();
    Credentials { id, secret: format!("{SECRET_PREFIX}{secret}") }
}
