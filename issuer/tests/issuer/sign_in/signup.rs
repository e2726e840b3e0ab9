//! Signing up, and verifying the email.

use serde_json::json;

use crate::support::steps::*;
use crate::support::{HOUR, MINUTE, PASSWORD, Reply, World};

on_both_stores!(twenty_tries_from_an_address_whatever_it_claims_to_forward);

async fn log_in(w: &World, email: &str, password: &str) -> Reply {
    w.post("/api/v1/auth/login", json!({ "email": email, "password": password })).await
}

async fn resend(w: &World, email: &str) -> Reply {
    w.post("/v1/auth/resend-verification", json!({ "email": email })).await
}

async fn verify(w: &World, email: &str) -> Reply {
    w.post("/v1/auth/verify", json!({ "token": token_of(&last_link(w, email)) })).await.expect(200)
}

#[tokio::test]
async fn only_the_newest_link_activates_the_account_once_and_within_a_day() {
    let w = World::start().await;
    assert!(sign_up(&w, EMAIL, PASSWORD).await.expect(202)["access_token"].is_null());
    log_in(&w, EMAIL, PASSWORD).await.refused(403, "EMAIL_NOT_VERIFIED");
    by_password(&w, EMAIL, PASSWORD).await.refused(403, "EMAIL_NOT_VERIFIED");
    log_in(&w, EMAIL, OTHER_PASSWORD).await.expect(401);

    w.advance(24 * HOUR);
    w.get(&last_link(&w, EMAIL)).await.expect(400);
    resend(&w, EMAIL).await.expect(202);
    let replaced = last_link(&w, EMAIL);
    resend(&w, EMAIL).await.expect(202);
    w.get(&replaced).await.expect(400);

    let link = last_link(&w, EMAIL);
    w.advance(23 * HOUR);
    w.request("HEAD", &link).await.expect(200);
    assert!(w.get(&link).await.expect(200).body.contains("Your email is verified"));
    w.get(&link).await.expect(400);
    let token = log_in(&w, EMAIL, PASSWORD).await.expect(200).text("access_token");
    assert_has(&me(&w, &token).await.json, json!({ "status": "active", "email_verified": true }));
}

#[tokio::test]
async fn a_tenant_can_make_registration_wait_for_the_link() {
    let w = World::start().await;
    let earlier = w.register("wallet", "earlier@example.com").await;
    w.change_tenant("wallet", json!({ "require_verified_email": true })).await;
    log_in(&w, &earlier.email, PASSWORD).await.refused(403, "EMAIL_NOT_VERIFIED");

    let accepted = w.post("/v1/auth/register", json!({ "email": EMAIL, "password": PASSWORD })).await.expect(202);
    assert!(accepted["access_token"].is_null());
    log_in(&w, EMAIL, PASSWORD).await.refused(403, "EMAIL_NOT_VERIFIED");
    verify(&w, EMAIL).await;
    log_in(&w, EMAIL, PASSWORD).await.expect(200);
}

#[tokio::test]
async fn no_answer_reveals_an_account() {
    let w = World::with("[limits]\nemails_per_recipient = '5/1h'").await;
    let known = ["verified@example.com", "waiting@example.com", "suspended@example.com"];
    for email in known {
        sign_up(&w, email, PASSWORD).await.expect(202);
    }
    verify(&w, known[0]).await;
    let suspended = read(&w, &format!("/v1/users?email={}", known[2])).await.items().remove(0);
    let path = format!("/v1/users/{}", suspended["user_id"].as_str().unwrap());
    w.patch(&path, json!({ "status": "suspended" })).by(&w.wallet.admin).await.expect(200);
    w.get(&last_link(&w, known[2])).await.expect(400);

    // The last two sign-ups are past the cap on emails.
    for path in ["login", "resend-verification", "password/forgot", "signup", "signup", "signup", "signup"] {
        let ask = async |email| {
            let reply =
                w.post(&format!("/v1/auth/{path}"), json!({ "email": email, "password": OTHER_PASSWORD })).await;
            (reply.status, reply.body)
        };
        let unknown = ask(EMAIL).await;
        assert_eq!(unknown.0, if path == "login" { 401 } else { 202 });
        for email in known {
            assert_eq!(ask(email).await, unknown, "{path} for {email}");
        }
    }
    assert_eq!(w.outbox(known[1]).len(), 5);
    assert!(last_text(&w, known[0]).contains("has an account already"));
    log_in(&w, known[0], PASSWORD).await.expect(200);
}

#[tokio::test]
async fn a_link_never_carries_a_password_that_may_be_a_strangers() {
    let w = World::start().await;
    for (case, registered, sign_ups, resent, carried) in [
        ("repeated", false, &[PASSWORD, PASSWORD][..], true, true),
        ("stranger-first", false, &[OTHER_PASSWORD, PASSWORD], false, false),
        ("stranger-last", false, &[PASSWORD, OTHER_PASSWORD], false, false),
        ("stranger-insists", false, &[PASSWORD, OTHER_PASSWORD, OTHER_PASSWORD], true, false),
        ("resent-on-an-account-in-use", true, &[OTHER_PASSWORD], true, false),
    ] {
        let email = &format!("{case}@example.com");
        if registered {
            w.register("wallet", email).await;
        }
        for password in sign_ups {
            sign_up(&w, email, password).await.expect(202);
        }
        if resent {
            resend(&w, email).await.expect(202);
        }
        let verified = verify(&w, email).await;
        assert_eq!(verified["reset_token"].is_null(), carried, "{case}");
        assert_eq!(log_in(&w, email, OTHER_PASSWORD).await.status, 401, "{case}");
        if !carried {
            let chosen = json!({ "token": verified["reset_token"], "password": PASSWORD });
            w.post("/v1/auth/password/reset", chosen).await.expect(204);
        }
        assert_eq!(log_in(&w, email, PASSWORD).await.status, 200, "{case}");
    }
}

#[tokio::test]
async fn accept_language_picks_the_template_and_the_preferred_locale() {
    let w = World::start().await;
    for (turn, (asked, locale, words)) in [
        ("es-ES,es;q=0.9,en;q=0.8", Some("es"), "Abre este enlace"),
        ("fr-CH, en;q=0.5, AR-sa;q=0.7", Some("ar"), "افتح هذا الرابط"),
        ("en-GB, es", Some("en"), "Open this link"),
        ("es;q=0, de", None, "Open this link"),
        (";;,q=", None, "Open this link"),
    ]
    .into_iter()
    .enumerate()
    {
        let email = &format!("reader{turn}@example.com");
        let body = json!({ "email": email, "password": PASSWORD });
        w.post("/v1/auth/signup", body).header("accept-language", asked).await.expect(202);
        assert!(last_text(&w, email).contains(words), "{asked}");
        assert_eq!(read(&w, "/v1/users").await.items()[0]["preferred_locale"], json!(locale), "{asked}");
        resend(&w, email).await.expect(202);
        assert!(w.outbox(email).len() == 2 && last_text(&w, email).contains(words), "{asked}, without the header");
    }
}

async fn twenty_tries_from_an_address_whatever_it_claims_to_forward(store: &str) {
    let w = World::with(&format!("{store}\n[limits]\nsign_ins_per_address = '20/15m'")).await;
    let paths = ["signup", "login", "resend-verification", "password/forgot", "register"];
    let ask = async |turn: u32| {
        let body = json!({ "email": format!("n{turn}@example.com"), "password": PASSWORD });
        let request = w.post(&format!("/v1/auth/{}", paths[turn as usize % paths.len()]), body);
        request.header("x-forwarded-for", &format!("198.51.100.{turn}")).await
    };
    assert_eq!(count(&at_once(20, &ask).await, 429), 0);
    at_once(5, |turn| ask(20 + turn)).await.iter().for_each(|reply| assert_limited(reply, "this address"));
    w.advance(15 * MINUTE);
    ask(25).await.expect(202);
}
