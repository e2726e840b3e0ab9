//! The cookie and the CSRF token, by which the console calls the API.

use serde_json::{Value, json};

use super::{administrator, session_of};
use crate::support::{ADMINISTRATOR, Browser, DAY, Reply, World, csr, new_key};

#[derive(Clone)]
struct Console {
    cookie: String,
    csrf_token: String,
}

impl Console {
    async fn sign_in(w: &World, tenant_id: &str, email: &str) -> Self {
        let mut browser = Browser::new(w);
        browser.sign_in(tenant_id, email).await;
        let csrf_token = session_of(&mut browser, tenant_id).await.1["csrf_token"].as_str().unwrap().to_owned();
        let cookies: Vec<_> = browser.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
        Self { cookie: cookies.join("; "), csrf_token }
    }

    async fn call(&self, w: &World, method: &str, path: &str, body: Value) -> Reply {
        let request = w.request(method, path).header("cookie", &self.cookie);
        let request = if body.is_null() { request } else { request.json(&body) };
        request.header("authorization", &format!("Console {}", self.csrf_token)).await
    }

    async fn get(&self, w: &World, path: &str) -> Reply {
        self.call(w, "GET", path, Value::Null).await
    }

    async fn make_client(&self, w: &World, query: &str) -> Reply {
        self.call(w, "POST", &format!("/v1/clients{query}"), json!({ "name": "From the console" })).await
    }
}

#[tokio::test]
async fn a_change_needs_the_cookie_its_own_csrf_token_and_the_role() {
    let w = World::start().await;
    w.tenant("transit", json!({})).await;
    let (admin, plain) =
        (administrator(&w, "admin@example.com").await, w.register("wallet", "plain@example.com").await);
    let console = Console::sign_in(&w, "wallet", &admin.email).await;
    let other = Console::sign_in(&w, "wallet", &admin.email).await;
    let Console { cookie, csrf_token } = console.clone();
    for (case, cookie, csrf_token) in [
        ("no cookie", String::new(), csrf_token.clone()),
        ("another session's token", cookie.clone(), other.csrf_token.clone()),
        ("a shortened token", cookie.clone(), csrf_token[..csrf_token.len() - 1].to_owned()),
        ("only the tenant", cookie.clone(), "wallet.".to_owned()),
        ("another tenant's name", cookie.replace(".wallet", ".transit"), csrf_token.replace("wallet.", "transit.")),
        ("an altered cookie", cookie.replace("; ", "x; ") + "x", csrf_token.clone()),
    ] {
        assert_eq!(Console { cookie, csrf_token }.make_client(&w, "").await.status, 401, "{case}");
    }
    let with_cookie = || w.post("/v1/clients", json!({ "name": "Forged" })).header("cookie", &cookie);
    with_cookie().await.expect(401);
    with_cookie().bearer(&csrf_token).await.expect(401);
    Console::sign_in(&w, "wallet", &plain.email).await.make_client(&w, "").await.refused(403, "`admin`");
    console.make_client(&w, "?tenant_id=transit").await.refused(403, "platform administrator");
    console.get(&w, "/v1/gateways").await.refused(403, "platform administrator");
    assert_eq!(console.get(&w, "/v1/clients").await.items().len(), 2);
    console.make_client(&w, "").await.expect(201);

    let user = format!("/v1/users/{}", admin.id);
    w.patch(&user, json!({ "roles": [] })).by(&w.wallet.admin).await.expect(200);
    console.make_client(&w, "").await.expect(403);
    w.patch(&user, json!({ "roles": ["admin"] })).by(&w.wallet.admin).await.expect(200);
    console.make_client(&w, "").await.expect(201);
    w.post(&format!("{user}/logout"), json!({})).by(&w.wallet.admin).await;
    console.make_client(&w, "").await.expect(401);

    let console = Console::sign_in(&w, "wallet", &admin.email).await;
    w.advance(31 * DAY);
    console.make_client(&w, "").await.expect(401);
}

#[tokio::test]
async fn audit_names_the_administrator_and_no_secret_is_cached_or_kept() {
    let w = World::start().await;
    w.change_tenant("wallet", json!({ "audit_enabled": true })).await;
    let admin = administrator(&w, "admin@example.com").await;
    let console = Console::sign_in(&w, "wallet", &admin.email).await;
    let made = console.make_client(&w, "").await.expect(201);
    let client = format!("/v1/clients/{}", made.text("client_id"));
    let renewed = console.call(&w, "POST", &format!("{client}/regenerate"), json!({})).await.expect(200);
    let revoked = console.call(&w, "DELETE", &client, Value::Null).await.expect(200);
    assert_eq!([&made["created_by"], &revoked["revoked_by"]], [&admin.id; 2]);
    let rows = w.audit("wallet", &format!("client_id={}&actor={}", made.text("client_id"), admin.id)).await;
    let events: Vec<_> = rows.iter().map(|row| &row["event"]).collect();
    assert_eq!(events, ["client.revoked", "client.secret_regenerated", "client.created"]);

    let pairing = console.call(&w, "POST", "/v1/pairings", json!({ "device_type": "pos" })).await;
    let offer = console.call(&w, "POST", super::FACTOR, json!({})).await;
    let session = console.get(&w, "/console/session?tenant_id=wallet").await;
    let stored = w.site.db.dump().await;
    for (reply, secret) in [
        (made, "client_secret"),
        (renewed, "client_secret"),
        (pairing, "code"),
        (offer, "secret"),
        (session, "csrf_token"),
    ] {
        assert!(reply.header("cache-control").contains("no-store"), "{secret}");
        assert!(!stored.contains(&reply.text(secret)), "{secret}");
    }

    let root = Console::sign_in(&w, "system", ADMINISTRATOR).await;
    let (made, session) = (root.make_client(&w, "?tenant_id=wallet").await, root.get(&w, "/console/session").await);
    let rows = w.audit("wallet", &format!("client_id={}", made.text("client_id"))).await;
    assert_eq!((&rows[0]["actor"], &session["platform"]), (&session["user_id"], &json!(true)));
}

#[tokio::test]
async fn the_page_asks_for_a_sign_in_and_is_closed_to_other_sites() {
    let w = World::start().await;
    let (admin, mut browser) = (administrator(&w, "admin@example.com").await, Browser::new(&w));
    assert_eq!(session_of(&mut browser, "wallet").await.0, 401);
    let login = browser.open("/console?tenant_id=wallet").await;
    let page = browser.enter(&login, &admin.email).await;
    assert_eq!((page.status, page.url.path()), (200, "/console"));
    for rule in ["default-src 'none'", "script-src 'self';", "frame-ancestors 'none'"] {
        assert!(page.header("content-security-policy").contains(rule), "{rule}");
    }
    assert_eq!(browser.open("/console").await.url.query(), Some("tenant_id=wallet"));
    assert_eq!(session_of(&mut browser, "system").await.0, 401);

    // Even an origin that a client lists for its own calls must not read the token.
    let origin = "https://app.example.com";
    w.client("wallet", json!({ "name": "App", "allowed_origins": [origin] })).await;
    browser.headers.insert("origin", origin.to_owned());
    let session = browser.send("/console/session?tenant_id=wallet", None).await;
    assert_eq!(session.header("access-control-allow-origin"), "");
    w.get("/console/assets/tsconfig.json").await.expect(404);
}

#[tokio::test]
async fn a_scanner_paired_in_the_console_never_falls_to_the_administrator() {
    let w = World::start().await;
    let (admin, owner) = (administrator(&w, "admin@example.com").await, w.register("wallet", "ana@example.com").await);
    let console = Console::sign_in(&w, "wallet", &admin.email).await;
    let shown = w.post("/v1/devices/requests", json!({ "csr": csr(&new_key()), "device_type": "scanner" })).await;
    let claim = json!({ "code": shown.text("code") });
    for (path, mut body) in [("/v1/pairings", json!({ "device_type": "scanner" })), ("/v1/pairings/claim", claim)] {
        console.call(&w, "POST", path, body.clone()).await.refused(400, "user_id: a scanner needs an owner");
        body["user_id"] = json!(owner.id);
        assert_eq!(console.call(&w, "POST", path, body).await.expect(201)["user_id"], owner.id);
    }
    // In an app, an administrator is a user like any other.
    assert_eq!(w.ask_scanner_code(&admin).await.expect(201)["user_id"], admin.id);
}
