//! The user API, and identity assertions.

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{DecodingKey, Validation};
use serde_json::{Value, json};

use crate::support::steps::*;
use crate::support::{DAY, Gateway, HOUR, ISSUER, PASSWORD, World};

#[tokio::test]
async fn a_backend_sets_what_the_user_cannot() {
    let w = World::start().await;
    let tokens = by_phone(&w, MOBILE).await;
    let (path, token) = (format!("/v1/users/{}", tokens.text("user_id")), tokens.text("access_token"));
    let fresh = json!({ "mobile": MOBILE, "email": null, "palm_enrolled": false, "kyc_status": "none", "consent_status": "none" });
    assert_has(&w.get(&path).by(&w.wallet.backend).await.expect(200).json, fresh);

    let confirmed = json!({ "palm_enrolled": true, "kyc_status": "verified", "consent_status": "granted" });
    for (field, value) in merged(confirmed.clone(), json!({ "roles": ["admin"] })).as_object().unwrap() {
        w.patch("/v1/users/me", json!({ field: value })).bearer(&token).await.refused(403, field);
    }
    w.patch(&path, confirmed.clone()).bearer(&token).await.expect(403);
    w.patch(&path, confirmed.clone()).by(&w.wallet.backend).await.expect(200);
    for (field, value) in [("kyc_status", "maybe"), ("status", "deleted"), ("mobile", "+34612345678"), ("age", "9")] {
        w.patch(&path, json!({ field: value })).by(&w.wallet.backend).await.refused(400, field);
    }

    let own = json!({ "first_surname": "García", "second_surname": "Núñez", "nif": "12345678Z", "preferred_locale": "es-ES" });
    let account = w.patch("/v1/users/me", own.clone()).bearer(&token).await.expect(200);
    assert_has(&account.json, merged(own, confirmed));
    w.patch("/v1/users/me", account.json).bearer(&token).await.expect(200);

    let transit = w.tenant("transit", json!({})).await;
    for method in ["GET", "PATCH", "DELETE"] {
        w.request(method, &path).by(&transit.backend).await.expect(404);
    }
}

#[tokio::test]
async fn a_username_signs_in_and_belongs_to_one_user() {
    let w = World::start().await;
    let (user, other) = (w.register("wallet", EMAIL).await, w.register("wallet", "other@example.com").await);
    let name =
        async |token: &str, name: Value| w.patch("/v1/users/me", json!({ "username": name })).bearer(token).await;
    let sign_in =
        async || grant(&w, json!({ "grant_type": "password", "username": "JOSÉ.1 ", "password": PASSWORD })).await;
    assert_eq!(name(&user.token, json!("José.1")).await["username"], "josé.1");
    assert_eq!(sign_in().await["user_id"], user.id);
    name(&other.token, json!("jose\u{301}.1")).await.refused(409, "username");
    name(&other.token, json!(EMAIL)).await.refused(400, "username");
    let third = json!({ "email": "third@example.com", "password": PASSWORD, "username": "josé.1" });
    w.post("/v1/auth/register", third).await.refused(409, "username");
    name(&user.token, Value::Null).await.expect(200);
    sign_in().await.expect(401);
}

#[tokio::test]
async fn users_are_listed_newest_first_and_found_as_people_type() {
    let w = World::start().await;
    for user in [
        json!({ "username": "jose", "name": "José", "first_surname": "Núñez", "email": "j+tag@example.com" }),
        json!({ "username": "saudi", "name": "مُحَمَّد", "mobile": MOBILE }),
        json!({ "username": "a_b", "name": "O’Brien", "email": "123-456@example.com" }),
    ] {
        w.post("/v1/users", user).by(&w.wallet.backend).await.expect(201);
    }
    w.tenant("transit", json!({})).await;
    w.register("transit", "jose@example.com").await;
    for (query, found) in [
        ("", &["a_b", "saudi", "jose"][..]),
        ("search=JOSE+nunez", &["jose"]),
        ("search=محمد", &["saudi"]),
        ("search=050+123+4567", &["saudi"]),
        ("search=123-456", &["a_b", "saudi"]),
        ("search=o'brien", &["a_b"]),
        ("search=a_b", &["a_b"]),
        ("search=_", &[]),
        ("search=%25", &[]),
        ("search=000000", &[]),
        ("email=J+tag@example.com", &["jose"]),
        ("mobile=+966501234567", &["saudi"]),
        ("status=suspended", &[]),
    ] {
        let items = read(&w, &format!("/v1/users?{query}")).await.items();
        assert_eq!(items.iter().map(|user| user["username"].as_str().unwrap()).collect::<Vec<_>>(), found, "{query}");
    }
    let cursor = read(&w, "/v1/users?limit=2").await.text("next_cursor");
    let last = read(&w, &format!("/v1/users?limit=2&cursor={cursor}")).await;
    assert!(last.items().len() == 1 && last["items"][0]["username"] == "jose" && last["next_cursor"].is_null());
}

#[tokio::test]
async fn deleting_erases_personal_data_and_frees_the_identifiers() {
    let w = World::with(&format!("trusted_proxies = ['127.0.0.1/32']\n{LOOPBACK}")).await;
    Webhook::for_users(&w).await;
    let (address, agent) = ("198.51.100.7", "Phone of one's own");
    let profile = json!({ "email": EMAIL, "name": "Zacarías", "nif": "12345678Z", "username": "zac.1" });
    for by_the_user in [false, true] {
        let body = merged(profile.clone(), json!({ "password": PASSWORD }));
        let request = w.post("/v1/auth/register", body).header("x-forwarded-for", address).header("user-agent", agent);
        let tokens = request.await.expect(201);
        let (path, token) = (format!("/v1/users/{}", tokens.text("user_id")), tokens.text("access_token"));
        prove(&w, &token, "mobile", MOBILE).await.expect(200);
        let scanner = pair_scanner(&w, &token).await;
        let another = w.post("/v1/pairings", json!({ "device_type": "scanner" })).bearer(&token);
        another.header("x-forwarded-for", address).await.expect(201);
        reset_link(&w, EMAIL).await;
        let personal = [EMAIL, "Zacarías", "12345678Z", "zac.1", MOBILE, address, agent, "Kitchen scanner"];
        let stored = async || {
            let dump = w.site.db.dump().await;
            personal.into_iter().filter(|text| dump.contains(text)).collect::<Vec<_>>()
        };
        assert_eq!(stored().await, personal);

        let deletion = match by_the_user {
            true => w.delete("/v1/users/me").bearer(&token).header("x-forwarded-for", address),
            false => w.delete(&path).by(&w.wallet.backend),
        };
        deletion.await.expect(204);
        assert_eq!(stored().await, [""; 0]);
        w.get(&path).by(&w.wallet.backend).await.expect(404);
        assert_eq!(read(&w, &scanner).await["status"], "revoked");
        assert!(read(&w, "/v1/users").await.items().is_empty());
    }
}

#[tokio::test]
async fn an_assertion_verifies_with_the_jwks_and_is_no_access_token() {
    let w = World::start().await;
    w.change_tenant("wallet", json!({ "assertion_audiences": ["invest"] })).await;
    let transit = w.tenant("transit", json!({ "assertion_audiences": ["fares"] })).await;
    let user = w.register("wallet", EMAIL).await;
    let path = format!("/v1/users/{}", user.id);
    let ask = |audience: &str| w.post(&format!("{path}/assertions"), json!({ "audience": audience }));

    let made = ask("invest").by(&w.wallet.backend).await;
    let assertion = made.text("identity_assertion");
    let header = jsonwebtoken::decode_header(&assertion).unwrap();
    assert_eq!(header.typ.as_deref(), Some("identity-assertion+jwt"));
    let keys: JwkSet = serde_json::from_value(w.get("/.well-known/jwks.json").await.json).unwrap();
    let key = DecodingKey::from_jwk(keys.find(&header.kid.unwrap()).unwrap()).unwrap();
    let mut rules = Validation::new(header.alg);
    rules.set_audience(&["invest"]);
    rules.set_issuer(&[ISSUER]);
    let claims = jsonwebtoken::decode::<Value>(&assertion, &key, &rules).unwrap().claims;
    assert_has(&claims, json!({ "sub": user.id, "tenant_id": "wallet", "token_use": "identity_assertion" }));
    let life = claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap();
    assert!(made["expires_in"] == life && life <= 300, "{claims}");
    me(&w, &assertion).await.expect(401);
    let gateway = Gateway::of(&w).await;
    assert_eq!([gateway.on_token(&user.token), gateway.on_token(&assertion)], ["allowed", "wrong_token_type"]);

    ask("fares").by(&w.wallet.backend).await.refused(400, "audience");
    ask("fares").by(&transit.backend).await.expect(404);
    ask("invest").bearer(&user.token).await.expect(403);
    w.patch(&path, json!({ "roles": ["admin"] })).by(&w.wallet.admin).await.expect(200);
    ask("invest").by(&w.wallet.backend).await.refused(403, "administrator");
    w.patch(&path, json!({ "roles": [], "status": "suspended" })).by(&w.wallet.admin).await.expect(200);
    ask("invest").by(&w.wallet.backend).await.refused(409, "not active");
}

#[tokio::test]
async fn the_sweep_removes_rows_once_they_have_expired() {
    let w = World::start().await;
    w.register("wallet", EMAIL).await;
    sign_up(&w, "waiting@example.com", PASSWORD).await.expect(202);
    new_code(&w, MOBILE).await;
    for (wait, left) in
        [(0, "codes counters links sessions"), (2 * HOUR, "links sessions"), (DAY, "sessions"), (30 * DAY, "")]
    {
        w.advance(wait);
        w.sweep().await;
        let tables =
            ["codes", "counters", "links", "sessions"].map(|table| format!("SELECT DISTINCT '{table}' FROM {table};"));
        assert_eq!(w.sql(&tables.concat()).await.concat().join(" "), left);
    }
}
