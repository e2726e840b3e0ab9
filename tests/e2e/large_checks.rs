//! Checks that carry a request's body, as `with_request_body` makes them.

use envoy_types::pb::envoy::service::auth::v3::attribute_context::{HttpRequest, Request};
use envoy_types::pb::envoy::service::auth::v3::authorization_client::AuthorizationClient;
use envoy_types::pb::envoy::service::auth::v3::check_response::HttpResponse;
use envoy_types::pb::envoy::service::auth::v3::{AttributeContext, CheckRequest};
use tokio::task::JoinSet;
use tonic::transport::{Channel, Endpoint};

use crate::support::{Send, Stack};

const MIB: usize = 1 << 20;

fn peak_memory(pid: u32) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<usize>().unwrap() * 1024
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_large_body_is_decided_like_any_other_and_never_fails_open() {
    let mut stack = Stack::in_mode("sidecar").await;
    let settings =
        format!("failure_mode_allow: true\n{:22}with_request_body: {{ max_request_bytes: {} }}", "", 64 * MIB);
    let send_bodies =
        |yaml: &str| yaml.replace("failure_mode_allow: false", &settings).replace("timeout: 2s", "timeout: 60s");
    stack.restart(|stack| stack.edit_envoy(send_bodies)).await;
    let user = stack.user("wallet").await;
    let upload = |bytes| stack.http.post(stack.url("gateway_url", "/wallet/upload")).body(vec![b'a'; bytes]);
    for bytes in [MIB + 1, 31 * MIB] {
        assert_eq!(upload(bytes).reply().await.verdict(), "401 missing_credentials");
        let seen = upload(bytes).bearer_auth(&user.token).reply().await.ok();
        assert_eq!((&seen["headers"]["x-user-id"], &seen["body_bytes"]), (&user.id.as_str().into(), &bytes.into()));
    }
    for request in [upload(32 * MIB), upload(32 * MIB).bearer_auth(&user.token)] {
        assert_eq!(request.reply().await.verdict(), "413 request_too_large");
    }
    assert_eq!(stack.verdict("/wallet/balance", "forged").await, "401 malformed_token");
}

async fn connect(stack: &Stack) -> AuthorizationClient<Channel> {
    let socket = Endpoint::from_shared(format!("unix://{}", stack.path("authz.sock").display())).unwrap();
    AuthorizationClient::new(socket.connect().await.unwrap())
}

/// The HTTP status that Envoy would answer with.
async fn status(mut client: AuthorizationClient<Channel>, http: HttpRequest) -> i32 {
    let http = HttpRequest { method: "POST".into(), path: "/wallet/upload".into(), ..http };
    let attributes =
        AttributeContext { request: Some(Request { time: None, http: Some(http) }), ..AttributeContext::default() };
    let reply = client.check(CheckRequest { attributes: Some(attributes) }).await.unwrap();
    match reply.into_inner().http_response {
        Some(HttpResponse::DeniedResponse(denied)) => denied.status.unwrap().code,
        _ => 200,
    }
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn many_large_checks_at_once_take_bounded_memory() {
    let stack = Stack::in_mode("sidecar").await;
    let (client, sidecar) = (connect(&stack).await, stack.pid("sidecar"));
    let at_once = async |count, http: HttpRequest| {
        (0..count).map(|_| status(client.clone(), http.clone())).collect::<JoinSet<_>>().join_all().await
    };
    let before = peak_memory(sidecar);

    let with_body = |bytes| HttpRequest { raw_body: vec![0; bytes], ..HttpRequest::default() };
    assert_eq!(at_once(16, with_body(16 * MIB)).await, [401; 16]);
    assert_eq!(at_once(4, with_body(33 * MIB)).await, [413; 4]);
    assert!(peak_memory(sidecar) < before + 16 * MIB, "a body was held");

    // Headers must be held, so only some of these fit at once.
    let headers = [("x-filler".to_owned(), "a".repeat(16 * MIB))].into();
    let with_headers = HttpRequest { headers, ..HttpRequest::default() };
    let statuses = at_once(16, with_headers.clone()).await;
    assert!(statuses.contains(&503) && statuses.iter().all(|status| [401, 503].contains(status)), "{statuses:?}");
    assert!(peak_memory(sidecar) < before + 128 * MIB);
    assert_eq!(at_once(1, with_headers).await, [401]);
}
