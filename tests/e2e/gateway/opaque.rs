use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use axum::http::{HeaderMap, StatusCode};
use axum::routing::get;
use axum::{Json, Router};
use gatepass_tokens::OpaqueMark;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::task::JoinSet;

use crate::support::{Send, Stack, gatepass, output};

const PATH: &str = "/wallet/balance";

async fn opaque_client(stack: &Stack) -> Value {
    stack.new_client("wallet", json!({ "external": true, "token_format": "opaque", "scopes": ["read"] })).await
}

/// How many introspections were active, inactive, failed and dropped.
async fn introspections(stack: &Stack) -> Vec<f64> {
    let mut counts = Vec::new();
    for result in ["active", "inactive", "failed", "dropped"] {
        let labels = format!(r#"issuer={},result="{result}""#, stack.dev["issuer_url"]);
        counts.push(stack.metric(&format!("gatepass_introspections_total{{{labels}}}")).await);
    }
    counts
}

async fn all_at_once(stack: &Stack, tokens: impl Iterator<Item = String>) -> Vec<String> {
    let requests = tokens.map(|token| stack.get(PATH).bearer_auth(token));
    requests.map(|request| async { request.reply().await.verdict() }).collect::<JoinSet<_>>().join_all().await
}

async fn believe_for_a_second(stack: &Stack) {
    stack.reload("ok", |text| text.replace("[[issuers]]", "[[issuers]]\nintrospection_ttl = \"1s\"")).await;
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn an_opaque_token_is_introspected_once_and_junk_never() {
    let stack = Stack::start().await;
    let client = opaque_client(&stack).await;
    let token = stack.client_token(&client).await;
    assert_eq!(all_at_once(&stack, std::iter::repeat_n(token.clone(), 50)).await, ["200"; 50]);
    let identity = stack.get(PATH).bearer_auth(&token).reply().await.identity();
    let client_id = format!("x-client-id={}", client["client_id"].as_str().unwrap());
    assert_eq!(identity, ["x-tenant-id=wallet", &client_id, "x-scopes=read"]);
    assert_eq!(stack.verdict("/transit/trips", &token).await, "403 wrong_tenant");

    let junk = (0..200).map(|_| OpaqueMark::new("a guess").new_token().unwrap());
    assert_eq!(all_at_once(&stack, junk).await, ["401 malformed_token"; 200]);
    assert_eq!(introspections(&stack).await, [1.0, 0.0, 0.0, 0.0]);

    let unseen = stack.client_token(&client).await;
    for token in [&unseen, &token] {
        let mut form = client.clone();
        form["token"] = token.as_str().into();
        stack.issuer(Method::POST, "/oauth2/revoke").form(&form).reply().await.ok();
    }
    stack.until("401 revoked", PATH, &token).await;
    assert_eq!(introspections(&stack).await, [1.0, 0.0, 0.0, 0.0], "the feed ended it, and not a second question");
    assert_eq!(all_at_once(&stack, std::iter::repeat_n(unseen, 50)).await, ["401 revoked"; 50]);
    assert_eq!(introspections(&stack).await, [1.0, 1.0, 0.0, 0.0]);

    let mut explain = gatepass(&["explain", "--path", PATH, "--token", &stack.client_token(&client).await, "--config"]);
    let (code, text) = output(explain.arg(stack.path("extauthz.toml")));
    assert!(code == 0 && text.contains("introspection") && text.contains("x-scopes: read"), "{text}");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn with_the_issuer_down_an_opaque_token_gets_503_once_its_answer_is_old() {
    let stack = Stack::start().await;
    let client = opaque_client(&stack).await;
    // The gateway's own token dies with its key, and introspection must carry on.
    let first_key = stack.admin(Method::GET, "/v1/keys", json!({})).await["items"][0]["kid"].clone();
    stack.admin(Method::POST, "/v1/keys/rotate", json!({ "signs_in": 0 })).await;
    stack.admin(Method::DELETE, &format!("/v1/keys/{}", first_key.as_str().unwrap()), json!({})).await;
    let (seen, unseen) = (stack.client_token(&client).await, stack.client_token(&client).await);
    let user = stack.user("wallet").await;
    assert_eq!([stack.verdict(PATH, &seen).await, stack.verdict(PATH, &user.token).await], ["200", "200"]);

    stack.kill("issuer").await;
    assert_eq!(stack.verdict(PATH, &seen).await, "200");
    let reply = stack.get(PATH).bearer_auth(&unseen).reply().await;
    assert!(reply.verdict() == "503 issuer_unavailable" && reply.headers.contains_key("retry-after"), "{reply:?}");
    believe_for_a_second(&stack).await;
    stack.until("503 issuer_unavailable", PATH, &seen).await;
    assert_eq!(stack.verdict(PATH, &user.token).await, "200");
    assert!(stack.engine_log().contains("cannot ask about an opaque token") && !stack.engine_log().contains(&unseen));
}

/// An upstream's session check, which knows one token and answers it with the status that the test sets.
async fn upstream(status: Arc<AtomicU16>) -> String {
    let check = async move |headers: HeaderMap| {
        let known = headers.get("authorization").is_some_and(|header| header == "Bearer upstream-token");
        let status = if known { status.load(Ordering::Relaxed) } else { 401 };
        (StatusCode::from_u16(status).unwrap(), Json(json!({ "user": "u-17" })))
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/session", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, Router::new().route("/session", get(check))).into_future());
    url
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn an_exchanged_token_stops_when_the_upstream_session_ends() {
    const EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
    let (stack, status) = (Stack::start().await, Arc::new(AtomicU16::new(200)));
    believe_for_a_second(&stack).await;
    let settings = json!({ "url": upstream(status.clone()).await, "user_field": "user" });
    let body = json!({ "name": "broker", "strategy": "session_check", "settings": settings });
    stack.admin(Method::POST, "/v1/upstreams", body).await;

    let mut form = stack.new_client("wallet", json!({ "grant_types": [EXCHANGE] })).await;
    form["grant_type"] = EXCHANGE.into();
    form["subject_token"] = "upstream-token".into();
    form["subject_token_type"] = "urn:ietf:params:oauth:token-type:access_token".into();
    let token = stack.issuer(Method::POST, "/oauth2/token").form(&form).reply().await.field("access_token");
    let identity = stack.get(PATH).bearer_auth(&token).reply().await.identity();
    assert!(!token.contains('.') && identity[1].starts_with("x-user-id=user_"), "{identity:?}");

    for (answer, verdict) in [(500, "503 issuer_unavailable"), (200, "200"), (401, "401 revoked")] {
        status.store(answer, Ordering::Relaxed);
        stack.until(verdict, PATH, &token).await;
    }
}
