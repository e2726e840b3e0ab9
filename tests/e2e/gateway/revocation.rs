use reqwest::Method;
use serde_json::json;

use crate::support::{Device, Load, Send, Stack, User, eventually};

const PATH: &str = "/wallet/balance";

/// Signs a new user in, and has the gateway cache the token.
async fn cached_user(stack: &Stack) -> User {
    let user = stack.user("wallet").await;
    assert_eq!(stack.verdict(PATH, &user.token).await, "200");
    user
}

async fn until_device(stack: &Stack, device: &Device, verdict: &str) {
    eventually(verdict, async || stack.get_as(device, PATH).reply().await.verdict() == verdict).await;
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn logging_out_ends_a_session_or_all_of_them() {
    let stack = Stack::start().await;
    let first = cached_user(&stack).await;
    let (second, third) = (stack.log_in(&first).await, stack.log_in(&first).await);
    stack.issuer(Method::POST, "/v1/auth/logout").bearer_auth(&first.token).reply().await.ok();
    stack.until("401 revoked", PATH, &first.token).await;
    assert_eq!(stack.verdict(PATH, &second.token).await, "200");

    stack.issuer(Method::DELETE, "/v1/auth/logout?everywhere=true").bearer_auth(&third.token).reply().await.ok();
    let at_once = stack.log_in(&first).await;
    stack.until("401 revoked", PATH, &second.token).await;
    assert_eq!(stack.verdict(PATH, &at_once.token).await, "200");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_revoked_or_reused_token_ends_at_the_gateway() {
    let stack = Stack::start().await;
    let refresh = |token: &str| stack.issuer(Method::POST, "/v1/auth/refresh").bearer_auth(token).reply();
    let revoke = |token: &str| stack.issuer(Method::POST, "/oauth2/revoke").form(&[("token", token)]).reply();

    let user = cached_user(&stack).await;
    let sibling = refresh(&user.refresh_token).await.ok();
    revoke(&user.token).await.ok();
    stack.until("401 revoked", PATH, &user.token).await;
    assert_eq!(stack.verdict(PATH, sibling["access_token"].as_str().unwrap()).await, "200");
    revoke(sibling["refresh_token"].as_str().unwrap()).await.ok();
    stack.until("401 revoked", PATH, sibling["access_token"].as_str().unwrap()).await;

    let robbed = cached_user(&stack).await;
    let latest = refresh(&refresh(&robbed.refresh_token).await.field("refresh_token")).await.field("access_token");
    assert_eq!(stack.verdict(PATH, &latest).await, "200");
    assert_eq!(refresh(&robbed.refresh_token).await.status, 401);
    stack.until("401 revoked", PATH, &latest).await;
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn suspending_or_deleting_a_user_ends_their_tokens_and_scanners() {
    let stack = Stack::start().await;
    let user = cached_user(&stack).await;
    let (path, scanner) = (format!("/v1/users/{}", user.id), stack.device("scanner", Some(&user)).await);
    until_device(&stack, &scanner, "200").await;

    stack.admin(Method::PATCH, &path, json!({ "status": "suspended" })).await;
    stack.until("401 revoked", PATH, &user.token).await;
    until_device(&stack, &scanner, "401 revoked").await;

    stack.admin(Method::PATCH, &path, json!({ "status": "active" })).await;
    until_device(&stack, &scanner, "200").await;
    let back = stack.log_in(&user).await;
    assert_eq!(
        [stack.verdict(PATH, &back.token).await, stack.verdict(PATH, &user.token).await],
        ["200", "401 revoked"]
    );

    stack.admin(Method::DELETE, &path, json!({})).await;
    stack.until("401 revoked", PATH, &back.token).await;
    until_device(&stack, &scanner, "401 revoked").await;
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_revoked_clients_tokens_end_only_if_asked_and_a_disabled_tenants_at_once() {
    let stack = Stack::start().await;
    let client = &stack.dev["tenants"]["wallet"]["client"];
    let (path, token) =
        (format!("/v1/clients/{}", client["client_id"].as_str().unwrap()), stack.client_token(client).await);
    stack.admin(Method::DELETE, &path, json!({})).await;
    // The feed keeps its order, so once this later logout has arrived nothing about the client is still on its way.
    let marker = cached_user(&stack).await;
    stack.issuer(Method::POST, "/v1/auth/logout").bearer_auth(&marker.token).reply().await.ok();
    stack.until("401 revoked", PATH, &marker.token).await;
    assert_eq!(stack.verdict(PATH, &token).await, "200");
    stack.admin(Method::DELETE, &format!("{path}?revoke_tokens=true"), json!({})).await;
    stack.until("401 revoked", PATH, &token).await;

    let (user, terminal, neighbour) =
        (cached_user(&stack).await, stack.device("pos", None).await, stack.user("transit").await);
    stack.admin(Method::PATCH, "/v1/tenants/wallet", json!({ "status": "disabled" })).await;
    stack.until("401 revoked", PATH, &user.token).await;
    until_device(&stack, &terminal, "401 revoked").await;
    assert_eq!(stack.verdict("/transit/trips", &neighbour.token).await, "200");
    stack.admin(Method::PATCH, "/v1/tenants/wallet", json!({ "status": "active" })).await;
    until_device(&stack, &terminal, "200").await;
    assert_eq!(stack.verdict(PATH, &stack.log_in(&user).await.token).await, "200");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_rotated_key_fails_no_request_and_a_revoked_one_ends_its_tokens() {
    let stack = Stack::start().await;
    let old = cached_user(&stack).await;
    let load = Load::start(stack.get(PATH).bearer_auth(&old.token)).await;
    let first = stack.admin(Method::GET, "/v1/keys", json!({})).await["items"][0]["kid"].clone();
    stack.admin(Method::POST, "/v1/keys/rotate", json!({ "signs_in": 0 })).await;
    let new = cached_user(&stack).await;
    assert_eq!(load.failures().await, [""; 0]);

    stack.admin(Method::DELETE, &format!("/v1/keys/{}", first.as_str().unwrap()), json!({})).await;
    eventually("the key's token is refused", async || stack.verdict(PATH, &old.token).await.starts_with("401")).await;
    // The gateway's own token for the feed had that key too.
    stack.issuer(Method::POST, "/v1/auth/logout").bearer_auth(&new.token).reply().await.ok();
    stack.until("401 revoked", PATH, &new.token).await;
}
