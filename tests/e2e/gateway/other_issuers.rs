use std::time::Duration;

use serde_json::json;

use crate::support::{Connection, OutsideIssuer, Send, Stack, eventually};

const PATH: &str = "/wallet/balance";

// The raw request blocks its thread, and the other issuer must still answer.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Envoy"]
async fn another_issuers_token_passes_from_a_header_or_a_cookie_with_its_claims() {
    let (stack, issuer) = (Stack::start().await, OutsideIssuer::start().await);
    let headers = r#"headers = { x-email = "https://example.org/email", x-team = ["org", "team"] }"#;
    stack.configure("token_cookie = \"session\"", &issuer.table(headers)).await;

    let token = issuer.token(json!({ "https://example.org/email": "a\r\nx-user-id: é", "padding": "x".repeat(7500) }));
    assert!(token.len() > 10 * 1024 - 200);
    let lines = format!("Cookie: theme=dark\r\nCookie: session={token}\r\nx-team: forged\r\nx_email: forged\r\n");
    let reply = Connection::raw(stack.base, PATH, &lines);
    assert!(reply.status == 200 && !reply.text.contains("forged"), "{:.300}", reply.text);
    assert_eq!(reply.json["headers"]["x-email"], "a%0D%0Ax-user-id: %C3%A9");
    assert_eq!(reply.identity(), ["x-tenant-id=wallet", "x-user-id=outsider"]);

    assert_eq!(stack.verdict(PATH, &issuer.token(json!({ "aud": ["web"] }))).await, "401 wrong_audience");
    let roaming = issuer.token(json!({ "tenant_id": "transit", "allowed_tenants": ["transit"] }));
    assert_eq!(stack.verdict("/transit/trips", &roaming).await, "403 wrong_tenant");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn requests_that_need_a_new_key_wait_for_one_fetch_and_hold_up_nobody() {
    let (stack, issuer) = (Stack::start().await, OutsideIssuer::start().await);
    stack.configure("", &issuer.table("")).await;
    let known = issuer.token(json!({}));
    assert_eq!(stack.verdict(PATH, &known).await, "200");

    issuer.rotate();
    let (token, fetches, held) = (issuer.token(json!({})), issuer.fetches(), issuer.gate.write().await);
    let post = || stack.http.post(stack.url("gateway_url", PATH)).bearer_auth(&token).body(vec![1; 200_000]);
    let waiting: Vec<_> = (0..6).map(|_| tokio::spawn(post().reply())).collect();
    eventually("the keys are asked for", async || issuer.fetches() > fetches).await;
    let impatient =
        (0..6).map(|_| tokio::spawn(stack.get(PATH).bearer_auth(&token).timeout(Duration::from_millis(50)).reply()));
    for caller in impatient.collect::<Vec<_>>() {
        assert_eq!(caller.await.unwrap().status, 0, "this caller hangs up while it waits");
    }
    assert_eq!(stack.verdict(PATH, &known).await, "200");
    drop(held);

    for caller in waiting {
        assert_eq!(caller.await.unwrap().ok()["body_bytes"], 200_000);
    }
    assert_eq!(issuer.fetches(), fetches + 1);

    issuer.rotate();
    let _hanging = issuer.gate.write().await;
    assert_eq!(stack.verdict(PATH, &issuer.token(json!({}))).await, "503 issuer_unavailable");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn an_issuer_that_is_down_affects_only_its_own_tokens() {
    let (stack, issuer) = (Stack::start().await, OutsideIssuer::start().await);
    stack.configure("", &issuer.table(&format!("jwks_url = \"http://127.0.0.1:{}/keys\"", stack.base + 10))).await;
    let reply = stack.get(PATH).bearer_auth(issuer.token(json!({}))).reply().await;
    assert_eq!(reply.verdict(), "503 issuer_unavailable");
    assert!(reply.headers.get("www-authenticate").is_none());
    assert_eq!(stack.verdict(PATH, &stack.user("wallet").await.token).await, "200");
    assert_eq!(stack.http.get(stack.url("authz_admin_url", "/readyz")).reply().await.status, 200);
}
