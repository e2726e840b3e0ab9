//! Exchanging a code, and the tokens that come of it.

use serde_json::json;

use super::{EMAIL, signed_in};
use crate::support::steps::{assert_has, at_once, count, me, reasons, reset, reset_link};
use crate::support::{Browser, CALLBACK, Gateway, PASSWORD, Pairs, VERIFIER, World, claims, field_names};

const OTHER_VERIFIER: &str = "another-verifier-another-verifier-another-verifier";

#[tokio::test]
async fn a_code_gives_an_access_token_that_opens_a_route_and_an_id_token_that_does_not() {
    let w = World::start().await;
    let (user, mut browser, app) = signed_in(&w, json!({})).await;
    let signed_in_at = w.site.clock.now().seconds();
    w.advance(100);
    let back = browser.open(&app.url(&[("nonce", "n-1"), ("scope", "openid email read")])).await;
    assert!(back.header("location").starts_with(&format!("{CALLBACK}?code=")));
    assert_eq!([back.sent("state"), back.sent("iss")], ["some state", "http://localhost"]);

    let tokens = app.exchange(&back.sent("code"), &[]).await.expect(200);
    assert_eq!([tokens.header("cache-control"), &tokens.text("scope")], ["no-store", "openid email read"]);
    let (access, id) = (tokens.text("access_token"), tokens.text("id_token"));
    let expected = json!({ "sub": user.id, "aud": app.client.id, "nonce": "n-1", "email": EMAIL, "token_use": "id" });
    assert_has(&claims(&id), expected);
    assert!((signed_in_at - 30..=signed_in_at).contains(&claims(&id)["auth_time"].as_i64().unwrap()));
    assert!(claims(&access)["aud"].is_null());

    let gateway = Gateway::of(&w).await;
    assert_eq!([gateway.on_token(&access), gateway.on_token(&id)], ["allowed", "wrong_token_type"]);
    me(&w, &id).await.expect(401);
    let refreshed = app.refresh(&tokens.text("refresh_token")).await.expect(200);
    assert_eq!(claims(&refreshed.text("id_token"))["auth_time"], claims(&id)["auth_time"]);
}

#[tokio::test]
async fn each_scope_adds_its_claims_to_the_id_token_and_to_userinfo() {
    let w = World::start().await;
    let (user, mut browser, app) = signed_in(&w, json!({})).await;
    let profile = json!({ "name": "Name", "username": "handle", "roles": ["teller"] });
    w.patch(&format!("/v1/users/{}", user.id), profile).by(&w.wallet.admin).await.expect(200);
    for (scope, names) in [
        ("openid", "sub tenant_id"),
        ("openid email", "email email_verified sub tenant_id"),
        ("openid profile", "name preferred_username sub tenant_id"),
        ("openid role", "role sub tenant_id"),
    ] {
        let tokens = app.tokens(&mut browser, &[("scope", scope)]).await;
        let (access, id) = (tokens.text("access_token"), claims(&tokens.text("id_token")));
        let info = w.get("/userinfo").bearer(&access).await.expect(200).json;
        assert_eq!(field_names(&info), names);
        for name in ["email", "name", "role"] {
            assert_eq!(id[name], info[name], "{name} with {scope}");
        }
        assert_eq!(w.form("/userinfo", &[("access_token", &access)]).await.json, info);
    }
    let plain = app.tokens(&mut browser, &[("scope", "read")]).await;
    assert!(plain["id_token"].is_null());
    w.get("/userinfo").bearer(&plain.text("access_token")).await.refused(403, "insufficient_scope");
    w.get("/userinfo").by(&w.wallet.backend).await.refused(403, "insufficient_scope");
    assert!(w.get("/userinfo").await.expect(401).header("www-authenticate").starts_with("Bearer"));
}

#[tokio::test]
async fn a_code_is_bound_to_its_client_its_redirect_uri_and_its_verifier_and_a_wrong_try_does_not_spend_it() {
    let w = World::start().await;
    let second = "https://app.example.com/other";
    let (_, mut browser, app) = signed_in(&w, json!({ "redirect_uris": [CALLBACK, second] })).await;
    let (other, code) = (w.web_app("wallet", json!({})).await, app.code(&mut browser, &[]).await);
    other.exchange(&code, &[]).await.refused(400, "invalid_grant");
    let forged = format!("{}{}", &code[..code.len() - 1], if code.ends_with('0') { '1' } else { '0' });
    let cases: [(Pairs, &str); 5] = [
        (&[("redirect_uri", second)], "redirect_uri"),
        (&[("redirect_uri", "")], "redirect_uri"),
        (&[("code_verifier", OTHER_VERIFIER)], "code_verifier"),
        (&[("code_verifier", "")], "code_verifier"),
        (&[("code", &forged)], "is unknown"),
    ];
    for (typed, words) in cases {
        app.exchange(&code, typed).await.refused(400, words);
    }
    for secret in ["wrong", ""] {
        app.exchange(&code, &[("client_secret", secret)]).await.refused(401, "invalid_client");
    }
    assert_eq!(
        reasons(&w, "code_exchange_failed").await.join(" "),
        "wrong_client wrong_redirect_uri wrong_redirect_uri wrong_code_verifier wrong_code_verifier invalid_code"
    );
    assert!(!w.site.db.dump().await.contains(&code));

    let fields = [
        ("grant_type", "authorization_code"),
        ("code", &code),
        ("redirect_uri", CALLBACK),
        ("code_verifier", VERIFIER),
    ];
    let tokens = w.form("/oauth2/token", &fields).basic(&app.client.id, &app.client.secret).await.expect(200);
    other.refresh(&tokens.text("refresh_token")).await.refused(400, "invalid_grant");
}

#[tokio::test]
async fn a_code_lasts_a_minute_and_only_while_its_browser_is_signed_in() {
    let w = World::start().await;
    let (user, mut browser, app) = signed_in(&w, json!({ "public": true })).await;
    let (early, late) = (app.code(&mut browser, &[]).await, app.code(&mut browser, &[]).await);
    w.advance(40);
    app.exchange(&early, &[]).await.expect(200);
    w.advance(20);
    app.exchange(&late, &[]).await.refused(400, "expired");

    let code = app.code(&mut browser, &[]).await;
    w.post(&format!("/v1/users/{}/logout", user.id), json!({})).by(&w.wallet.admin).await.expect(204);
    app.exchange(&code, &[]).await.refused(400, "signed out");
}

#[tokio::test]
async fn a_code_works_once_and_its_second_use_ends_what_it_issued() {
    let w = World::start().await;
    let (_, mut browser, app) = signed_in(&w, json!({})).await;
    let (code, mut gateway) = (app.code(&mut browser, &[]).await, Gateway::of(&w).await);
    let replies = at_once(8, |_| app.exchange(&code, &[])).await;
    assert_eq!((count(&replies, 200), count(&replies, 400)), (1, 7));

    let tokens = replies.iter().find(|reply| reply.status == 200).unwrap();
    gateway.catch_up(&w).await;
    assert_eq!(gateway.on_token(&tokens.text("access_token")), "revoked");
    app.refresh(&tokens.text("refresh_token")).await.refused(400, "invalid_grant");
    app.tokens(&mut browser, &[]).await;
}

#[tokio::test]
async fn an_idempotent_exchange_checks_the_client_the_redirect_uri_and_pkce_before_it_repeats() {
    let w = World::start().await;
    let idempotent = json!({ "idempotent_code_exchange": true });
    let (_, mut browser, app) = signed_in(&w, idempotent.clone()).await;
    let code = app.code(&mut browser, &[]).await;
    let replies = at_once(4, |_| app.exchange(&code, &[])).await;
    assert!(replies.iter().all(|reply| reply.status == 200 && reply.json == replies[0].json), "{replies:?}");
    let token = replies[0].text("access_token");
    assert!(!w.site.db.dump().await.contains(&token));

    w.web_app("wallet", idempotent).await.exchange(&code, &[]).await.refused(400, "invalid_grant");
    app.exchange(&code, &[("client_secret", "wrong")]).await.refused(401, "invalid_client");
    app.exchange(&code, &[("redirect_uri", "https://app.example.com/")]).await.refused(400, "redirect_uri");
    app.exchange(&code, &[("code_verifier", OTHER_VERIFIER)]).await.refused(400, "code_verifier");
    me(&w, &token).await.expect(200);

    w.advance(60);
    app.exchange(&code, &[]).await.refused(400, "expired");
    me(&w, &token).await.expect(200);
    let public =
        json!({ "name": "App", "public": true, "grant_types": ["password"], "idempotent_code_exchange": true });
    w.post("/v1/clients", public).by(&w.wallet.admin).await.refused(400, "needs a client with a secret");
}

#[tokio::test]
async fn a_wrong_resource_or_context_is_refused_and_spends_nothing() {
    let w = World::start().await;
    let (_, mut browser, app) = signed_in(&w, json!({ "audience": "api" })).await;
    let code = app.code(&mut browser, &[]).await;
    app.exchange(&code, &[("resource", "billing")]).await.refused(400, "invalid_target");
    let token = app.exchange(&code, &[("resource", "api")]).await.expect(200).text("refresh_token");
    let refresh = async |extra| {
        app.call("/oauth2/token", &[("grant_type", "refresh_token"), ("refresh_token", &token), extra]).await
    };
    refresh(("resource", "billing")).await.refused(400, "invalid_target");
    refresh(("workspace_id", "ws_other")).await.refused(403, "access_denied");
    refresh(("resource", "api")).await.expect(200);
}

#[tokio::test]
async fn a_client_that_lists_identity_scopes_or_is_a_partner_gets_no_others() {
    let w = World::start().await;
    let (_, mut browser, own) = signed_in(&w, json!({})).await;
    assert_eq!(own.tokens(&mut browser, &[("scope", "openid phone")]).await["scope"], "openid phone");
    for (settings, allowed) in
        [(json!({ "scopes": ["email"] }), "openid email"), (json!({ "external": true }), "openid")]
    {
        let app = w.web_app("wallet", settings).await;
        assert_eq!(browser.open(&app.url(&[("scope", "openid phone")])).await.sent("error"), "invalid_scope");
        assert_eq!(app.tokens(&mut browser, &[("scope", allowed)]).await["scope"], allowed);
    }
}

#[tokio::test]
async fn the_first_proof_of_the_mailbox_drops_the_consents_given_before_it() {
    let w = World::start().await;
    let (user, mut stranger, app) = signed_in(&w, json!({ "require_consent": true })).await;
    let page = stranger.open(&app.url(&[])).await;
    stranger.submit(&page, &[("action", "allow")]).await.sent("code");
    reset(&w, &reset_link(&w, &user.email).await, PASSWORD).await.expect(204);

    let mut owner = Browser::new(&w);
    owner.sign_in("wallet", &user.email).await.shows(200, "Signed in");
    assert_eq!(owner.open(&app.url(&[("prompt", "none")])).await.sent("error"), "consent_required");
}

#[tokio::test]
async fn a_code_gives_nothing_once_its_consent_is_withdrawn() {
    let w = World::start().await;
    let (user, mut browser, app) = signed_in(&w, json!({ "require_consent": true })).await;
    let page = browser.open(&app.url(&[])).await;
    let code = browser.submit(&page, &[("action", "allow")]).await.sent("code");
    let listed = w.get("/v1/users/me/consents").bearer(&user.token).await.items();
    let path = format!("/v1/users/me/consents/{}", listed[0]["client_id"].as_str().unwrap());
    w.delete(&path).bearer(&user.token).await.expect(204);
    app.exchange(&code, &[]).await.refused(400, "withdrawn");
}
