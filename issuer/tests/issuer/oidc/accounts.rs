//! Signing up, verifying, resetting and signing in by text message, in a browser.

use serde_json::json;

use super::{EMAIL, signed_in};
use crate::support::steps::{MOBILE, OTHER_PASSWORD, by_password, by_phone, last_code, last_link, me, wrong_code};
use crate::support::{Browser, DAY, PASSWORD, Page, WebApp, World, claims};

async fn sign_up(browser: &mut Browser, app: &WebApp, email: &str) -> Page {
    let page = browser.open(&app.url(&[("screen_hint", "signup")])).await;
    browser.submit(&page, &[("name", "New User"), ("email", email), ("password", PASSWORD)]).await
}

#[tokio::test]
async fn a_mail_scanner_gets_no_session_and_the_owner_still_reaches_the_app() {
    let w = World::start().await;
    let (mut browser, app) = (Browser::new(&w), w.web_app("wallet", json!({})).await);
    sign_up(&mut browser, &app, EMAIL).await.shows(200, "Check your email");
    assert!(!browser.cookies.contains_key("id-session.wallet"));
    let (link, mut scanner) = (last_link(&w, EMAIL), Browser::new(&w));
    w.request("HEAD", &link).await.expect(200);
    scanner.open(&link).await.shows(200, "Your email is verified");
    assert!(!scanner.cookies.contains_key("id-session.wallet"));

    let mut phone = Browser::new(&w);
    let page = phone.open(&link).await;
    let page = phone.open(&page.shows(400, "already verified").link("Sign in")).await;
    phone.enter(&page, EMAIL).await.sent("code");

    let mut copy = browser.clone();
    let tokens = app.exchange(&browser.open(&link).await.sent("code"), &[]).await.expect(200);
    let user = me(&w, &tokens.text("access_token")).await;
    assert_eq!([&user["name"], &user["email_verified"]], [&json!("New User"), &json!(true)]);
    copy.open(&link).await.shows(400, "already verified");
}

#[tokio::test]
async fn a_scanner_does_not_set_a_strangers_password_on_an_address_that_brings_rights() {
    let w = World::start().await;
    let make = async |path: &str, body| w.post(path, body).by(&w.wallet.admin).await.expect(201);
    make("/v1/groups", json!({ "name": "Staff", "roles": ["staff"], "email_domains": ["corp.example"] })).await;
    make("/v1/users", json!({ "email": "invited@example.com", "invite": true })).await;
    make("/v1/users", json!({ "email": "admin@example.com", "password": OTHER_PASSWORD, "roles": ["admin"] })).await;
    let owner = w.register("wallet", "owner@example.com").await;
    let shop = w.post("/v1/workspaces", json!({ "name": "Shop" })).bearer(&owner.token).await.text("workspace_id");
    let stranger_signs_up = async |email: &str| {
        w.post("/v1/auth/signup", json!({ "email": email, "password": PASSWORD })).await.expect(202);
    };
    stranger_signs_up("member@example.com").await;
    let invitation = json!({ "email": "member@example.com" });
    w.post(&format!("/v1/workspaces/{shop}/members"), invitation).bearer(&owner.token).await.expect(201);

    for email in ["new@corp.example", "invited@example.com", "member@example.com"] {
        stranger_signs_up(email).await;
        Browser::new(&w).open(&last_link(&w, email)).await.form("/reset");
        by_password(&w, email, PASSWORD).await.expect(401);
    }
    stranger_signs_up("admin@example.com").await;
    assert!(w.outbox("admin@example.com").iter().all(|mail| !mail.to_string().contains("/verify?")));
    by_password(&w, "admin@example.com", OTHER_PASSWORD).await.expect(200);

    let (mut browser, app) = (Browser::new(&w), w.web_app("wallet", json!({})).await);
    sign_up(&mut browser, &app, "own@corp.example").await.shows(200, "Check your email");
    let link = last_link(&w, "own@corp.example");
    Browser::new(&w).open(&link).await.shows(200, "Your email is verified");
    browser.open(&link).await.sent("code");
    assert_eq!(claims(&w.sign_in("wallet", "own@corp.example").await.token)["role"], json!(["staff"]));
}

#[tokio::test]
async fn an_unverified_account_cannot_sign_in_and_only_its_newest_link_works_for_a_day() {
    let w = World::start().await;
    let (mut browser, app) = (Browser::new(&w), w.web_app("wallet", json!({})).await);
    let page = browser.open("/register").await;
    let weak = browser.submit(&page, &[("name", "Kept"), ("email", EMAIL), ("password", "password")]).await;
    assert!(weak.shows(400, "Choose another password").body.contains(r#"value="Kept""#));
    browser.submit(&page, &[("email", "no address"), ("password", PASSWORD)]).await.shows(400, "Enter an email");

    let sent = sign_up(&mut browser, &app, EMAIL).await.text();
    w.register("wallet", "known@example.com").await;
    assert_eq!(sign_up(&mut browser, &app, "known@example.com").await.text().replace("known@", "user@"), sent);

    let first = last_link(&w, EMAIL);
    let page = browser.sign_in("wallet", EMAIL).await;
    browser.submit(page.shows(403, "Open the link"), &[]).await.shows(200, "a link is on its way");
    browser.open(&first).await.shows(400, "This link no longer works");
    w.advance(DAY);
    browser.open(&last_link(&w, EMAIL)).await.shows(400, "This link no longer works");

    let page = browser.open("/resend-verification").await;
    for email in ["nobody@example.com", EMAIL] {
        browser.submit(&page, &[("email", email)]).await.shows(200, "a link is on its way");
    }
    assert!(w.outbox("nobody@example.com").is_empty());
    assert!(browser.open(&last_link(&w, EMAIL)).await.status == 200 && w.outbox(EMAIL).len() == 3);
}

#[tokio::test]
async fn a_reset_survives_a_scanner_works_once_and_signs_every_browser_out() {
    let w = World::start().await;
    let (_, mut earlier, app) = signed_in(&w, json!({})).await;
    let mut browser = Browser::new(&w);
    let page = browser.open(&app.url(&[])).await;
    let page = browser.open(&page.link("Forgot your password?")).await;
    browser.submit(&page, &[("email", EMAIL)]).await.shows(200, "Check your email");

    let link = last_link(&w, EMAIL);
    Browser::new(&w).open(&link).await.shows(200, "Set a new password");
    let page = browser.open(&link).await;
    browser.submit(&page, &[("password", "short")]).await.shows(400, "Choose another password");
    let done = browser.submit(&page, &[("password", OTHER_PASSWORD)]).await;
    browser.submit(&page, &[("password", PASSWORD)]).await.shows(400, "This link no longer works");
    by_password(&w, EMAIL, PASSWORD).await.expect(401);
    assert_eq!(earlier.open(&app.url(&[("prompt", "none")])).await.sent("error"), "login_required");

    let page = browser.open(&done.shows(200, "Your password is set").link("Sign in")).await;
    browser.submit(&page, &[("email", EMAIL), ("password", OTHER_PASSWORD)]).await.sent("code");
}

#[tokio::test]
async fn a_text_message_signs_in_the_same_user_as_in_the_app() {
    let w = World::start().await;
    let user_id = by_phone(&w, MOBILE).await.text("user_id");
    let (mut browser, app) = (Browser::new(&w), w.web_app("wallet", json!({})).await);
    let page = browser.open(&app.url(&[])).await;
    let page = browser.open(&page.link("Get a code by text message")).await;
    browser.submit(&page, &[("mobile", "12")]).await.shows(400, "We cannot send a code");
    let page = browser.submit(&page, &[("mobile", "+966 50 123 4567")]).await;
    let code = last_code(&w, MOBILE);
    browser.submit(&page, &[("otp", &wrong_code(&code, 1))]).await.shows(400, "The code is wrong");
    let tokens = app.exchange(&browser.submit(&page, &[("otp", &code)]).await.sent("code"), &[]).await;
    assert_eq!(claims(&tokens.text("id_token"))["sub"], user_id);
    browser.submit(&page, &[("otp", &code)]).await.shows(400, "The code is wrong");
}
