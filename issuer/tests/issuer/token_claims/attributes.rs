//! Who sets a user's attributes, and what becomes of them.

use serde_json::{Value, json};

use super::{known_user, set};
use crate::rights::steps::admin;
use crate::sessions;
use crate::support::steps::*;
use crate::support::{PASSWORD, World};

#[tokio::test]
async fn they_merge_keep_their_names_and_are_shown_with_the_user() {
    let w = World::start().await;
    let first = json!({ "dailyLimit": 500, "daily_limit": 1, "Card": { "lastFour": "4242", "tags": [{ "aB": 1.5 }] } });
    let made = w.post("/v1/users", json!({ "email": EMAIL, "attributes": first, "firstSurname": "García" }));
    let made = made.by(&w.wallet.backend).await.expect(201);
    assert_has(&made.json, json!({ "attributes": first, "first_surname": "García" }));

    let path = format!("/v1/users/{}", made.text("user_id"));
    let change = async |attributes: Value| admin(&w, "PATCH", &path, json!({ "attributes": attributes })).await;
    let next = json!({ "dailyLimit": 500, "Card": { "lastFour": "4242", "país": "ES" } });
    assert_eq!(
        change(json!({ "daily_limit": null, "Card": { "tags": null, "país": "ES" } })).await["attributes"],
        next
    );
    change(json!({ "more": "x".repeat(2000) })).await.refused(400, "attributes: must take at most 2048 bytes");
    change(json!(["a"])).await.refused(400, "attributes: must be a JSON object");
    assert_eq!(read(&w, &path).await["attributes"], next);
    assert_eq!(read(&w, "/v1/users").await.items()[0]["attributes"], next);
    assert_eq!(details(&w, "user.updated").await, [json!({ "fields": ["attributes"] })]);
    assert_eq!(change(Value::Null).await["attributes"], json!({}));
}

#[tokio::test]
async fn a_user_cannot_set_their_own() {
    let w = World::start().await;
    let body = json!({ "email": EMAIL, "password": PASSWORD, "attributes": { "Tier": 9 } });
    w.post("/v1/auth/signup", merged(body.clone(), json!({ "email": "other@example.com" }))).await.expect(202);
    w.post("/v1/auth/register", body).await.expect(201);
    assert!(w.sql("SELECT user_id FROM user_attributes").await.is_empty());

    let user = w.sign_in("wallet", EMAIL).await;
    set(&w, &user, json!({ "attributes": { "Tier": 1 } })).await.expect(200);
    let change = async |body: Value| w.patch("/v1/users/me", body).bearer(&user.token).await;
    for attributes in [json!({ "Tier": 9 }), json!({}), Value::Null] {
        change(json!({ "attributes": attributes })).await.refused(403, "attributes: a user cannot change it");
    }
    assert_eq!(change(me(&w, &user.token).await.json).await.expect(200)["attributes"], json!({ "Tier": 1 }));
}

#[tokio::test]
async fn the_first_proof_of_a_mailbox_keeps_only_what_an_administrator_entered() {
    let w = World::start().await;
    let made = admin(&w, "POST", "/v1/users", json!({ "email": EMAIL, "attributes": { "desk": 7, "tier": 1 } })).await;
    let path = format!("/v1/users/{}", made.text("user_id"));
    // Whoever signs up with the address does not get to choose the password of such an account.
    sign_up(&w, EMAIL, PASSWORD).await.expect(202);
    let changed = w.patch(&path, json!({ "attributes": { "tier": 2, "limit": 5 } })).by(&w.wallet.backend).await;
    admin(&w, "PATCH", &path, changed.json).await.expect(200);
    w.get(&last_link(&w, EMAIL)).await.expect(200);
    let expected = json!({ "email_verified": true, "has_password": false, "attributes": { "desk": 7 } });
    assert_has(&read(&w, &path).await.json, expected);
}

#[tokio::test]
async fn they_are_erased_with_the_user() {
    let w = World::start().await;
    let (user, app) = (known_user(&w).await, sessions::app(&w, json!({ "token_format": "opaque" })).await);
    set(&w, &user, json!({ "attributes": { "passport": "X1234567Z" } })).await.expect(200);
    sessions::sign_in(&w, &app, EMAIL).await.expect(200);
    assert_eq!(w.site.db.dump().await.matches("X1234567Z").count(), 2);
    w.delete(&format!("/v1/users/{}", user.id)).by(&w.wallet.backend).await.expect(204);
    assert!(!w.site.db.dump().await.contains("X1234567Z"));
}
