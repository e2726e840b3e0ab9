//! No token outlives a value that it carries.

use serde_json::json;

use super::{ALL, carried, known_user, list, set, values};
use crate::rights::steps::{admin, reduced, verdict};
use crate::sessions::races::{assert_revoked, minted_during};
use crate::support::stand_in::with_providers;
use crate::support::steps::{EMAIL, assert_has, by_password, grant, me, merged};
use crate::support::{PASSWORD, World, claims};

const ROUNDS: usize = 5;

#[tokio::test]
async fn changing_a_listed_value_ends_the_users_tokens_and_no_other_change_does() {
    let w = World::start().await;
    let (mut user, other) = (known_user(&w).await, w.register("wallet", "other@example.com").await);
    set(&w, &user, merged(values(), json!({ "name": "Ana" }))).await.expect(200);
    assert_eq!(verdict(&w, &user.token).await, "allowed");
    for change in [
        json!({ "kyc_status": "rejected" }),
        json!({ "consent_status": "withdrawn" }),
        json!({ "palm_enrolled": false }),
        json!({ "attributes": { "Tier": 1 } }),
    ] {
        set(&w, &user, change.clone()).await.expect(200);
        me(&w, &user.token).await.expect(401);
        assert_has(&reduced(&w, &mut user).await, change);
    }
    assert_eq!(verdict(&w, &other.token).await, "allowed");

    list(&w, &["palm_enrolled"]).await;
    reduced(&w, &mut user).await;
    set(&w, &user, json!({ "kyc_status": "pending", "attributes": null })).await.expect(200);
    assert_eq!(verdict(&w, &user.token).await, "allowed");
}

#[tokio::test]
async fn a_change_lifts_no_suspension() {
    let w = World::start().await;
    let user = known_user(&w).await;
    let blocked = format!("SELECT id FROM revocations WHERE blocked AND id = '{}'", user.id);
    for change in [json!({ "status": "suspended", "attributes": null }), json!({ "kyc_status": "rejected" })] {
        set(&w, &user, change).await.expect(200);
        assert_eq!(w.sql(&blocked).await.len(), 1);
    }
    list(&w, &[]).await;
    assert_eq!(w.sql(&blocked).await.len(), 1);
}

#[tokio::test]
async fn the_first_proof_of_a_mailbox_ends_the_old_tokens_and_gives_a_good_one_without_the_values() {
    let (w, google, _) = with_providers().await;
    list(&w, &ALL).await;
    let holder = w.register("wallet", "ana@gmail.com").await;
    set(&w, &holder, values()).await.expect(200);
    let holder = w.sign_in_again(&holder).await;
    let owner = grant(&w, google.grant(&w, json!({ "sub": "1", "email": holder.email }))).await.text("access_token");
    let cleared = json!({ "kyc_status": "none", "palm_enrolled": false, "attributes": {}, "amr": ["fed"] });
    assert_has(&claims(&owner), cleared);
    assert_eq!([verdict(&w, &holder.token).await, verdict(&w, &owner).await], ["revoked", "allowed"]);
}

#[tokio::test]
async fn taking_a_claim_off_the_list_ends_users_tokens_and_adding_one_does_not() {
    let w = World::start().await;
    let (mut user, backend) = (known_user(&w).await, w.token(&w.wallet.backend).await);
    let elsewhere = w.sign_in("system", crate::support::ADMINISTRATOR).await;
    list(&w, &["kyc_status"]).await;
    assert_eq!(carried(&reduced(&w, &mut user).await), ["kyc_status"]);
    list(&w, &ALL).await;
    for token in [&user.token, &backend, &elsewhere.token] {
        assert_eq!(verdict(&w, token).await, "allowed");
    }
}

#[tokio::test]
async fn in_a_large_tenant_one_entry_ends_them_all() {
    let w = World::start().await;
    let mut user = known_user(&w).await;
    let rows: String = (0..1000).map(|n| format!("{n}@example.com\n")).collect();
    let import = w.request("POST", "/v1/users/import").body("text/csv", format!("email\n{rows}"));
    import.by(&w.wallet.admin).await.expect(200);
    w.sql(
        "INSERT INTO sessions (session_id, tenant_id, entered_tenant_id, user_id, scope, method, salt, generation,
           created_at, refreshed_at, authenticated_at, expires_at, browser, second_factor)
         SELECT user_id, tenant_id, tenant_id, user_id, '', 'otp', '', 0, 0, 0, 0, 2 * created_at, FALSE, FALSE
         FROM users WHERE tenant_id = 'wallet'",
    )
    .await;
    admin(&w, "PATCH", "/v1/tenants/wallet", json!({ "token_claims": [] })).await.expect(200);
    assert_eq!(w.sql("SELECT subject FROM revocations").await, [["tenant"]]);
    assert!(carried(&reduced(&w, &mut user).await).is_empty());
}

#[tokio::test]
async fn no_sign_in_keeps_a_value_that_changes_meanwhile() {
    let w = World::start().await;
    let user = known_user(&w).await;
    for _ in 0..ROUNDS {
        set(&w, &user, json!({ "kyc_status": "verified" })).await.expect(200);
        let change = async { drop(set(&w, &user, json!({ "kyc_status": "rejected" })).await.expect(200)) };
        let tokens = minted_during(change, async || by_password(&w, EMAIL, PASSWORD).await).await;
        assert_revoked(&w, tokens, |claims| claims["kyc_status"] == "verified").await;
    }
}

#[tokio::test]
async fn no_new_user_keeps_a_claim_that_leaves_the_list_meanwhile() {
    let w = World::start().await;
    let register = async || {
        let email = format!("{}@example.com", uuid::Uuid::now_v7().simple());
        w.post("/v1/auth/register", json!({ "email": email, "password": PASSWORD })).await
    };
    for _ in 0..ROUNDS {
        list(&w, &ALL).await;
        let tokens = minted_during(list(&w, &[]), &register).await;
        assert_revoked(&w, tokens, |claims| !carried(claims).is_empty()).await;
    }
}
