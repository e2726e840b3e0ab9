//! The authorization endpoint: its parameters, consent, and pushed requests.

use serde_json::json;

use super::{EMAIL, signed_in};
use crate::support::steps::me;
use crate::support::{Browser, CALLBACK, Pairs, World, claims};

#[tokio::test]
async fn an_unknown_client_or_redirect_uri_gets_a_page_and_no_redirect() {
    let w = World::start().await;
    let uris = json!({ "redirect_uris": [CALLBACK, "http://127.0.0.1/done"] });
    let (_, mut browser, app) = signed_in(&w, uris).await;
    let mut cases = vec![("client_id", "nobody"), ("client_id", ""), ("redirect_uri", "")];
    cases.extend(
        [
            "https://app.example.com/callback/",
            "https://app.example.com/callback?next=1",
            "https://app.example.com/Callback",
            "https://app.example.com:8443/callback",
            "https://app.example.com.other.example/callback",
            "http://app.example.com/callback",
            "http://127.0.0.1:80@other.example/done",
            "http://127.0.0.1.other.example/done",
        ]
        .map(|uri| ("redirect_uri", uri)),
    );
    for (name, value) in cases {
        // With another mistake too, which must not be sent to the address.
        let page = browser.open(&app.url(&[(name, value), ("response_type", "token")])).await;
        assert!(page.shows(400, name).location().is_none(), "{value}");
        assert!(page.header("content-type").starts_with("text/html"));
    }
    app.code(&mut browser, &[("redirect_uri", "http://127.0.0.1:49152/done")]).await;

    w.delete(&format!("/v1/clients/{}", app.client.id)).by(&w.wallet.admin).await.expect(200);
    browser.open(&app.url(&[])).await.shows(400, "no such client");
}

#[tokio::test]
async fn any_other_mistake_goes_back_to_the_client_with_its_state() {
    let w = World::start().await;
    let (_, mut browser, app) = signed_in(&w, json!({})).await;
    for (name, value, error) in [
        ("code_challenge", "", "invalid_request"),
        ("code_challenge", "too-short", "invalid_request"),
        ("code_challenge_method", "plain", "invalid_request"),
        ("code_challenge_method", "", "invalid_request"),
        ("response_type", "token", "unsupported_response_type"),
        ("response_mode", "fragment", "invalid_request"),
        ("scope", "openid write", "invalid_scope"),
        ("scope", "admin", "invalid_scope"),
        ("prompt", "none login", "invalid_request"),
        ("max_age", "soon", "invalid_request"),
        ("id_token_hint", "a.b.c", "invalid_request"),
        ("request", "a.b.c", "request_not_supported"),
        ("resource", "elsewhere", "invalid_target"),
        ("acr_values", "tenant:system", "invalid_request"),
    ] {
        let back = browser.open(&app.url(&[(name, value)])).await;
        assert_eq!(
            [back.sent("error"), back.sent("state"), back.sent("iss")],
            [error, "some state", "http://localhost"]
        );
        assert!(back.sent("error_description").starts_with(name), "{}", back.sent("error_description"));
    }
    let other = w.web_app("wallet", json!({ "grant_types": ["client_credentials"] })).await;
    assert_eq!(browser.open(&other.url(&[])).await.sent("error"), "unauthorized_client");
}

#[tokio::test]
async fn hints_choose_the_page_and_prompt_and_max_age_ask_again() {
    let w = World::start().await;
    let (_, mut known, app) = signed_in(&w, json!({})).await;
    let mut browser = Browser::new(&w);
    assert_eq!(browser.open(&app.url(&[("prompt", "none")])).await.sent("error"), "login_required");
    browser.open(&app.url(&[("screen_hint", "signup")])).await.shows(200, "Create your account");
    let page = browser.open(&app.url(&[("login_hint", EMAIL)])).await;
    assert!(page.url.path() == "/login" && page.body.contains(&format!(r#"value="{EMAIL}""#)));
    app.exchange(&browser.enter(&page, EMAIL).await.sent("code"), &[]).await.expect(200);
    let posted = browser.post("/oauth2/authorize", &app.parameters(&[("prompt", "none")])).await;
    app.exchange(&posted.sent("code"), &[]).await.expect(200);

    let asking: [Pairs; 3] = [&[("prompt", "login")], &[("max_age", "600")], &[("max_age", "0")]];
    for asked in asking {
        w.advance(601);
        app.code(&mut known, &[("max_age", "3600")]).await;
        let (before, page) = (w.site.clock.now().seconds(), known.open(&app.url(asked)).await);
        // Skipping the page does not skip the sign-in.
        let onward = page.url.query_pairs().find(|(name, _)| name == "return_to").unwrap().1;
        assert_eq!(known.open(&onward).await.url.path(), "/login");
        let tokens = app.exchange(&known.enter(&page, EMAIL).await.sent("code"), &[]).await.expect(200);
        assert!(claims(&tokens.text("id_token"))["auth_time"].as_i64().unwrap() >= before, "{asked:?}");
    }

    let hint = app.tokens(&mut known, &[]).await.text("id_token");
    w.register("wallet", "other@example.com").await;
    browser.sign_in("wallet", "other@example.com").await;
    w.advance(1);
    let silent = app.url(&[("prompt", "none"), ("id_token_hint", &hint)]);
    assert_eq!(browser.open(&silent).await.sent("error"), "login_required");
    known.open(&silent).await.sent("code");
}

#[tokio::test]
async fn only_a_client_of_the_platform_can_choose_the_tenant() {
    let w = World::start().await;
    w.tenant("transit", json!({ "name": "City Transit" })).await;
    let (in_wallet, mut browser, own) = signed_in(&w, json!({})).await;
    let (in_transit, shared) = (w.register("transit", EMAIL).await, w.web_app("system", json!({})).await);
    assert_eq!(browser.open(&own.url(&[("acr_values", "tenant:transit")])).await.sent("error"), "invalid_request");

    let page = browser.open(&shared.url(&[("acr_values", "tenant:transit")])).await;
    browser.enter(page.shows(200, "City Transit"), EMAIL).await.sent("code");
    for user in [in_wallet, in_transit] {
        let tokens = shared.tokens(&mut browser, &[("acr_values", &format!("tenant:{}", user.tenant_id))]).await;
        let refreshed = shared.refresh(&tokens.text("refresh_token")).await.expect(200);
        let access = claims(&refreshed.text("access_token"));
        assert_eq!([&access["sub"], &access["tenant_id"]], [&user.id, &user.tenant_id]);
    }
}

#[tokio::test]
async fn consent_is_asked_for_each_new_scope_and_can_be_refused_or_withdrawn() {
    let w = World::start().await;
    let (user, mut browser, app) = signed_in(&w, json!({ "name": "<b>Notes</b>", "require_consent": true })).await;
    let described = json!({ "description": "See your balance" });
    w.patch("/v1/scopes/read", described).by(&w.wallet.admin).await.expect(200);
    assert_eq!(browser.open(&app.url(&[("prompt", "none")])).await.sent("error"), "consent_required");

    let page = browser.open(&app.url(&[("scope", "openid read")])).await;
    page.shows(200, "Allow <b>Notes</b> to use your account?").shows(200, "See your balance");
    assert!(!page.body.contains("<b>"));
    browser.submit(&page, &[("action", "allow"), ("csrf", "guess")]).await.shows(403, "This form has expired");
    browser.submit(&page, &[("action", "allow"), ("user_id", "user_other")]).await.shows(200, "Allow");
    assert_eq!(browser.submit(&page, &[("action", "deny")]).await.sent("error"), "access_denied");
    let code = browser.submit(&page, &[("action", "allow")]).await.sent("code");
    let token = app.exchange(&code, &[]).await.text("access_token");

    app.code(&mut browser, &[("scope", "read")]).await;
    browser.open(&app.url(&[("scope", "openid email")])).await.shows(200, "See your email");
    browser.open(&app.url(&[("prompt", "consent")])).await.shows(200, "Know who you are");

    let given = w.get("/v1/users/me/consents").bearer(&user.token).await.items();
    assert_eq!((given.len(), &given[0]["scope"]), (1, &json!("openid read")));
    w.delete(&format!("/v1/users/me/consents/{}", app.client.id)).bearer(&user.token).await.expect(204);
    me(&w, &token).await.expect(401);
    browser.open(&app.url(&[])).await.shows(200, "Know who you are");
}

#[tokio::test]
async fn a_pushed_request_works_once_for_a_minute_and_the_browser_cannot_alter_it() {
    let w = World::start().await;
    let (_, mut browser, app) = signed_in(&w, json!({})).await;
    let other = w.web_app("wallet", json!({})).await;
    let push = async |extra: Pairs<'_>| app.call("/oauth2/par", &app.parameters(extra)).await;
    push(&[("client_secret", "wrong")]).await.refused(401, "invalid_client");
    push(&[("redirect_uri", "https://other.example/")]).await.refused(400, "redirect_uri");
    push(&[("code_challenge", "")]).await.refused(400, "PKCE is required");
    push(&[("request_uri", "urn:other")]).await.refused(400, "request_uri");

    let (uri, late) = (push(&[]).await.expect(201).text("request_uri"), push(&[]).await.text("request_uri"));
    browser.open(&other.url(&[("request_uri", &uri)])).await.shows(400, "another client's");
    let altered = app.url(&[("request_uri", &uri), ("state", "altered"), ("scope", "openid read")]);
    let back = browser.open(&altered).await;
    assert_eq!(back.sent("state"), "some state");
    assert_eq!(app.exchange(&back.sent("code"), &[]).await["scope"], "openid");
    browser.open(&altered).await.shows(400, "request_uri");
    w.advance(60);
    browser.open(&app.url(&[("request_uri", &late)])).await.shows(400, "request_uri");
}
