//! gRPC calls through the gateway, with grpcio at both ends.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Process, Send, Stack, checkout, eventually};

fn peers(arguments: &[&str]) -> Command {
    let mut python = Command::new(std::env::var("TEST_PYTHON").expect("run this through tests/with-services"));
    python.arg(checkout().join("tests/e2e/gateway/grpc_peers.py")).args(arguments);
    python
}

/// The outcomes of a unary call, and of calls that stream up, down and both ways.
fn calls(stack: &Stack, service: &str, token: &str) -> [Value; 4] {
    let output = peers(&["call", &stack.base.to_string(), service, token]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[tokio::test]
#[ignore = "needs Envoy and Python"]
async fn a_refused_grpc_call_fails_with_its_status_and_says_why() {
    let mut stack = Stack::start().await;
    let port = stack.base + 10;
    let service = Process::start(&mut peers(&["serve", &port.to_string()]));
    let to_grpc = |yaml: &str| {
        let endpoint = json!({ "address": { "socket_address": { "address": "127.0.0.1", "port_value": port } } });
        let assignment =
            json!({ "cluster_name": "grpc", "endpoints": [{ "lb_endpoints": [{ "endpoint": endpoint }] }] });
        let cluster = json!({ "name": "grpc", "http2_protocol_options": {}, "load_assignment": assignment });
        let route = json!({ "match": { "prefix": "/", "grpc": {} }, "route": { "cluster": "grpc" } });
        let yaml = yaml.replace("  clusters:\n", &format!("  clusters:\n    - {cluster}\n"));
        yaml.replace("  routes:\n", &format!("  routes:\n{:24}- {route}\n", ""))
    };
    stack.restart(|stack| stack.edit_envoy(to_grpc)).await;
    eventually("the service is up", async || service.log().contains("serving")).await;

    let user = stack.user("wallet").await;
    let passed = [1, 1, 2, 2].map(|count| json!({ "status": "OK", "replies": vec![&user.id; count] }));
    assert_eq!(calls(&stack, "wallet", &user.token), passed);

    let refuses = |service: &str, token: &str, status: &str, why: &str| {
        for outcome in calls(&stack, service, token) {
            assert_eq!(outcome["status"], status, "{outcome}");
            assert!(outcome["message"].as_str().unwrap().contains(why), "{outcome}");
        }
    };
    refuses("wallet", "", "UNAUTHENTICATED", "send a bearer token or a device certificate");
    refuses("wallet", "forged", "UNAUTHENTICATED", "the token is not a well-formed JWT");
    refuses("transit", &user.token, "PERMISSION_DENIED", "wrong_tenant");
    refuses("public/%2e%2e/wallet", &user.token, "INTERNAL", "ambiguous_path");
    let plain = stack.get("/wallet/Unary").reply().await;
    assert!(plain.status == 401 && !plain.headers.contains_key("grpc-status"), "{plain:?}");

    let partner = stack.new_client("wallet", json!({ "external": true, "token_format": "opaque" })).await;
    let opaque = stack.client_token(&partner).await;
    stack.kill("issuer").await;
    refuses("wallet", &opaque, "UNAVAILABLE", "issuer_unavailable");
}
