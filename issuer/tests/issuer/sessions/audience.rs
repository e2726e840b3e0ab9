//! The service that a token is for must gain nothing by sending it to the issuer.

use serde_json::json;

use super::{app, sign_in};
use crate::console::administrator;
use crate::support::steps::{MOBILE, me};
use crate::support::{ISSUER, World};

#[tokio::test]
async fn an_administrators_token_for_another_audience_administers_nothing() {
    let w = World::with("[endpoints]\nregister = true").await;
    let (admin, user) = (administrator(&w, "admin@example.com").await, w.register("wallet", "user@example.com").await);
    let billing = app(&w, json!({ "audience": "billing" })).await;
    let own = app(&w, json!({ "audience": ISSUER })).await;
    let replayed = sign_in(&w, &billing, &admin.email).await.text("access_token");
    let meant = sign_in(&w, &own, &admin.email).await.text("access_token");
    for (path, body, status) in [
        ("/v1/clients", json!({ "name": "Mine", "scopes": ["admin"] }), 201),
        ("/v1/users", json!({ "email": "new@example.com" }), 201),
        ("/connect/register", json!({ "redirect_uris": ["https://app.example.com/callback"] }), 201),
        ("/v1/users/me/mobile", json!({ "mobile": MOBILE }), 200),
        ("/v1/pairings", json!({ "device_type": "scanner", "user_id": admin.id }), 201),
    ] {
        w.post(path, body.clone()).bearer(&replayed).await.refused(403, "another audience");
        w.post(path, body).bearer(&meant).await.expect(status);
    }
    w.post("/v1/pairings", json!({ "device_type": "pos" })).bearer(&replayed).await.expect(403);
    w.post("/v1/users/me/second-factor", json!({})).bearer(&replayed).await.expect(403);

    // An app still reaches its user's own account.
    me(&w, &replayed).await.expect(200);
    let ordinary = sign_in(&w, &billing, &user.email).await.text("access_token");
    w.post("/v1/users/me/email", json!({ "email": "next@example.com" })).bearer(&ordinary).await.expect(200);
    w.delete("/v1/auth/logout").bearer(&replayed).await.expect(204);
}

#[tokio::test]
async fn a_clients_token_for_another_audience_has_none_of_the_issuers_rights() {
    let w = World::with("[endpoints]\nregister = true").await;
    for (scope, method, path) in [
        ("admin", "GET", "/v1/clients"),
        ("admin", "POST", "/v1/keys/rotate"),
        ("admin", "GET", "/v1/devices"),
        ("read", "GET", "/v1/users"),
        ("gateway", "GET", "/v1/feed"),
        ("gatepass:register", "POST", "/connect/register"),
    ] {
        let client = w.client("system", json!({ "name": "Job", "scopes": [scope], "audience": "billing" })).await;
        w.request(method, path).json(&json!({})).by(&client).await.refused(403, "another audience");
    }
}
