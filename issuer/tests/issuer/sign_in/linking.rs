//! Joining the ways in of one person, and keeping strangers out of the result.

use serde_json::json;

use crate::support::stand_in::{all_methods, with_providers};
use crate::support::steps::*;
use crate::support::{HOUR, PASSWORD, World};

#[tokio::test]
async fn only_an_email_that_the_provider_vouches_for_links() {
    let (w, google, apple) = with_providers().await;
    let (webhook, mut expected) = (Webhook::for_users(&w).await, Vec::new());
    for (email, provider, claims, links) in [
        ("plain@gmail.com", &google, json!({}), true),
        ("denied@gmail.com", &google, json!({ "email_verified": false }), false),
        ("workspace@example.com", &google, json!({ "email_verified": true, "hd": "example.com" }), true),
        ("unverified@example.com", &google, json!({ "email_verified": false, "hd": "example.com" }), false),
        ("once-theirs@example.com", &google, json!({ "email_verified": true }), false),
        ("no-domain@example.com", &google, json!({ "email_verified": true, "hd": "" }), false),
        ("lookalike@notgmail.com", &google, json!({ "email_verified": true }), false),
        ("boolean@example.com", &apple, json!({ "email_verified": true }), true),
        ("string@example.com", &apple, json!({ "email_verified": "true" }), true),
        ("false-string@example.com", &apple, json!({ "email_verified": "false" }), false),
        ("silent@gmail.com", &apple, json!({}), false),
    ] {
        let owner = json!({ "email": email, "email_verified": true, "password": PASSWORD });
        let id = w.post("/v1/users", owner).by(&w.wallet.backend).await.expect(201).text("user_id");
        let body = provider.grant(&w, merged(claims, json!({ "sub": email, "email": email.to_uppercase() })));
        let tokens = grant(&w, merged(body, json!({ "name": "Told once" }))).await.expect(200);
        assert_eq!((tokens["user_id"] == id, tokens["is_new_user"] == false), (links, links), "{email}");
        let account = json!({ "email": links.then_some(email), "name": "Told once" });
        assert_has(&me(&w, &tokens.text("access_token")).await.json, account);
        assert_eq!(by_password(&w, email, PASSWORD).await["user_id"], id, "{email}");
        expected.extend(links.then(|| json!({ "user_id": id, "identity_type": provider.name, "tenant_id": "wallet" })));
    }
    assert_eq!(webhook.told(&w, "user.identity_linked").await, expected);
    let kinds = ["google", "google", "apple", "apple"].map(|kind| json!({ "type": kind }));
    assert_eq!(details(&w, "identity_linked").await, kinds);

    w.tenant("transit", all_methods()).await;
    let body = google.grant(&w, json!({ "sub": "plain@gmail.com", "email": "plain@gmail.com" }));
    assert_eq!(grant(&w, merged(body, json!({ "tenant_id": "transit" }))).await["is_new_user"], true);
}

#[tokio::test]
async fn the_first_proof_of_a_mailbox_shuts_out_whoever_came_before() {
    let (w, google, apple) = with_providers().await;
    for (turn, proof) in ["google", "signup", "reset"].into_iter().enumerate() {
        let (email, mobile) = (&format!("{proof}@gmail.com"), &format!("+96650123456{turn}"));
        let unvouched = apple.grant(&w, json!({ "sub": proof, "email": email }));
        let stranger = grant(&w, unvouched.clone()).await.expect(200);
        let (id, token) = (stranger.text("user_id"), stranger.text("access_token"));
        let password = json!({ "new_password": OTHER_PASSWORD });
        w.post("/v1/auth/password/change", password).bearer(&token).await.expect(204);
        prove(&w, &token, "mobile", mobile).await.expect(200);
        let scanner = pair_scanner(&w, &token).await;
        let unused = w.post("/v1/pairings", json!({ "device_type": "scanner" })).bearer(&token).await.text("code");
        let confirmed = json!({ "kyc_status": "verified", "palm_enrolled": true });
        w.patch(&format!("/v1/users/{id}"), confirmed).by(&w.wallet.backend).await.expect(200);
        by_password(&w, email, OTHER_PASSWORD).await.expect(200);

        let owner = match proof {
            "google" => grant(&w, google.grant(&w, json!({ "sub": "owner", "email": email }))).await,
            "signup" => {
                sign_up(&w, email, PASSWORD).await.expect(202);
                w.get(&last_link(&w, email)).await.expect(200);
                by_password(&w, email, PASSWORD).await
            }
            _ => {
                reset(&w, &reset_link(&w, email).await, PASSWORD).await.expect(204);
                by_password(&w, email, PASSWORD).await
            }
        };
        let account = me(&w, &owner.text("access_token")).await.expect(200);
        assert_has(&account.json, json!({ "user_id": id, "email_verified": true, "mobile": null }));
        assert_has(&account.json, json!({ "kyc_status": "none", "palm_enrolled": false }));

        assert_eq!(me(&w, &token).await.status, 401, "{proof}");
        assert_eq!(refresh(&w, &stranger.text("refresh_token")).await.status, 401, "{proof}");
        assert_eq!(by_password(&w, email, OTHER_PASSWORD).await.status, 401, "{proof}");
        assert_ne!(grant(&w, unvouched).await.text("user_id"), id, "{proof}");
        assert_ne!(by_phone(&w, mobile).await.text("user_id"), id, "{proof}");
        assert_eq!(read(&w, &scanner).await["status"], "revoked", "{proof}");
        let csr = gatepass_certs::DeviceKey::generate().unwrap().csr().unwrap();
        w.post("/v1/devices/pair", json!({ "code": unused, "csr": csr })).await.refused(401, "code");
    }
}

#[tokio::test]
async fn registering_anothers_email_gives_no_way_into_their_google_account() {
    let (w, google, _) = with_providers().await;
    for path in ["register", "signup"] {
        let email = &format!("{path}@gmail.com");
        let body = json!({ "email": email, "password": PASSWORD, "username": path, "name": "Stranger" });
        let stranger = w.post(&format!("/v1/auth/{path}"), body).await;
        let owner = grant(&w, google.grant(&w, json!({ "sub": path, "email": email, "name": "Owner" }))).await;
        match path {
            "register" => me(&w, &stranger.text("access_token")).await.expect(401),
            _ => w.get(&last_link(&w, email)).await.expect(400),
        };
        by_password(&w, email, PASSWORD).await.expect(401);
        grant(&w, json!({ "grant_type": "password", "username": path, "password": PASSWORD })).await.expect(401);
        let account = me(&w, &owner.text("access_token")).await;
        assert_has(&account.json, json!({ "name": "Owner", "has_password": false, "identities": ["google"] }));
    }
}

#[tokio::test]
async fn first_sign_ins_at_once_make_one_user() {
    let (w, google, apple) = with_providers().await;
    let webhook = Webhook::for_users(&w).await;
    let both = json!({ "sub": "1", "email": "name@gmail.com", "email_verified": true });
    for bodies in [
        [google.grant(&w, both.clone()), apple.grant(&w, both)],
        [apple.grant(&w, json!({ "sub": "2" })), apple.grant(&w, json!({ "sub": "2" }))],
    ] {
        let replies = at_once(10, |turn| grant(&w, bodies[turn as usize % 2].clone())).await;
        assert!(replies.iter().all(|reply| reply.text("user_id") == replies[0].text("user_id")), "{replies:?}");
        assert_eq!(replies.iter().filter(|reply| reply["is_new_user"] == true).count(), 1);
    }
    assert_eq!(count(&at_once(6, |_| sign_up(&w, EMAIL, PASSWORD)).await, 202), 6);
    assert_eq!(read(&w, "/v1/users").await.items().len(), 3);
    assert_eq!(webhook.told(&w, "user.created").await.len(), 3);
    assert_eq!(webhook.told(&w, "user.identity_linked").await.len(), 1);

    // Sent twice by an impatient thumb, a sign-up still carries its password.
    let links: Vec<_> = w.outbox(EMAIL).iter().map(|sent| link_in(sent["text"].as_str().unwrap())).collect();
    assert_eq!(count(&at_once(6, async |turn| w.get(&links[turn as usize]).await).await, 200), 1);
    by_password(&w, EMAIL, PASSWORD).await.expect(200);
}

#[tokio::test]
async fn a_user_adds_a_mobile_or_an_email_by_proving_it() {
    let w = World::with(LOOPBACK).await;
    let webhook = Webhook::for_users(&w).await;
    let (user, other) = (w.register("wallet", "first@example.com").await, w.register("wallet", EMAIL).await);
    for (kind, contact) in [("mobile", MOBILE), ("email", EMAIL)] {
        let path = format!("/v1/users/me/{kind}");
        w.patch("/v1/users/me", json!({ kind: contact })).bearer(&user.token).await.refused(400, "proves");
        w.post(&path, json!({ kind: contact })).bearer(&user.token).await.expect(200);
        let code = last_code(&w, contact);
        let show = async |token: &str, otp: &str| {
            w.post(&format!("{path}/verify"), json!({ kind: contact, "otp": otp })).bearer(token).await
        };
        show(&user.token, &wrong_code(&code, 1)).await.refused(400, "otp");
        show(&other.token, &code).await.refused(400, "otp");
        by_code(&w, MOBILE, &code).await.expect(401);
        assert_eq!(show(&user.token, &code).await.expect(200)[kind], contact);
        show(&user.token, &code).await.refused(400, "otp");
        prove(&w, &other.token, kind, contact).await.refused(409, "another user has it");
    }
    assert_has(&by_phone(&w, MOBILE).await.json, json!({ "user_id": user.id, "is_new_user": false }));
    assert_eq!(by_password(&w, EMAIL, PASSWORD).await["user_id"], user.id);
    assert_eq!(me(&w, &other.token).await.expect(200)["email"], json!(null));
    let linked =
        ["mobile", "email"].map(|kind| json!({ "user_id": user.id, "identity_type": kind, "tenant_id": "wallet" }));
    assert_eq!(webhook.told(&w, "user.identity_linked").await, linked);

    w.advance(HOUR);
    let refreshed = refresh(&w, &user.refresh_token).await.text("access_token");
    for (kind, contact) in [("mobile", "+966501234568"), ("email", "thief@example.com")] {
        let offer = w.post(&format!("/v1/users/me/{kind}"), json!({ kind: contact })).bearer(&refreshed);
        offer.await.refused(403, "recent_sign_in_required");
    }
}
