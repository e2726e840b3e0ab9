//! Registering, signing in, and changing and resetting a password.

use serde_json::json;

use crate::support::steps::*;
use crate::support::{HOUR, MINUTE, PASSWORD, World};

on_both_stores!(wrong_passwords_are_throttled_by_account_and_by_address);

#[tokio::test]
async fn registering_gives_tokens_once_for_each_email() {
    let w = World::with(LOOPBACK).await;
    let webhook = Webhook::for_users(&w).await;
    let body = json!({ "email": EMAIL, "password": PASSWORD, "name": "John Doe", "firstSurname": "Doe" });
    let replies = at_once(6, async |_| w.post("/v1/auth/register", body.clone()).await).await;
    assert_eq!((count(&replies, 201), count(&replies, 409)), (1, 5), "{replies:?}");
    let made = replies.iter().find(|reply| reply.status == 201).unwrap();
    assert_eq!(made["is_new_user"], true);
    let profile = json!({ "email": EMAIL, "email_verified": false, "name": "John Doe", "first_surname": "Doe" });
    assert_has(&me(&w, &made.text("access_token")).await.json, profile);

    let exists = json!({ "status": "failed", "method": "registration", "reason": "email_exists" });
    assert_eq!(details(&w, "login_attempt").await, vec![exists; 5]);
    assert_eq!(details(&w, "user_created").await, [json!({ "method": "password" })]);
    assert!(details(&w, "token_issued").await.contains(&json!({ "grant_type": "password" })));
    let created = json!({ "user_id": made["user_id"], "method": "password", "tenant_id": "wallet" });
    assert_eq!(webhook.told(&w, "user.created").await, [created]);

    w.change_tenant("wallet", json!({ "auth_methods": ["otp"] })).await;
    for path in ["register", "signup", "login", "password/forgot"] {
        w.post(&format!("/v1/auth/{path}"), body.clone()).await.refused(400, "Password auth not enabled");
    }
    by_password(&w, EMAIL, PASSWORD).await.refused(400, "Password auth not enabled");
}

#[tokio::test]
async fn an_email_in_any_case_is_one_account_on_every_path() {
    let (w, typed) = (World::start().await, " Name@Example.com");
    let user = w.register("wallet", typed).await;
    let body = json!({ "email": "NAME@example.COM\u{200e} ", "password": PASSWORD });
    w.post("/v1/auth/register", body.clone()).await.refused(409, "Email already registered");
    assert_eq!(w.post("/v1/auth/login", body.clone()).await["user_id"], user.id);
    assert_eq!(by_password(&w, EMAIL, PASSWORD).await["user_id"], user.id);
    let standard = [("grant_type", "password"), ("username", typed), ("password", PASSWORD)];
    assert_eq!(w.form("/oauth2/token", &standard).await["user_id"], user.id);
    for path in ["signup", "resend-verification", "password/forgot"] {
        w.post(&format!("/v1/auth/{path}"), body.clone()).await.expect(202);
    }
    assert_eq!(w.outbox(EMAIL).len(), 3);
    w.post("/v1/users", json!({ "email": typed })).by(&w.wallet.backend).await.expect(409);
    assert_eq!(read(&w, "/v1/users?email=%20Name@Example.com").await.items()[0]["user_id"], user.id);
    assert_eq!(read(&w, "/v1/users").await.items().len(), 1);

    for bad in ["", "name", "name@", "@example.com", "a b@example.com", "a@example.com\r\nBcc: b@example.com"] {
        sign_up(&w, bad, PASSWORD).await.refused(400, "email");
    }
}

#[tokio::test]
async fn a_password_follows_the_policy_and_counts_in_full() {
    let w = World::start().await;
    let register = async |name: &str, password: &str| {
        w.post("/v1/auth/register", json!({ "email": format!("{name}@example.com"), "password": password })).await
    };
    for (password, why) in
        [("x7#kQ2p", "at least 8"), ("password123", "common"), ("Qwerty123", "common"), (&"é".repeat(257), "at most")]
    {
        register("refused", password).await.refused(400, why);
    }
    let (long, longest) = (PASSWORD.repeat(6), "كلمة".repeat(64));
    for (case, chosen, same, other) in [
        ("past-72-bytes", &*format!("{long}a"), &*format!("{long}a"), &*format!("{long}b")),
        ("256-characters", &longest, &longest, longest.trim_end_matches('ة')),
        ("composed", "contraseña-del-café", "contrasen\u{303}a-del-cafe\u{301}", "contrasena-del-cafe"),
        ("full-width", "Ｓｅｃｕｒｅ-horse-９", "Secure-horse-9", "secure-horse-9"),
        ("spaces", " padded horse staple ", " padded horse staple ", "padded horse staple"),
    ] {
        register(case, chosen).await.expect(201);
        assert_eq!(by_password(&w, &format!("{case}@example.com"), same).await.status, 200, "{case}");
        assert_eq!(by_password(&w, &format!("{case}@example.com"), other).await.status, 401, "{case}");
    }
    let stored = w.sql("SELECT password_hash FROM users").await.concat();
    assert!(stored.iter().all(|hash| hash.contains("$2b$04$")), "{stored:?}");

    w.change_tenant("wallet", json!({ "password_policy": { "min_length": 11, "refuse_common": false } })).await;
    register("lax", "x7#kQ2p-w9").await.refused(400, "at least 11");
    register("lax", "password123").await.expect(201);
}

async fn wrong_passwords_are_throttled_by_account_and_by_address(store: &str) {
    let limits = "[limits]\nfailures_per_account = '3/15m'\nfailures_per_address = '8/15m'";
    let w = World::with(&format!("{store}\ntrusted_proxies = ['127.0.0.1/32']\n{limits}")).await;
    w.register("wallet", EMAIL).await;
    w.register("wallet", "other@example.com").await;
    let from = async |address: &str, email: &str, password: &str| {
        let body = json!({ "grant_type": "password", "email": email, "password": password });
        w.post("/v1/auth/token", body).header("x-forwarded-for", address).await
    };

    // An email with no account gets the same answers, the throttle's too.
    for (turn, status) in [401, 401, 401, 429].into_iter().enumerate() {
        let address = format!("198.51.100.{turn}");
        let known = from(&address, EMAIL, OTHER_PASSWORD).await.expect(status);
        assert_eq!(from(&address, "nobody@example.com", OTHER_PASSWORD).await.body, known.body);
    }
    assert_limited(&from("198.51.100.9", EMAIL, PASSWORD).await, "this account");
    assert_eq!(reasons(&w, "login_attempt").await, ["invalid_credentials"; 6]);

    // One subscriber has a whole /64, and what a caller puts before the proxy's entry counts for nothing.
    for turn in 0..8 {
        from(&format!("192.0.2.{turn}, 2001:db8::{turn}"), &format!("n{turn}@example.com"), PASSWORD).await.expect(401);
    }
    assert_limited(&from("2001:db8::99", "other@example.com", PASSWORD).await, "this address");
    from("2001:db8:1::1", "other@example.com", PASSWORD).await.expect(200);

    w.advance(15 * MINUTE);
    let replies = at_once(12, async |turn| from(&format!("203.0.113.{turn}"), EMAIL, OTHER_PASSWORD).await).await;
    assert_eq!((count(&replies, 401), count(&replies, 429)), (3, 9));
    w.advance(15 * MINUTE);
    from("2001:db8::99", EMAIL, PASSWORD).await.expect(200);
}

#[tokio::test]
async fn changing_the_password_needs_the_old_one_and_ends_other_sessions() {
    let w = World::start().await;
    let user = w.register("wallet", EMAIL).await;
    let (elsewhere, link) = (w.sign_in_again(&user).await, reset_link(&w, EMAIL).await);
    let change = async |token: &str, current: Option<&str>, new: &str| {
        let body = json!({ "current_password": current, "new_password": new });
        w.post("/v1/auth/password/change", body).bearer(token).await
    };
    change(&user.token, None, OTHER_PASSWORD).await.refused(400, "current_password");
    change(&user.token, Some("not the password"), OTHER_PASSWORD).await.refused(400, "current_password");
    change(&user.token, Some(PASSWORD), "password").await.refused(400, "new_password");
    change(&user.token, Some(PASSWORD), OTHER_PASSWORD).await.expect(204);

    me(&w, &user.token).await.expect(200);
    me(&w, &elsewhere.token).await.expect(401);
    refresh(&w, &elsewhere.refresh_token).await.expect(401);
    reset(&w, &link, PASSWORD).await.expect(400);
    by_password(&w, EMAIL, PASSWORD).await.expect(401);
    by_password(&w, EMAIL, OTHER_PASSWORD).await.expect(200);

    let stale = by_phone(&w, MOBILE).await.text("access_token");
    w.advance(HOUR);
    change(&stale, None, PASSWORD).await.refused(403, "recent_sign_in_required");
    change(&by_phone(&w, MOBILE).await.text("access_token"), None, PASSWORD).await.expect(204);
}

#[tokio::test]
async fn a_reset_link_works_once_and_ends_sessions_and_scanners() {
    let w = World::with("[limits]\nfailures_per_account = '1/1d'").await;
    let user = w.register("wallet", EMAIL).await;
    prove(&w, &user.token, "email", EMAIL).await.expect(200);
    prove(&w, &user.token, "mobile", MOBILE).await.expect(200);
    let scanner = pair_scanner(&w, &user.token).await;
    by_password(&w, EMAIL, "forgotten").await.expect(401);
    by_password(&w, EMAIL, PASSWORD).await.expect(429);

    let expired = reset_link(&w, EMAIL).await;
    w.advance(HOUR);
    reset(&w, &expired, OTHER_PASSWORD).await.refused(400, "invalid_grant");
    let (replaced, link) = (reset_link(&w, EMAIL).await, reset_link(&w, EMAIL).await);
    reset(&w, &replaced, OTHER_PASSWORD).await.refused(400, "invalid_grant");
    w.post("/v1/auth/verify", json!({ "token": token_of(&link) })).await.expect(400);
    reset(&w, &link, "short").await.refused(400, "at least 8");
    assert!(!w.site.db.dump().await.contains(token_of(&link)));
    let replies = at_once(4, |_| reset(&w, &link, OTHER_PASSWORD)).await;
    assert_eq!((count(&replies, 204), count(&replies, 400)), (1, 3));

    me(&w, &user.token).await.expect(401);
    refresh(&w, &user.refresh_token).await.expect(401);
    assert_eq!(read(&w, &scanner).await["status"], "revoked");
    let token = by_password(&w, EMAIL, OTHER_PASSWORD).await.expect(200).text("access_token");
    assert_eq!(me(&w, &token).await["mobile"], MOBILE);
}

#[tokio::test]
async fn the_reset_page_sets_a_password_in_the_readers_language() {
    let w = World::start().await;
    w.change_tenant("wallet", json!({ "name": "<b>Wallet</b>" })).await;
    w.register("wallet", EMAIL).await;
    let link = reset_link(&w, EMAIL).await;
    let page = w.get(&link).header("accept-language", "ar-SA").await.expect(200);
    assert!(page.body.contains(r#"lang="ar" dir="rtl""#) && page.body.contains(token_of(&link)), "{page:?}");
    assert!(page.body.contains("Wallet") && !page.body.contains("<b>"));
    assert_eq!((page.header("referrer-policy"), page.header("cache-control")), ("same-origin", "no-store"));

    let send = async |password| w.form("/reset-password", &[("token", token_of(&link)), ("password", password)]).await;
    for refused in ["password", ""] {
        assert!(send(refused).await.expect(400).body.contains(r#"role="alert""#), "{refused:?}");
    }
    send(OTHER_PASSWORD).await.expect(200);
    assert!(send(PASSWORD).await.expect(400).body.contains("no longer works"));
    w.get(&link).await.expect(400);
    by_password(&w, EMAIL, OTHER_PASSWORD).await.expect(200);
}
