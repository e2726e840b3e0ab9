//! Who may call what, and what no token can reach.

use aws_lc_rs::hmac;
use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::json;

use crate::support::{ADMINISTRATOR, World, claims};

#[tokio::test]
async fn each_kind_of_caller_reaches_only_its_own_routes() {
    let w = World::start().await;
    let callers = [
        ("platform", w.token(&w.platform).await),
        ("root", w.sign_in("system", ADMINISTRATOR).await.token),
        ("admin", w.token(&w.wallet.admin).await),
        ("backend", w.token(&w.wallet.backend).await),
        ("gateway", w.token(&w.gateway).await),
        ("user", w.register("wallet", "user@example.com").await.token),
    ];
    // The bodies are bad, so a caller who is let in changes nothing.
    for (method, path, passed, allowed) in [
        ("POST", "/v1/tenants", 400, "platform root"),
        ("GET", "/v1/keys", 200, "platform root"),
        ("POST", "/v1/keys/rotate", 400, "platform root"),
        ("DELETE", "/v1/keys/absent", 404, "platform root"),
        ("GET", "/v1/ca", 200, "platform root"),
        ("POST", "/v1/ca/rotate", 400, "platform root"),
        ("GET", "/v1/clients?tenant_id=system", 200, "platform root"),
        ("GET", "/v1/users?tenant_id=system", 200, "platform root"),
        ("GET", "/v1/devices?tenant_id=system", 200, "platform root"),
        ("GET", "/v1/tenants", 200, "platform root admin"),
        ("POST", "/v1/clients", 400, "platform root admin"),
        ("GET", "/v1/audit", 200, "platform root admin"),
        ("GET", "/v1/webhooks", 200, "platform root admin"),
        ("GET", "/v1/users", 200, "platform root admin backend"),
        ("GET", "/v1/devices", 200, "platform root admin user"),
        ("GET", "/v1/pairings", 200, "platform root admin user"),
        ("GET", "/v1/users/me", 200, "root user"),
    ] {
        let request = || w.request(method, path).json(&json!({ "unknown": 1 }));
        for (name, token) in &callers {
            let expected = if allowed.split(' ').any(|each| each == *name) { passed } else { 403 };
            assert_eq!(request().bearer(token).await.status, expected, "{name}: {method} {path}");
        }
        let anonymous = request().await.expect(401);
        assert!(anonymous.header("www-authenticate").starts_with("Bearer "), "{path}");
    }
}

#[tokio::test]
async fn another_tenants_objects_are_not_found() {
    let w = World::start().await;
    let (transit, device) = (w.tenant("transit", json!({})).await, w.pair("pos").await);
    let user = format!("/v1/users/{}", w.register("wallet", "user@example.com").await.id);
    let client = format!("/v1/clients/{}", w.wallet.backend.id);
    let pairing = format!("/v1/pairings/{}", w.pairing(json!({ "device_type": "pos" })).await.text("pairing_id"));
    let tenant = "/v1/tenants/wallet".to_owned();

    for (path, methods) in [
        (&tenant, "GET PATCH"),
        (&client, "GET PATCH DELETE"),
        (&user, "GET PATCH DELETE"),
        (&device.path(), "GET PATCH DELETE"),
        (&pairing, "GET DELETE"),
    ] {
        let before = w.get(path).by(&w.wallet.admin).await.expect(200).json;
        for method in methods.split(' ') {
            let reply = w.request(method, path).json(&json!({ "name": "Taken over" })).by(&transit.admin).await;
            assert_eq!(reply.status, 404, "{method} {path}");
        }
        assert_eq!(w.get(&format!("{path}?tenant_id=wallet")).by(&w.platform).await.json, before, "{path}");
    }
    for path in [format!("{client}/regenerate"), format!("{user}/logout")] {
        w.request("POST", &path).by(&transit.admin).await.expect(404);
    }
    for list in ["tenants", "clients", "users", "devices", "pairings", "audit"] {
        let path = format!("/v1/{list}");
        assert!(w.get(&path).by(&w.wallet.admin).await.body.contains("wallet"), "{list}");
        assert!(!w.get(&path).by(&transit.admin).await.expect(200).body.contains("wallet"), "{list}");
    }
}

#[tokio::test]
async fn a_backend_cannot_change_roles_or_touch_an_administrator() {
    let w = World::start().await;
    w.change_tenant("wallet", json!({ "assertion_audiences": ["partner"] })).await;
    let (user, backend) = (w.register("wallet", "user@example.com").await, &w.wallet.backend);
    let (path, promotion) = (format!("/v1/users/{}", user.id), json!({ "roles": ["admin"] }));
    let (assertions, audience) = (format!("{path}/assertions"), json!({ "audience": "partner" }));
    w.patch(&path, promotion.clone()).by(backend).await.refused(403, "roles");
    w.patch("/v1/users/me", promotion.clone()).bearer(&user.token).await.refused(403, "roles");
    let new = json!({ "email": "new@example.com", "roles": ["admin"] });
    w.post("/v1/users", new).by(backend).await.refused(403, "roles");
    w.patch(&path, json!({ "name": "Renamed" })).by(backend).await.expect(200);
    w.post(&assertions, audience.clone()).by(backend).await.expect(200);

    w.patch(&path, promotion).by(&w.wallet.admin).await.expect(200);
    for request in [
        w.patch(&path, json!({ "name": "Renamed again" })),
        w.patch(&path, json!({ "status": "suspended" })),
        w.patch(&path, json!({ "roles": [] })),
        w.delete(&path),
        w.request("POST", &format!("{path}/logout")),
        w.post(&assertions, audience),
    ] {
        request.by(backend).await.refused(403, "administrator");
    }
    let admin = w.sign_in_again(&user).await;
    w.get("/v1/clients").bearer(&admin.token).await.expect(200);
    w.patch(&path, json!({ "roles": [] })).by(&w.wallet.admin).await.expect(200);
    w.get("/v1/clients").bearer(&admin.token).await.refused(401, "revoked");
}

#[tokio::test]
async fn the_api_takes_only_its_own_unaltered_access_tokens() {
    let (w, stranger) = (World::start().await, World::start().await);
    w.change_tenant("wallet", json!({ "assertion_audiences": ["partner"] })).await;
    let user = w.register("wallet", "user@example.com").await;
    let assertion = w.post(&format!("/v1/users/{}/assertions", user.id), json!({ "audience": "partner" }));
    let assertion = assertion.by(&w.wallet.backend).await.expect(200).text("identity_assertion");

    let [head, payload, signature] = user.token.split('.').collect::<Vec<_>>()[..] else { panic!("not a JWT") };
    let encode = |value: serde_json::Value| URL_SAFE_NO_PAD.encode(value.to_string());
    let mut raised = claims(&user.token);
    raised["role"] = json!(["admin"]);
    let key = w.get("/.well-known/jwks.json").await["keys"][0].clone();
    let symmetric = format!("{}.{payload}", encode(json!({ "alg": "HS256", "typ": "JWT", "kid": key["kid"] })));
    let mac = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key.to_string().as_bytes()), symmetric.as_bytes());

    for (case, token) in [
        ("altered", format!("{head}.{}.{signature}", encode(raised))),
        ("unsigned", format!("{}.{payload}.", encode(json!({ "alg": "none", "typ": "JWT" })))),
        ("HS256 with the public key", format!("{symmetric}.{}", URL_SAFE_NO_PAD.encode(mac))),
        ("another issuer's", stranger.register("wallet", "user@example.com").await.token),
        ("an assertion", assertion),
        ("a refresh token", user.refresh_token.clone()),
        ("bound, without its certificate", w.pair("pos").await.token(&w).await),
    ] {
        let reply = w.get("/v1/users/me").bearer(&token).await;
        assert_eq!((reply.status, &reply["error"]), (401, &json!("invalid_token")), "{case}");
    }
    w.get("/v1/users/me").header("authorization", &format!("bearer {}", user.token)).await.expect(200);
}
