//! Adding, giving and losing a second factor.

use futures_util::future::join_all;
use serde_json::json;

use super::{Authenticator, FACTOR, administrator, recovery_codes, session_of};
use crate::support::{ADMINISTRATOR, Browser, Credentials, HOUR, MINUTE, PASSWORD, Page, Reply, User, World, claims};

async fn sign_in(w: &World, user: &User, totp: &str) -> Reply {
    let body = json!({ "tenant_id": user.tenant_id, "email": user.email, "password": PASSWORD, "totp": totp });
    w.post("/v1/auth/login", body).await
}

/// The key or the recovery codes on a hosted page.
fn codes_on(page: &Page) -> Vec<String> {
    page.body.split("<li>").skip(1).map(|rest| rest.split_once("</li>").unwrap().0.to_owned()).collect()
}

#[tokio::test]
async fn a_code_works_once_within_one_period_of_now_and_five_wrong_ones_lock_the_factor() {
    let w = World::start().await;
    let admin = administrator(&w, "admin@example.com").await;
    let app = Authenticator::enrol(&w, &admin.token).await;
    sign_in(&w, &admin, &app.code(&w, 0)).await.refused(401, "used before");

    w.advance(5 * MINUTE);
    app.next(&w);
    let codes = [-2, 2, -1, 1, 1, 0].map(|later| app.code(&w, later));
    for (code, status) in codes.iter().zip([401, 401, 200, 200, 401, 401]) {
        assert_eq!(sign_in(&w, &admin, code).await.status, status, "{code} of {codes:?}");
    }

    w.advance(MINUTE);
    let code = app.next(&w);
    let spaced = format!(" {} {} ", &code[..3], &code[3..]);
    let replies = join_all([&code, &spaced, &code].map(|code| sign_in(&w, &admin, code))).await;
    let tokens: Vec<_> = replies.iter().filter_map(|reply| reply["access_token"].as_str()).collect();
    assert_eq!((tokens.len(), &claims(tokens[0])["amr"]), (1, &json!(["pwd", "mfa"])));

    w.advance(15 * MINUTE);
    for later in 10..15 {
        sign_in(&w, &admin, &app.code(&w, later)).await.expect(401);
    }
    for right in [app.next(&w), app.recovery[0].clone()] {
        sign_in(&w, &admin, &right).await.refused(429, "wrong codes");
    }
    let mut browser = Browser::new(&w);
    let asked = browser.sign_in("wallet", &admin.email).await;
    assert_eq!(browser.submit(&asked, &[("totp", &app.next(&w))]).await.status, 429);
    w.advance(15 * MINUTE);
    sign_in(&w, &admin, &app.next(&w)).await.expect(200);
    sign_in(&w, &admin, &app.recovery[0]).await.expect(200);
}

#[tokio::test]
async fn only_a_fresh_administrator_adds_one_and_changing_it_takes_a_code() {
    let w = World::start().await;
    let plain = w.register("wallet", "plain@example.com").await;
    w.post(FACTOR, json!({})).bearer(&plain.token).await.refused(403, "for administrators");
    let stale = administrator(&w, "admin@example.com").await;
    w.advance(HOUR);
    w.post(FACTOR, json!({})).bearer(&stale.token).await.refused(403, "recent sign-in");

    let admin = w.sign_in_again(&stale).await;
    let post = async |path: &str, token: &str, totp: &str| {
        w.post(&format!("{FACTOR}/{path}"), json!({ "totp": totp })).bearer(token).await
    };
    let secret = w.post(FACTOR, json!({})).bearer(&admin.token).await.text("secret");
    let offered = Authenticator { secret, recovery: Vec::new() };
    post("confirm", &admin.token, &offered.code(&w, 9)).await.refused(400, "totp");
    post("confirm", &stale.token, &offered.code(&w, 0)).await.refused(400, "totp");
    w.sign_in_again(&admin).await;

    let app = Authenticator::enrol(&w, &admin.token).await;
    w.post(FACTOR, json!({})).bearer(&admin.token).await.refused(409, "already");
    let stored = w.site.db.dump().await;
    assert!(app.recovery.len() == 10 && app.recovery.iter().chain([&app.secret]).all(|code| !stored.contains(code)));
    let token = sign_in(&w, &admin, &app.recovery[0].to_lowercase()).await.expect(200).text("access_token");
    sign_in(&w, &admin, &app.recovery[0]).await.expect(401);
    assert_eq!(w.get(FACTOR).bearer(&token).await["recovery_codes_left"], 9);

    post("recovery-codes", &token, &app.recovery[0]).await.refused(400, "totp");
    let fresh = recovery_codes(&post("recovery-codes", &token, &app.next(&w)).await.expect(200));
    post("disable", &token, &app.recovery[1]).await.refused(400, "totp");
    w.delete(&format!("/v1/users/{}/second-factor", admin.id)).bearer(&token).await.refused(403, "your own");
    post("disable", &token, &fresh[0]).await.expect(204);
    w.sign_in_again(&admin).await;
    for event in ["enabled", "recovery_codes_replaced", "removed"] {
        assert_eq!(w.audit("wallet", &format!("event=second_factor.{event}&actor={}", admin.id)).await.len(), 1);
    }
}

#[tokio::test]
async fn a_tenant_that_requires_one_has_its_administrators_add_it_at_the_hosted_page() {
    let w = World::start().await;
    let (admin, plain) =
        (administrator(&w, "admin@example.com").await, w.register("wallet", "plain@example.com").await);
    let mut browser = Browser::new(&w);
    browser.sign_in("wallet", &admin.email).await;
    w.change_tenant("wallet", json!({ "require_second_factor": true })).await;
    assert_eq!(session_of(&mut browser, "wallet").await.0, 401);
    sign_in(&w, &admin, "123456").await.refused(403, "sign in at /console");
    w.sign_in_again(&plain).await;

    // A session from before may have been left open, so it takes the password again.
    w.advance(HOUR);
    let login = browser.open("/console?tenant_id=wallet").await;
    let offer = browser.enter(&login, &admin.email).await;
    let app =
        Authenticator { secret: codes_on(offer.shows(200, "Add a second factor")).remove(0), recovery: Vec::new() };
    let again = browser.submit(&offer, &[("totp", &app.code(&w, 9))]).await;
    assert_eq!(session_of(&mut browser, "wallet").await.0, 401);
    let done = browser.submit(again.shows(400, "The code is wrong"), &[("totp", &app.code(&w, 0))]).await;
    assert!([&offer, &done].iter().all(|page| page.header("cache-control").contains("no-store")));
    assert_eq!(browser.open(&done.link("Continue")).await.url.path(), "/console");
    assert_eq!(session_of(&mut browser, "wallet").await.1["second_factor"], true);

    let token = sign_in(&w, &admin, &codes_on(&done)[9]).await.expect(200).text("access_token");
    let disable = w.post(&format!("{FACTOR}/disable"), json!({ "totp": app.next(&w) }));
    disable.bearer(&token).await.refused(409, "requires");

    let reset = format!("/v1/users/{}/second-factor", admin.id);
    w.delete(&reset).by(&w.wallet.backend).await.expect(403);
    w.delete(&reset).by(&w.tenant("transit", json!({})).await.admin).await.expect(404);
    w.delete(&reset).by(&w.wallet.admin).await.expect(204);
    w.get("/v1/clients").bearer(&token).await.expect(401);
    assert_ne!(codes_on(browser.sign_in("wallet", &admin.email).await.shows(200, "Add a second factor")), [app.secret]);
}

#[tokio::test]
async fn the_only_platform_administrator_recovers_with_a_client_from_the_settings() {
    let mut w = World::start().await;
    let root = w.sign_in("system", ADMINISTRATOR).await;
    Authenticator::enrol(&w, &root.token).await;
    sign_in(&w, &root, "").await.expect(403);

    let rescue =
        Credentials { id: "rescue".to_owned(), secret: "a secret that the operator has just made up".to_owned() };
    w.restart(&format!(
        "[[clients]]\ntenant_id = 'system'\nclient_id = 'rescue'\ngrant_types = ['client_credentials']\nscopes = ['admin']\nclient_secret = '{}'",
        rescue.secret
    ))
    .await;
    w.delete(&format!("/v1/users/{}/second-factor", root.id)).by(&rescue).await.expect(204);
    assert_eq!(w.audit("system", "event=second_factor.removed").await[0]["actor"], "rescue");
    w.restart("").await;
    w.delete("/v1/clients/rescue").bearer(&w.sign_in_again(&root).await.token).await.expect(200);
    w.ask_token(&rescue).await.expect(401);
}

#[tokio::test]
async fn the_audit_log_shows_a_success_only_once_the_factor_is_given() {
    let w = World::start().await;
    let admin = administrator(&w, "admin@example.com").await;
    let app = Authenticator::enrol(&w, &admin.token).await;
    w.advance(MINUTE);
    let since = format!("since={}", json!(w.site.clock.now()).as_str().unwrap());
    let statuses = async || {
        let rows = w.audit("wallet", &format!("event=login_attempt&{since}")).await;
        rows.iter().rev().map(|row| row["details"]["status"].clone()).collect::<Vec<_>>()
    };
    sign_in(&w, &admin, "").await.expect(403);
    let mut browser = Browser::new(&w);
    let asked = browser.sign_in("wallet", &admin.email).await;
    assert_eq!(statuses().await, ["second_factor_required"; 2]);
    w.advance(1);
    browser.submit(&asked, &[("totp", &app.recovery[0])]).await.shows(200, "Signed in");
    assert_eq!(statuses().await[2..], ["success"]);
    assert_eq!(w.audit("wallet", "event=second_factor.recovery_code_used").await.len(), 1);
}
