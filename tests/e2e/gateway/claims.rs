//! What the issuer gives a gateway to decide on: a user's claims, and API keys.

use reqwest::Method;
use serde_json::json;

use crate::support::{Send, Stack, eventually};

const PAYOUTS: &str = "/wallet/payouts";

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_route_admits_a_user_only_while_their_kyc_holds() {
    let stack = Stack::start().await;
    let when = r#"claims.kyc_status == "verified" && claims.attributes.dailyLimit >= 100 && "pwd" in claims.amr"#;
    stack.configure("", &format!("[[routes]]\npath = '{PAYOUTS}'\ntenant = 'wallet'\nwhen = '{when}'")).await;
    stack.admin(Method::PATCH, "/v1/tenants/wallet", json!({ "token_claims": ["kyc_status", "attributes"] })).await;
    let mut user = stack.user("wallet").await;
    assert_eq!(stack.verdict(PAYOUTS, &user.token).await, "403 condition_failed");

    for (status, verdict) in [("verified", "200"), ("rejected", "403 condition_failed")] {
        let change = json!({ "kyc_status": status, "attributes": { "dailyLimit": 500 } });
        stack.admin(Method::PATCH, &format!("/v1/users/{}", user.id), change).await;
        stack.until("401 revoked", PAYOUTS, &user.token).await;
        stack.refresh(&mut user, "").await;
        assert_eq!(stack.verdict(PAYOUTS, &user.token).await, verdict);
    }
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn an_api_key_follows_its_client_until_it_is_revoked() {
    let stack = Stack::start().await;
    stack.configure("", &format!("[[routes]]\npath = '{PAYOUTS}'\ntenant = 'wallet'\nscopes = ['write']")).await;
    let client = stack.new_client("wallet", json!({ "external": true, "scopes": ["read", "write"] })).await;
    let id = client["client_id"].as_str().unwrap();
    let (path, keys) = (format!("/v1/clients/{id}"), format!("/v1/clients/{id}/keys"));
    let made = stack.admin(Method::POST, &keys, json!({})).await;
    let [key_id, key] = ["key_id", "key"].map(|field| made[field].as_str().unwrap());
    let send = async |path| stack.get(path).header("x-api-key", key).reply().await;
    let client_id = format!("x-client-id={id}");
    assert_eq!(send(PAYOUTS).await.identity(), ["x-tenant-id=wallet", &client_id, "x-scopes=read write"]);
    assert_eq!(send("/transit/trips").await.verdict(), "403 wrong_tenant");

    stack.admin(Method::PATCH, &path, json!({ "scopes": ["read"] })).await;
    eventually("the key has lost the scope", async || send(PAYOUTS).await.status != 200).await;
    eventually("it has the other", async || send("/wallet/balance").await.status == 200).await;
    assert_eq!(send(PAYOUTS).await.status, 403);

    stack.admin(Method::DELETE, &format!("{keys}/{key_id}"), json!({})).await;
    stack.until("401 revoked", "/wallet/balance", key).await;
}
