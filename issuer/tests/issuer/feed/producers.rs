//! Each way to end a credential, as a gateway and the issuer's own API see it.

use serde_json::json;

use super::log_out;
use crate::support::{Credentials, Gateway, PASSWORD, User, World, claims, csr};

/// Asserts that the gateway and the API agree on each user's token.
async fn assert_live(w: &World, gateway: &mut Gateway, case: &str, expected: &[(&User, bool)]) {
    gateway.catch_up(w).await;
    for (position, (user, live)) in expected.iter().enumerate() {
        let got = (gateway.on_token(&user.token), w.get("/v1/users/me").bearer(&user.token).await.status);
        assert_eq!(got, if *live { ("allowed", 200) } else { ("revoked", 401) }, "{case}: token {position}");
    }
}

async fn refreshes(w: &World, user: &User) -> bool {
    w.request("POST", "/v1/auth/refresh").bearer(&user.refresh_token).await.status == 200
}

#[tokio::test]
async fn each_producer_ends_what_it_names_and_nothing_else() {
    let w = World::start().await;
    let (mut gateway, bystander) = (Gateway::of(&w).await, w.register("wallet", "bystander@example.com").await);
    for (case, session_lives, other_lives) in [
        ("logout", false, true),
        ("everywhere", false, false),
        ("by-backend", false, false),
        ("suspend", false, false),
        ("delete", false, false),
        ("revoke-access", true, true),
        ("revoke-refresh", false, true),
    ] {
        let user = w.register("wallet", &format!("{case}@example.com")).await;
        let (other, path) = (w.sign_in_again(&user).await, format!("/v1/users/{}", user.id));
        assert_live(&w, &mut gateway, case, &[(&user, true), (&other, true)]).await;
        let request = match case {
            "logout" => w.delete("/v1/auth/logout").bearer(&user.token),
            "everywhere" => w.post("/v1/auth/logout", json!({ "everywhere": true })).bearer(&user.token),
            "by-backend" => w.request("POST", &format!("{path}/logout")).by(&w.wallet.backend),
            "suspend" => w.patch(&path, json!({ "status": "suspended" })).by(&w.wallet.backend),
            "delete" => w.delete(&path).by(&w.wallet.backend),
            "revoke-access" => w.form("/oauth2/revoke", &[("token", &user.token)]),
            _ => w.form("/oauth2/revoke", &[("token", &user.refresh_token), ("token_type_hint", "access_token")]),
        };
        assert!(matches!(request.await.status, 200 | 204), "{case}");
        assert_live(&w, &mut gateway, case, &[(&user, false), (&other, other_lives), (&bystander, true)]).await;
        assert_eq!([refreshes(&w, &user).await, refreshes(&w, &other).await], [session_lives, other_lives], "{case}");
    }
}

#[tokio::test]
async fn a_sign_in_in_the_same_second_as_a_logout_everywhere_works() {
    let w = World::start().await;
    let mut gateway = Gateway::of(&w).await;
    let (mut user, mut in_one_second) = (w.register("wallet", "user@example.com").await, 0);
    for _ in 0..200 {
        w.request("POST", "/v1/auth/logout?everywhere=true").bearer(&user.token).await.expect(204);
        let next = w.sign_in_again(&user).await;
        assert_live(&w, &mut gateway, "everywhere", &[(&user, false), (&next, true)]).await;
        in_one_second += usize::from(claims(&user.token)["iat"] == claims(&next.token)["iat"]);
        user = next;
        if in_one_second == 5 {
            break;
        }
    }

    // What a replica with a fast clock leaves behind: tokens and a revocation dated in this one's future.
    w.sql("UPDATE users SET token_clock = token_clock + 5000").await;
    let ahead = w.sign_in_again(&user).await;
    w.request("POST", "/v1/auth/logout?everywhere=true").bearer(&user.token).await.expect(204);
    assert_live(&w, &mut gateway, "skew", &[(&ahead, false), (&w.sign_in_again(&user).await, true)]).await;
}

#[tokio::test]
async fn resuming_a_user_or_a_tenant_revives_no_token_but_lets_new_ones_in() {
    let w = World::start().await;
    let mut gateway = Gateway::of(&w).await;
    let transit = w.tenant("transit", json!({})).await;
    let (user, rider) =
        (w.register("wallet", "user@example.com").await, w.register(&transit.id, "user@example.com").await);
    let (path, login) = (format!("/v1/users/{}", user.id), json!({ "email": user.email, "password": PASSWORD }));
    w.patch(&path, json!({ "status": "suspended" })).by(&w.wallet.backend).await.expect(200);
    w.post("/v1/auth/login", login.clone()).await.expect(401);
    gateway.catch_up(&w).await;
    w.patch(&path, json!({ "status": "active" })).by(&w.wallet.backend).await.expect(200);
    let resumed = w.sign_in_again(&user).await;
    assert_live(&w, &mut gateway, "user resumed", &[(&user, false), (&resumed, true)]).await;

    let (device, backend) = (w.pair("gate").await, w.token(&w.wallet.backend).await);
    let code = w.pairing(json!({ "device_type": "pos" })).await.text("code");
    w.change_tenant("wallet", json!({ "status": "disabled" })).await;
    assert_live(&w, &mut gateway, "disabled", &[(&resumed, false), (&rider, true)]).await;
    assert_eq!([gateway.on_token(&backend), gateway.on_certificate(&device.leaf)], ["revoked"; 2]);
    w.post("/v1/auth/login", login).await.refused(403, "disabled");
    w.ask_token(&w.wallet.backend).await.refused(403, "disabled");
    w.redeem(&code, &csr(&device.key)).await.refused(403, "disabled");
    device.at(&w).get("/v1/device").await.refused(401, "disabled");
    assert!(!refreshes(&w, &resumed).await);

    w.change_tenant("wallet", json!({ "status": "active" })).await;
    assert_live(&w, &mut gateway, "enabled", &[(&resumed, false), (&w.sign_in_again(&user).await, true)]).await;
    assert_eq!(
        [gateway.on_token(&backend), gateway.on_token(&w.token(&w.wallet.backend).await)],
        ["revoked", "allowed"]
    );
    assert_eq!(gateway.decide(Some(&device.token(&w).await), Some(&device.leaf)), "allowed");
}

#[tokio::test]
async fn only_a_tokens_own_client_may_revoke_it() {
    let w = World::start().await;
    let (mut gateway, transit) = (Gateway::of(&w).await, w.tenant("transit", json!({})).await);
    let (own, user) = (&w.wallet.backend, w.register("wallet", "user@example.com").await);
    let (token, sibling) = (w.token(own).await, w.token(own).await);
    let revoke = async |token: &str, client: &Credentials| {
        w.form("/oauth2/revoke", &[("token", token)]).basic(&client.id, &client.secret).await
    };
    w.form("/oauth2/revoke", &[("token", &token)]).await.refused(401, "invalid_client");
    revoke(&token, &Credentials { secret: "wrong".into(), ..own.clone() }).await.refused(401, "invalid_client");
    revoke(&token, &w.wallet.admin).await.refused(400, "unauthorized_client");
    revoke(&user.refresh_token, &transit.backend).await.refused(400, "unauthorized_client");
    w.form("/oauth2/revoke", &[]).await.refused(400, "token");
    for unknown in ["unknown", "a.b.c", &format!("{token}x"), &format!("{}x", user.refresh_token)] {
        revoke(unknown, own).await.expect(200);
    }
    assert_eq!(gateway.catch_up(&w).await.revocations, []);

    for _ in 0..2 {
        revoke(&token, own).await.expect(200);
    }
    log_out(&w, &user).await;
    assert_eq!(gateway.catch_up(&w).await.revocations.len(), 2);
    assert_eq!([gateway.on_token(&token), gateway.on_token(&sibling)], ["revoked", "allowed"]);
    w.get("/v1/users").bearer(&token).await.refused(401, "revoked");
    assert_eq!(w.audit("wallet", "event=token_revoked").await.len(), 1);
}
