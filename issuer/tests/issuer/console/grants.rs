//! Where a second factor is on, no way of signing in gives an administrator's token without it.

use gatepass_tokens::{KeyKind, SigningKey};
use serde_json::{Value, json};

use super::{Authenticator, administrator, promote, session_of};
use crate::support::stand_in::{StandIn, reply, with_providers};
use crate::support::steps::{LOOPBACK, MOBILE, grant, merged, new_code, prove, refresh, reset, reset_link};
use crate::support::{Browser, Gateway, HOUR, PASSWORD, Page, Reply, WebApp, World, claims};

const EMAIL: &str = "admin@gmail.com";
const DEVICE_CODE: &str = "urn:ietf:params:oauth:grant-type:device_code";
const EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
const ASKED: &str = "Confirm that it is you";

async fn assert_administers(w: &World, tokens: Reply) {
    w.get("/v1/clients").bearer(&tokens.expect(200).text("access_token")).await.expect(200);
}

/// The standard endpoint keeps to the error codes of RFC 6749.
fn assert_lacks_it(reply: Reply) {
    assert_eq!(reply["error"], "invalid_grant");
    reply.refused(400, "second factor");
}

/// An administrator whose email is verified, so that a provider's account is linked to theirs.
async fn verified_administrator(w: &World) -> crate::support::User {
    let user = json!({ "email": EMAIL, "email_verified": true, "password": PASSWORD, "roles": ["admin"] });
    w.post("/v1/users", user).by(&w.wallet.admin).await.expect(201);
    w.sign_in("wallet", EMAIL).await
}

#[tokio::test]
async fn each_grant_of_the_api_asks_for_it_even_after_a_password_reset() {
    let (w, google, apple) = with_providers().await;
    let admin = verified_administrator(&w).await;
    prove(&w, &admin.token, "mobile", MOBILE).await.expect(200);
    let older = w.sign_in_again(&admin).await;
    let app = Authenticator::enrol(&w, &admin.token).await;

    refresh(&w, &older.refresh_token).await.expect(401);
    assert_eq!(Gateway::of(&w).await.on_token(&older.token), "revoked");
    w.get("/v1/clients").bearer(&admin.token).await.expect(403);
    assert_administers(&w, refresh(&w, &admin.refresh_token).await).await;

    reset(&w, &reset_link(&w, EMAIL).await, PASSWORD).await.expect(204);
    let identity = json!({ "sub": "1", "email": EMAIL, "email_verified": true });
    for method in ["password", "otp", "google", "apple"] {
        w.advance(HOUR);
        let body = match method {
            "password" => json!({ "grant_type": method, "email": EMAIL, "password": PASSWORD }),
            "otp" => json!({ "grant_type": method, "mobile": MOBILE, "otp": new_code(&w, MOBILE).await }),
            "google" => google.grant(&w, identity.clone()),
            _ => apple.grant(&w, identity.clone()),
        };
        grant(&w, body.clone()).await.refused(403, "second_factor_required");
        // The refusal has used the SMS code up.
        let again = async |totp: String| {
            w.advance(if method == "otp" { HOUR } else { 0 });
            let otp = if method == "otp" { json!(new_code(&w, MOBILE).await) } else { Value::Null };
            grant(&w, merged(body.clone(), json!({ "otp": otp, "totp": totp }))).await
        };
        again("000000".to_owned()).await.refused(401, "totp");
        let right = if method == "otp" { app.recovery[0].clone() } else { app.code(&w, 0) };
        assert_administers(&w, again(right).await).await;
    }
    let password = [("grant_type", "password"), ("username", EMAIL), ("password", PASSWORD)];
    assert_lacks_it(w.form("/oauth2/token", &password).await);
    let login = json!({ "email": EMAIL, "password": PASSWORD });
    w.post("/v1/auth/login", login.clone()).await.refused(403, "second_factor_required");
    w.post("/v1/auth/register", login).await.expect(409);
}

#[tokio::test]
async fn requiring_it_stops_the_sessions_codes_and_exchanges_that_began_without_it() {
    let w = World::with(LOOPBACK).await;
    let grants = ["authorization_code", "refresh_token", DEVICE_CODE, EXCHANGE];
    let web = w.web_app("wallet", json!({ "grant_types": grants })).await;
    let upstream = StandIn::start(|_, _| reply(200, json!({ "sub": "7" }))).await;
    let settings = json!({ "name": "bank", "strategy": "session_check", "settings": { "url": upstream.url } });
    w.post("/v1/upstreams", settings).by(&w.wallet.admin).await.expect(201);
    let token_type = "urn:ietf:params:oauth:token-type:access_token";
    let exchange = [("grant_type", EXCHANGE), ("subject_token", "theirs"), ("subject_token_type", token_type)];
    web.call("/oauth2/token", &exchange).await.expect(200);
    promote(&w, w.get("/v1/users").by(&w.wallet.admin).await["items"][0]["user_id"].as_str().unwrap()).await;
    let exchanged = web.call("/oauth2/token", &exchange).await.expect(200).text("access_token");

    let (admin, later) = (administrator(&w, EMAIL).await, w.register("wallet", "later@example.com").await);
    let mut browser = Browser::new(&w);
    browser.sign_in("wallet", EMAIL).await;
    let code = web.code(&mut browser, &[]).await;
    let (device_code, page) = start_device(&web, &mut browser).await;
    browser.submit(&page, &[("action", "allow")]).await.shows(200, "connected");

    w.change_tenant("wallet", json!({ "require_second_factor": true })).await;
    assert_eq!(Gateway::of(&w).await.on_token(&admin.token), "revoked");
    for token in [&admin.token, &exchanged] {
        w.get("/v1/clients").bearer(token).await.expect(401);
    }
    refresh(&w, &admin.refresh_token).await.expect(401);
    for refused in
        [web.exchange(&code, &[]).await, poll(&web, &device_code).await, web.call("/oauth2/token", &exchange).await]
    {
        assert_lacks_it(refused);
    }

    promote(&w, &later.id).await;
    w.get("/v1/clients").bearer(&later.token).await.expect(403);
    refresh(&w, &later.refresh_token).await.expect(401);
}

#[tokio::test]
async fn each_hosted_sign_in_stops_at_it_and_approves_nothing_until_it_is_given() {
    let w = World::with(LOOPBACK).await;
    let admin = verified_administrator(&w).await;
    prove(&w, &admin.token, "mobile", MOBILE).await.expect(200);
    let app = Authenticator::enrol(&w, &admin.token).await;
    let web = w.web_app("wallet", json!({ "grant_types": ["authorization_code", DEVICE_CODE] })).await;
    w.tenant("branch", json!({ "parent_id": "wallet" })).await;
    let mapping = json!({ "user_id": admin.id, "child_tenant_id": "branch" });
    w.post("/v1/mappings", mapping).by(&w.wallet.admin).await.expect(201);

    for (method, amr) in [("password", "pwd"), ("otp", "sms"), ("provider", "fed")] {
        w.advance(HOUR);
        let mut browser = Browser::new(&w);
        let asked = match method {
            "password" => browser.sign_in("wallet", EMAIL).await,
            "otp" => {
                let page = browser.open("/login/otp?tenant_id=wallet").await;
                browser.submit(&page, &[("mobile", MOBILE), ("otp", &new_code(&w, MOBILE).await)]).await
            }
            _ => through_provider(&w, &mut browser).await,
        };
        asked.shows(200, ASKED);
        browser.submit(&asked, &[("totp", &app.code(&w, 9))]).await.shows(400, "The code is wrong");
        assert_eq!(session_of(&mut browser, "wallet").await.0, 401, "{method}");
        browser.open(&web.url(&[])).await.shows(200, ASKED);
        assert_eq!(browser.open(&web.url(&[("prompt", "none")])).await.sent("error"), "login_required");
        let (_, hidden) = browser.open("/login?tenant_id=branch").await.form("");
        browser.post("/login/parent?tenant_id=branch", &borrowed(&hidden)).await.shows(403, "no user of a parent");
        let (device_code, page) = start_device(&web, &mut browser).await;
        page.shows(200, ASKED);
        let (_, hidden) = asked.form("");
        let mut fields = borrowed(&hidden);
        fields.extend([("action", "allow"), ("user_id", &admin.id)]);
        let verification = page.url.query_pairs().find(|(name, _)| name == "return_to").unwrap().1;
        browser.post(&verification, &fields).await.shows(200, ASKED);
        assert_eq!(poll(&web, &device_code).await["error"], "authorization_pending");

        let question = browser.submit(&page, &[("totp", &app.next(&w))]).await;
        browser.submit(&question, &[("action", "allow")]).await.shows(200, "connected");
        w.advance(10);
        assert_administers(&w, poll(&web, &device_code).await).await;
        assert_eq!(claims(&web.tokens(&mut browser, &[]).await.text("access_token"))["amr"], json!([amr, "mfa"]));
    }
}

fn borrowed(fields: &[(String, String)]) -> Vec<(&str, &str)> {
    fields.iter().map(|(name, value)| (&**name, &**value)).collect()
}

/// The device's code, and the page that its link leads the browser to.
async fn start_device(web: &WebApp, browser: &mut Browser) -> (String, Page) {
    let started = web.call("/oauth2/device_authorization", &[]).await.expect(200);
    (started.text("device_code"), browser.open(&started.text("verification_uri_complete")).await)
}

async fn poll(web: &WebApp, device_code: &str) -> Reply {
    web.call("/oauth2/token", &[("grant_type", DEVICE_CODE), ("device_code", device_code)]).await
}

/// Adds a provider that signs everyone in as [`EMAIL`], and takes the code that it is given for the nonce.
async fn through_provider(w: &World, browser: &mut Browser) -> Page {
    let (key, now) = (SigningKey::generate(KeyKind::default()).unwrap(), w.site.clock.now().seconds());
    let provider = StandIn::start(move |request, _| {
        let url = format!("http://{}", request.header("host"));
        let identity = json!({
            "iss": url, "aud": "app", "iat": now, "exp": now + 600, "nonce": request.field("code"),
            "sub": "1", "email": EMAIL, "email_verified": true,
        });
        let all = json!({
            "issuer": url, "authorization_endpoint": url, "token_endpoint": url, "jwks_uri": format!("{url}/keys"),
            "keys": [key.jwk()], "id_token": key.sign("JWT", &identity).unwrap(),
        });
        reply(200, all)
    });
    let settings = json!({ "name": "work", "issuer": provider.await.url, "client_id": "app", "client_secret": "ours" });
    w.post("/v1/providers", settings).by(&w.wallet.admin).await.expect(201);
    let away = browser.open("/login/providers/work?tenant_id=wallet").await;
    let back = serde_urlencoded::to_string([("code", away.sent("nonce")), ("state", away.sent("state"))]).unwrap();
    browser.open(&format!("/login/callback/wallet/work?{back}")).await
}
