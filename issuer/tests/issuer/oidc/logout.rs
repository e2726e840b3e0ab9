//! Signing out at an app's request.

use serde_json::json;

use super::{EMAIL, signed_in};
use crate::support::steps::me;
use crate::support::{Browser, Gateway, Pairs, World};

const FAREWELL: &str = "https://app.example.com/farewell";

fn url(fields: Pairs<'_>) -> String {
    format!("/connect/logout?{}", serde_urlencoded::to_string(fields).unwrap())
}

#[tokio::test]
async fn an_id_token_signs_out_the_browser_and_its_apps_but_not_one_with_offline_access() {
    let w = World::start().await;
    let (phone, mut browser, app) = signed_in(&w, json!({ "post_logout_redirect_uris": [FAREWELL] })).await;
    let other = w.web_app("wallet", json!({})).await;
    let (own, beside) = (app.tokens(&mut browser, &[]).await, other.tokens(&mut browser, &[]).await);
    let offline = other.tokens(&mut browser, &[("scope", "openid offline_access")]).await;
    w.tenant("transit", json!({})).await;
    w.register("transit", EMAIL).await;
    browser.sign_in("transit", EMAIL).await;

    let (hint, mut copy) = (own.text("id_token"), browser.clone());
    let asked = [("id_token_hint", &*hint), ("post_logout_redirect_uri", FAREWELL), ("state", "a b")];
    assert_eq!(browser.post("/connect/logout", &asked).await.header("location"), format!("{FAREWELL}?state=a+b"));

    let gateway = Gateway::of(&w).await;
    let verdicts = [&own, &beside, &offline].map(|tokens| gateway.on_token(&tokens.text("access_token")));
    assert_eq!((verdicts, gateway.on_token(&phone.token)), (["revoked", "revoked", "allowed"], "allowed"));
    app.refresh(&own.text("refresh_token")).await.refused(400, "invalid_grant");
    other.refresh(&offline.text("refresh_token")).await.expect(200);
    assert!(!browser.cookies.contains_key("id-session.wallet"));
    assert_eq!(copy.open(&app.url(&[("prompt", "none")])).await.sent("error"), "login_required", "a kept cookie");
    browser.open("/login?tenant_id=transit").await.shows(200, "You are signed in");
    assert_eq!(browser.open(&url(&asked)).await.sent("state"), "a b", "signing out twice is no error");
}

#[tokio::test]
async fn without_its_own_id_token_the_user_is_asked_and_only_a_registered_address_is_followed() {
    let w = World::start().await;
    let (_, mut browser, app) = signed_in(&w, json!({ "post_logout_redirect_uris": [FAREWELL] })).await;
    let tokens = app.tokens(&mut browser, &[]).await;
    let (hint, access, id) = (tokens.text("id_token"), tokens.text("access_token"), &*app.client.id);
    let refused: [(Pairs, &str); 4] = [
        (&[("id_token_hint", &hint), ("post_logout_redirect_uri", "https://other.example/")], "has registered"),
        (&[("post_logout_redirect_uri", FAREWELL)], "needs client_id"),
        (&[("id_token_hint", &access), ("post_logout_redirect_uri", FAREWELL)], "needs client_id"),
        (&[("id_token_hint", &hint), ("client_id", &w.wallet.backend.id)], "is not the ID token's"),
    ];
    for (asked, words) in refused {
        assert!(browser.open(&url(asked)).await.shows(400, words).location().is_none());
    }
    let page = browser.open(&url(&[("client_id", id), ("post_logout_redirect_uri", FAREWELL)])).await;
    browser.submit(page.shows(200, "Sign out?"), &[("csrf", "guess")]).await.shows(403, "This form has expired");
    me(&w, &access).await.expect(200);
    assert_eq!(browser.submit(&page, &[]).await.header("location"), FAREWELL);
    me(&w, &access).await.expect(401);
}

/// A browser that is signed in to `transit` and `parking`, and not to the default tenant.
async fn away_from_the_default(w: &World) -> Browser {
    let mut browser = Browser::new(w);
    for tenant in ["transit", "parking"] {
        w.tenant(tenant, json!({})).await;
        w.register(tenant, EMAIL).await;
        browser.sign_in(tenant, EMAIL).await;
    }
    browser
}

async fn is_signed_in(browser: &Browser, tenant: &str) -> bool {
    browser.clone().open(&format!("/login?tenant_id={tenant}")).await.text().contains("You are signed in")
}

#[tokio::test]
async fn with_no_hint_it_asks_and_then_ends_the_sessions_of_every_tenant() {
    let w = World::start().await;
    let (mut browser, app) = (away_from_the_default(&w).await, w.web_app("wallet", json!({})).await);
    let askings: [Pairs; 4] =
        [&[], &[("client_id", &app.client.id)], &[("tenant_id", "wallet")], &[("id_token_hint", "unreadable")]];
    for asked in askings {
        for tenant in ["transit", "parking"] {
            browser.sign_in(tenant, EMAIL).await;
        }
        let (page, kept) = (browser.open(&url(asked)).await, browser.clone());
        page.shows(200, "Sign out?").shows(200, "user@example.com (transit)");
        browser.submit(&page, &[("csrf", "guess")]).await.shows(403, "This form has expired");
        assert!(is_signed_in(&kept, "transit").await && is_signed_in(&kept, "parking").await);
        for _tap in 0..2 {
            browser.submit(&page, &[]).await.shows(200, "You are signed out");
        }
        assert!(!is_signed_in(&kept, "transit").await && !is_signed_in(&kept, "parking").await, "{asked:?}");
        assert!(!browser.cookies.keys().any(|name| name.starts_with("id-session")));
    }
    assert_eq!(w.audit("parking", "event=logout").await.len(), askings.len());
    let without_default = w.replica("default_tenant = 'absent'").await;
    Browser::new(&without_default).open("/connect/logout").await.shows(200, "You are signed out");
}

#[tokio::test]
async fn signing_out_of_one_tenant_names_the_sign_ins_that_remain() {
    let w = World::start().await;
    let mut browser = away_from_the_default(&w).await;
    let (question, kept) = (browser.open(&url(&[("tenant_id", "transit")])).await, browser.clone());
    let page = browser.submit(&question, &[]).await;
    page.shows(200, "still signed in as user@example.com (parking)");
    assert!(!is_signed_in(&kept, "transit").await && is_signed_in(&kept, "parking").await);
    browser.submit(&page, &[]).await.shows(200, "You are signed out");
    assert!(!is_signed_in(&kept, "parking").await);
}
