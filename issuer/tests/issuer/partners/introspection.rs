//! Introspection (RFC 7662), and the opaque tokens that need it.

use serde_json::json;

use super::{introspect, log_in, partner, refresh};
use crate::rights::steps::admin;
use crate::support::steps::{EMAIL, assert_has, me};
use crate::support::{Credentials, DAY, HOUR, ISSUER, World};

#[tokio::test]
async fn a_client_learns_of_its_own_tenants_tokens_and_a_gateway_of_any() {
    let w = World::start().await;
    let transit = w.tenant("transit", json!({})).await;
    for format in ["jwt", "opaque"] {
        let client = partner(&w, json!({ "token_format": format, "audience": "api" })).await;
        let token = w.token(&client).await;
        assert_eq!(token.contains('.'), format == "jwt");
        for (asker, learns) in [
            (&client, true),
            (&w.wallet.backend, true),
            (&w.gateway, true),
            (&transit.admin, false),
            (&w.platform, false),
        ] {
            let answer = introspect(&w, asker, &token).await.expect(200).json;
            assert_eq!(w.form("/connect/introspect", &[("token", &token)]).by(asker).await.json, answer);
            let own = json!({ "active": true, "iss": ISSUER, "tenant_id": "wallet", "client_id": client.id, "scope": "read", "aud": "api" });
            match learns {
                true => assert_has(&answer, own),
                false => assert_eq!(answer, json!({ "active": false })),
            }
        }
        w.advance(HOUR + 1);
        assert_eq!(introspect(&w, &client, &token).await.json, json!({ "active": false }));
        assert_eq!(introspect(&w, &w.gateway, &token).await.json, json!({ "active": false, "reason": "expired" }));
    }
}

#[tokio::test]
async fn only_a_confidential_client_may_ask_and_only_an_access_token_or_its_own_refresh_token_is_active() {
    let w = World::start().await;
    let (user, client) = (w.register("wallet", EMAIL).await, partner(&w, json!({})).await);
    let ask = || w.form("/oauth2/introspect", &[("token", &user.token)]);
    let public = w.client("wallet", json!({ "name": "App", "public": true, "grant_types": ["password"] })).await;
    ask().await.refused(401, "invalid_client");
    ask().bearer(&user.token).await.refused(403, "a client's own token");
    introspect(&w, &public, &user.token).await.refused(401, "a public client");
    introspect(&w, &Credentials { secret: "wrong".into(), ..client.clone() }, &user.token).await.expect(401);
    w.form("/oauth2/introspect", &[]).by(&client).await.refused(400, "token");

    let first = log_in(&w, &client).await.text("refresh_token");
    let renewal = refresh(&w, &client, &first).await.text("refresh_token");
    assert_has(
        &introspect(&w, &client, &renewal).await.json,
        json!({ "active": true, "token_use": "refresh", "sub": user.id }),
    );
    w.change_tenant("wallet", json!({ "assertion_audiences": ["kyc"] })).await;
    let assertion = admin(&w, "POST", &format!("/v1/users/{}/assertions", user.id), json!({ "audience": "kyc" })).await;
    for (asker, token) in [
        (&client, &*first),
        (&client, &user.refresh_token),
        (&w.wallet.backend, &renewal),
        (&w.gateway, &renewal),
        (&client, &assertion.text("identity_assertion")),
        (&client, &format!("{}A", user.token)),
        (&client, "junk"),
    ] {
        assert_eq!(introspect(&w, asker, token).await.expect(200)["active"], false, "{token}");
    }
}

#[tokio::test]
async fn with_introspection_switched_off_only_gateways_may_ask() {
    let w = World::with("[endpoints]\nintrospect = false").await;
    let token = w.token(&w.wallet.backend).await;
    introspect(&w, &w.wallet.backend, &token).await.expect(404);
    assert_eq!(introspect(&w, &w.gateway, &token).await["active"], true);
}

#[tokio::test]
async fn an_opaque_token_is_stored_only_as_a_hash_and_ends_as_a_jwt_would() {
    let w = World::start().await;
    let client = partner(&w, json!({ "token_format": "opaque", "external": false })).await;
    let (account, replica) = (format!("/v1/users/{}", w.register("wallet", EMAIL).await.id), w.replica("").await);
    for end in ["revoking", "logging out", "losing a role", "revoking the client"] {
        admin(&w, "PATCH", &account, json!({ "roles": ["teller"] })).await.expect(200);
        let token = log_in(&w, &client).await.text("access_token");
        assert!(!w.site.db.dump().await.contains(&token[3..23]));
        assert_has(&introspect(&replica, &w.gateway, &token).await.json, json!({ "active": true, "role": ["teller"] }));
        me(&replica, &token).await.expect(200);
        let ended = match end {
            "revoking" => w.form("/oauth2/revoke", &[("token", &token)]).basic(&client.id, &client.secret).await,
            "logging out" => w.delete("/v1/auth/logout").bearer(&token).await,
            "losing a role" => admin(&w, "PATCH", &account, json!({ "roles": [] })).await,
            _ => admin(&w, "DELETE", &format!("/v1/clients/{}?revoke_tokens=true", client.id), json!({})).await,
        };
        assert!(ended.status < 300, "{end}: {ended:?}");
        let answer = introspect(&replica, &w.gateway, &token).await.json;
        assert_eq!(answer, json!({ "active": false, "reason": "revoked" }), "{end}");
        me(&replica, &token).await.expect(401);
    }
    assert_eq!(w.sql("SELECT jti FROM opaque_tokens").await.len(), 4);
    w.advance(3 * DAY);
    w.sweep().await;
    assert!(w.sql("SELECT jti FROM opaque_tokens").await.is_empty());
}
