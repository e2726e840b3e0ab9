//! What a user's token says for gateways to decide on, and when it ends for that.

mod attributes;
mod ending;
mod sign_in;

use serde_json::{Value, json};

use crate::rights::steps::{admin, switch};
use crate::sessions;
use crate::support::steps::{EMAIL, assert_has, details, introspect, read};
use crate::support::{Reply, User, World, claims};

const ALL: [&str; 4] = ["kyc_status", "consent_status", "palm_enrolled", "attributes"];

fn values() -> Value {
    json!({ "kyc_status": "verified", "consent_status": "granted", "palm_enrolled": true, "attributes": { "Tier": 2 } })
}

async fn list(w: &World, names: &[&str]) {
    w.change_tenant("wallet", json!({ "token_claims": names })).await;
}

/// As a backend of `wallet`.
async fn set(w: &World, user: &User, fields: Value) -> Reply {
    w.patch(&format!("/v1/users/{}", user.id), fields).by(&w.wallet.backend).await
}

/// A user of `wallet` with [`values`], signed in under a list of them all.
async fn known_user(w: &World) -> User {
    let user = w.register("wallet", EMAIL).await;
    set(w, &user, values()).await.expect(200);
    list(w, &ALL).await;
    w.sign_in_again(&user).await
}

fn carried(claims: &Value) -> Vec<&'static str> {
    ALL.into_iter().filter(|name| claims.get(name).is_some()).collect()
}

#[tokio::test]
async fn a_token_carries_the_listed_claims_and_none_by_default() {
    let w = World::start().await;
    let mut user = w.register("wallet", EMAIL).await;
    set(&w, &user, values()).await.expect(200);
    assert_eq!(read(&w, "/v1/tenants/wallet").await["token_claims"], json!([]));
    assert!(carried(&switch(&w, &mut user, "").await).is_empty());
    for name in ALL {
        list(&w, &[name]).await;
        let claims = switch(&w, &mut user, "").await;
        assert_eq!((carried(&claims), &claims[name]), (vec![name], &values()[name]));
    }
    assert!(carried(&claims(&w.token(&w.wallet.backend).await)).is_empty());
}

#[tokio::test]
async fn the_list_is_checked_shown_audited_and_kept_apart_from_the_settings() {
    let w = World::start().await;
    let change = async |body: Value| admin(&w, "PATCH", "/v1/tenants/wallet", body).await;
    for wrong in [json!(["email"]), json!("kyc_status"), Value::Null] {
        change(json!({ "token_claims": wrong })).await.refused(400, "token_claims: ");
    }
    let listed = json!({ "token_claims": ["kyc_status", "attributes"] });
    let changed = change(json!({ "tokenClaims": ["attributes", "kyc_status", "attributes"] })).await.expect(200);
    assert_has(&changed.json, listed.clone());
    assert_has(&details(&w, "tenant.updated").await[0], listed.clone());
    assert_has(&change(changed.json).await.json, listed.clone());
    assert_has(&change(json!({ "name": "Other" })).await.json, listed.clone());
    assert_has(&read(&w, "/v1/tenants").await.items()[0], listed.clone());
    assert!(!w.sql("SELECT settings FROM tenants").await.concat().concat().contains("kyc_status"));

    w.tenant("shop", listed.clone()).await;
    assert_has(&claims(&w.register("shop", EMAIL).await.token), json!({ "kyc_status": "none", "attributes": {} }));
}

#[tokio::test]
async fn an_opaque_token_has_them_and_a_third_party_reads_them_nowhere() {
    let w = World::start().await;
    known_user(&w).await;
    for (external, format, at_gateway, to_itself) in
        [(false, "jwt", 4, 4), (false, "opaque", 4, 4), (true, "jwt", 0, 0), (true, "opaque", 4, 0)]
    {
        let app = sessions::app(&w, json!({ "external": external, "token_format": format })).await;
        let token = sessions::sign_in(&w, &app, EMAIL).await.text("access_token");
        for (asker, count) in [(&w.gateway, at_gateway), (&app, to_itself)] {
            let answer = introspect(&w, asker, &token).await;
            assert_eq!(carried(&answer).len(), count, "external: {external}, {format}");
            assert!(answer["auth_time"].is_i64() && answer["amr"] == json!(["pwd"]), "{answer}");
            assert!(carried(&answer).iter().all(|name| answer[name] == values()[name]), "{answer}");
        }
    }
}

#[tokio::test]
async fn a_guest_brings_nothing_from_the_tenant_of_the_account() {
    let w = World::start().await;
    let user = known_user(&w).await;
    w.tenant("branch", json!({ "parent_id": "wallet", "token_claims": ALL })).await;
    admin(&w, "POST", "/v1/mappings", json!({ "user_id": user.id, "child_tenant_id": "branch" })).await.expect(201);
    let guest = claims(&w.sign_in("branch", EMAIL).await.token);
    assert!(carried(&guest).is_empty() && guest["auth_time"].is_i64(), "{guest}");
}
