//! A tenant's own providers. The browser tests sign in at a real one; the stand-in here can also misbehave.

use std::sync::{Arc, Mutex};

use gatepass_tokens::{KeyKind, SigningKey};
use serde_json::{Value, json};

use super::EMAIL;
use crate::support::stand_in::{StandIn, reply};
use crate::support::steps::{LOOPBACK, by_password, merged, read};
use crate::support::{Browser, PASSWORD, Page, World, claims};

const SECRET: &str = "our secret at the provider";

struct Provider {
    server: StandIn,
    key: SigningKey,
    id_token: Arc<Mutex<String>>,
    path: String,
}

impl Provider {
    async fn add(w: &World, settings: Value) -> Self {
        let (key, id_token) = (SigningKey::generate(KeyKind::default()).unwrap(), Arc::new(Mutex::new(String::new())));
        let (jwks, issued) = (json!({ "keys": [key.jwk()] }), id_token.clone());
        let server = StandIn::start(move |request, _| {
            let url = format!("http://{}", request.header("host"));
            let at = |path: &str| format!("{url}/{path}");
            let body = match &*request.line {
                "GET /keys" => jwks.clone(),
                "POST /token" => json!({ "id_token": *issued.lock().unwrap() }),
                _ => json!({ "issuer": url, "authorization_endpoint": at("in"), "token_endpoint": at("token"), "jwks_uri": at("keys") }),
            };
            reply(200, body)
        })
        .await;
        let usual = json!({ "name": "staff", "issuer": server.url, "client_id": "ours", "client_secret": SECRET });
        let made = w.post("/v1/providers", merged(usual, settings)).by(&w.wallet.admin).await.expect(201);
        Self { server, key, id_token, path: format!("/v1/providers/{}", made.text("provider_id")) }
    }

    /// Goes to the provider, which will answer with a good ID token under `claims`. Returns the way back.
    async fn visit(&self, w: &World, browser: &mut Browser, claims: Value) -> String {
        let sent = browser.open("/login/providers/staff").await;
        assert_eq!([sent.sent("client_id"), sent.sent("code_challenge_method")], ["ours", "S256"]);
        let (url, now) = (&self.server.url, w.site.clock.now().seconds());
        let usual = json!({ "iss": url, "aud": "ours", "sub": "17", "iat": now, "exp": now + 600, "nonce": sent.sent("nonce") });
        *self.id_token.lock().unwrap() = self.key.sign("JWT", &merged(usual, claims)).unwrap();
        format!("{}?code=c&state={}", sent.sent("redirect_uri"), sent.sent("state"))
    }

    async fn sign_in(&self, w: &World, claims: Value) -> (Browser, Page) {
        let mut browser = Browser::new(w);
        let back = self.visit(w, &mut browser, claims).await;
        let page = browser.open(&back).await;
        (browser, page)
    }

    /// The claims of the access token that an app then gets.
    async fn access(&self, w: &World, said: Value) -> Value {
        let app = w.web_app("wallet", json!({})).await;
        claims(&app.tokens(&mut self.sign_in(w, said).await.0, &[]).await.text("access_token"))
    }
}

#[tokio::test]
async fn the_first_sign_in_makes_the_user_and_puts_them_in_their_groups() {
    let w = World::with(LOOPBACK).await;
    let group = async |body: Value| w.post("/v1/groups", body).by(&w.wallet.admin).await.expect(201).text("group_id");
    let default = group(json!({ "name": "Staff", "roles": ["staff"] })).await;
    group(json!({ "name": "Office", "roles": ["office"], "email_domains": ["@Example.com"] })).await;
    let provider = Provider::add(&w, json!({ "default_group_id": default })).await;

    let first = provider.access(&w, json!({ "email": EMAIL, "email_verified": true })).await;
    assert_eq!(first["role"], json!(["office", "staff"]));
    for (sub, email, verified) in [("18", "second@example.com", false), ("19", "third@notexample.com", true)] {
        let said = json!({ "sub": sub, "email": email, "email_verified": verified });
        assert_eq!(provider.access(&w, said).await["role"], json!(["staff"]), "{email}");
    }
    let member = format!("/v1/groups/{default}/members/{}", first["sub"].as_str().unwrap());
    w.delete(&member).by(&w.wallet.admin).await.expect(204);
    let later = provider.access(&w, json!({ "email": "changed@example.com" })).await;
    assert_eq!([&later["sub"], &later["role"]], [&first["sub"], &json!(["office"])], "only the first sign-in counts");
    w.delete(&format!("/v1/groups/{default}")).by(&w.wallet.admin).await.refused(409, "default group");
}

#[tokio::test]
async fn only_an_email_that_the_provider_vouches_for_links_and_that_drops_a_strangers_password() {
    let w = World::with(LOOPBACK).await;
    let (user, provider) = (w.register("wallet", EMAIL).await, Provider::add(&w, json!({})).await);
    assert_ne!(provider.access(&w, json!({ "sub": "1", "email": EMAIL })).await["sub"], user.id);

    let said = |sub: &str, more: Value| merged(json!({ "sub": sub, "email": EMAIL, "email_verified": true }), more);
    for (preset, sub) in [("microsoft", "2"), ("google", "3")] {
        w.patch(&provider.path, json!({ "preset": preset })).by(&w.wallet.admin).await.expect(200);
        assert_ne!(provider.access(&w, said(sub, json!({}))).await["sub"], user.id, "{preset}");
    }
    by_password(&w, EMAIL, PASSWORD).await.expect(200);
    assert_eq!(provider.access(&w, said("4", json!({ "hd": "example.com" }))).await["sub"], user.id);
    by_password(&w, EMAIL, PASSWORD).await.expect(401);

    w.change_tenant("wallet", json!({ "allow_signup": false })).await;
    provider.sign_in(&w, json!({ "sub": "5" })).await.1.shows(403, "New accounts cannot be made here");
}

#[tokio::test]
async fn an_answer_that_is_not_this_providers_for_this_browser_signs_no_one_in() {
    let w = World::with(LOOPBACK).await;
    let mut provider = Provider::add(&w, json!({})).await;
    for said in [
        json!({ "iss": "https://other.example" }),
        json!({ "aud": "theirs" }),
        json!({ "aud": ["ours", "theirs"] }),
        json!({ "nonce": "another" }),
        json!({ "exp": 1 }),
        json!({ "sub": "" }),
    ] {
        provider.sign_in(&w, said).await.1.shows(400, "That did not sign you in");
    }
    let mut browser = Browser::new(&w);
    let back = provider.visit(&w, &mut browser, json!({})).await;
    Browser::new(&w).open(&back).await.shows(400, "another browser");
    browser.open(&format!("{back}&iss=https://other.example")).await.shows(400, "That did not sign you in");
    browser.open(&back.replace("code=c", "error=access_denied")).await.shows(400, "That did not sign you in");
    w.advance(1800);
    browser.open(&back).await.shows(400, "has expired");

    provider.key = SigningKey::generate(KeyKind::default()).unwrap();
    provider.sign_in(&w, json!({})).await.1.shows(400, "That did not sign you in");
    assert!(read(&w, "/v1/users").await.items().is_empty());
}

#[tokio::test]
async fn a_change_holds_at_once_and_the_secret_is_never_shown() {
    let w = World::with(LOOPBACK).await;
    let (provider, mut browser) = (Provider::add(&w, json!({ "display_name": "Head Office" })).await, Browser::new(&w));
    browser.open("/login").await.shows(200, "Continue with Head Office");
    assert!(!w.site.db.dump().await.contains(SECRET) && !read(&w, &provider.path).await.body.contains(SECRET));

    w.patch(&provider.path, json!({ "client_secret": "new" })).by(&w.wallet.admin).await.expect(200);
    provider.sign_in(&w, json!({})).await.1.shows(200, "You are signed in");
    let redeemed = provider.server.received().into_iter().find(|request| request.line == "POST /token").unwrap();
    assert_eq!(redeemed.header("authorization"), "Basic b3VyczpuZXc=");

    let back = provider.visit(&w, &mut browser, json!({})).await;
    w.patch(&provider.path, json!({ "enabled": false })).by(&w.wallet.admin).await.expect(200);
    assert!(!browser.open("/login").await.body.contains("Head Office"));
    assert_eq!(browser.open(&back).await.status, 404);

    let presets = w.get("/v1/providers").by(&w.platform).await.items();
    let mut issuers: Vec<_> = presets.iter().map(|preset| preset["issuer"].as_str().unwrap()).collect();
    issuers.sort();
    assert_eq!(issuers, ["https://accounts.google.com", "https://login.microsoftonline.com/common/v2.0"]);
    assert!(presets.iter().all(|preset| preset["enabled"] == false));
}

#[tokio::test]
async fn a_provider_on_a_private_address_is_refused_unless_the_operator_allows_it() {
    let (w, server) = (World::start().await, StandIn::answering(&[200]).await);
    let body = json!({ "name": "staff", "issuer": server.url, "client_id": "ours" });
    w.post("/v1/providers", body).by(&w.wallet.admin).await.refused(400, "issuer");
    assert!(server.received().is_empty());
}
