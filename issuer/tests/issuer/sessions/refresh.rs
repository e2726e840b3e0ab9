//! Refresh tokens.

use serde_json::json;

use crate::support::steps::*;
use crate::support::{DAY, Gateway, MINUTE, PASSWORD, World, claims};

#[tokio::test]
async fn every_route_rotates_and_a_token_lasts_thirty_days() {
    let w = World::start().await;
    let user = w.register("wallet", EMAIL).await;
    let mut token = user.refresh_token.clone();
    for route in ["token", "standard", "GET", "POST"] {
        w.advance(29 * DAY);
        let reply = match route {
            "token" => refresh(&w, &token).await,
            "standard" => w.form("/oauth2/token", &[("grant_type", "refresh_token"), ("refresh_token", &token)]).await,
            method => w.request(method, "/v1/auth/refresh").bearer(&token).await,
        };
        let (access, next) = (reply.text("access_token"), reply.text("refresh_token"));
        assert!(next != token && !next.contains('.') && reply["expires_in"] == DAY, "{route}: {reply:?}");
        assert_eq!(claims(&access)["sid"], claims(&user.token)["sid"]);
        me(&w, &access).await.expect(200);
        token = next;
    }
    assert!(!w.site.db.dump().await.contains(&token[token.len() - 20..]));
    let issued = details(&w, "token_issued").await;
    assert_eq!(issued.iter().filter(|details| details["grant_type"] == "refresh_token").count(), 4);

    let (forged, ahead) = (format!("{token}A"), token.replacen("_4_", "_5_", 1));
    for wrong in ["def456", &user.token, &forged, &ahead] {
        refresh(&w, wrong).await.refused(401, "Invalid refresh token");
    }
    let token = refresh(&w, &token).await.expect(200).text("refresh_token");
    w.advance(30 * DAY);
    refresh(&w, &token).await.refused(401, "Invalid refresh token");
    let standard = [("grant_type", "refresh_token"), ("refresh_token", &token)];
    w.form("/oauth2/token", &standard).await.refused(400, "invalid_grant");
    assert_eq!(reasons(&w, "token_refresh_failed").await, ["invalid_token"; 6]);
}

#[tokio::test]
async fn a_retry_gets_the_same_successor_and_reuse_ends_the_session() {
    let w = World::start().await;
    let replica = w.replica("").await;
    let (bystander, mut gateway) = (w.register("wallet", EMAIL).await, Gateway::of(&w).await);
    for case in ["the successor was used", "the window has passed"] {
        let first = w.sign_in_again(&bystander).await.refresh_token;
        let replies = at_once(10, |turn| refresh(if turn < 5 { &w } else { &replica }, &first)).await;
        let successor = replies[0].text("refresh_token");
        assert!(replies.iter().all(|reply| reply["refresh_token"] == successor), "{replies:?}");
        w.advance(3 * MINUTE);
        let mut latest = refresh(&w, &first).await.expect(200);
        assert_eq!(latest["refresh_token"], successor);

        match case {
            "the successor was used" => latest = refresh(&w, &successor).await.expect(200),
            // A retry does not prolong the window.
            _ => w.advance(3 * MINUTE),
        }
        gateway.catch_up(&w).await;
        assert_eq!(gateway.on_token(&latest.text("access_token")), "allowed", "{case}");
        assert_eq!(refresh(&w, &first).await.status, 401, "{case}");
        assert_eq!(refresh(&w, &latest.text("refresh_token")).await.status, 401, "{case}");
        me(&replica, &latest.text("access_token")).await.refused(401, "revoked");
        gateway.catch_up(&w).await;
        assert_eq!(gateway.on_token(&latest.text("access_token")), "revoked", "{case}");
    }
    assert_eq!(gateway.on_token(&bystander.token), "allowed");
    assert_eq!(reasons(&w, "token_refresh_failed").await, ["token_reused", "invalid_token"].repeat(2));
}

#[tokio::test]
async fn a_suspended_or_deleted_user_is_refused() {
    let w = World::start().await;
    let (suspended, deleted) = (w.register("wallet", EMAIL).await, w.register("wallet", "gone@example.com").await);
    let set = async |status: &str| {
        let change = w.patch(&format!("/v1/users/{}", suspended.id), json!({ "status": status }));
        assert_eq!(change.by(&w.wallet.backend).await.expect(200)["status"], status);
    };
    prove(&w, &suspended.token, "mobile", MOBILE).await.expect(200);
    set("suspended").await;
    w.delete(&format!("/v1/users/{}", deleted.id)).by(&w.wallet.backend).await.expect(204);
    for user in [&suspended, &deleted] {
        refresh(&w, &user.refresh_token).await.expect(401);
        me(&w, &user.token).await.expect(401);
        by_password(&w, &user.email, PASSWORD).await.expect(401);
        let rows = w.audit("wallet", &format!("event=token_refresh_failed&user_id={}", user.id)).await;
        assert_eq!(rows[0]["details"]["reason"], "user_inactive");
    }
    by_phone(&w, MOBILE).await.refused(401, "not active");

    set("active").await;
    refresh(&w, &suspended.refresh_token).await.expect(401);
    me(&w, &suspended.token).await.expect(401);
    me(&w, &w.sign_in_again(&suspended).await.token).await.expect(200);
}

#[tokio::test]
async fn a_token_stays_with_its_client_its_tenant_and_its_scopes() {
    let w = World::start().await;
    w.tenant("transit", json!({})).await;
    let settings = json!({ "name": "App", "grant_types": ["password", "refresh_token"], "scopes": ["read", "write"] });
    let (app, other) = (w.client("wallet", settings.clone()).await, w.client("wallet", settings).await);
    let clientless = w.register("wallet", EMAIL).await.refresh_token;
    let as_app = json!({ "client_id": app.id, "client_secret": app.secret });
    let sign_in = json!({ "grant_type": "password", "email": EMAIL, "password": PASSWORD, "scope": "read" });
    let token = grant(&w, merged(sign_in, as_app.clone())).await.text("refresh_token");
    for (case, token, fields, status) in [
        ("no client", &token, json!({}), 401),
        ("no secret", &token, json!({ "client_id": app.id }), 401),
        ("another client", &token, json!({ "client_id": other.id, "client_secret": other.secret }), 401),
        ("a client, for a token that had none", &clientless, as_app.clone(), 401),
        ("another tenant", &clientless, json!({ "tenant_id": "transit" }), 401),
        ("a wider scope", &token, merged(as_app.clone(), json!({ "scope": "write" })), 400),
        ("its own client", &token, as_app.clone(), 200),
        ("no client, as it had none", &clientless, json!({}), 200),
    ] {
        let body = merged(json!({ "grant_type": "refresh_token", "refresh_token": token }), fields);
        assert_eq!(grant(&w, body).await.status, status, "{case}");
    }
}
