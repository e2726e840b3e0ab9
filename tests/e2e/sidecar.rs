//! The sidecar as a process: its listeners, its readiness and its signals.

use envoy_types::pb::envoy::service::auth::v3::CheckRequest;
use envoy_types::pb::envoy::service::auth::v3::authorization_client::AuthorizationClient;
use reqwest::Method;
use rustix::process::Signal;
use serde_json::Value;
use tonic::transport::Endpoint;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::support::{Load, Process, Send, Stack, eventually, gatepass, output, signal};

const PATH: &str = "/wallet/balance";

async fn status(stack: &Stack, port: u16, path: &str) -> u16 {
    stack.http.get(format!("http://127.0.0.1:{port}{path}")).reply().await.status
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn it_is_not_ready_without_its_issuer_and_recovers_unaided() {
    let stack = Stack::in_mode("sidecar").await;
    let user = stack.user("wallet").await;
    stack.kill("issuer").await;
    stack.kill("sidecar").await;
    assert_eq!(stack.get("/public/page").reply().await.status, 503, "with no sidecar nothing passes");

    // The killed sidecar's socket file is still there, and this one has no saved state.
    let (admin, listen) =
        (stack.base + 10, format!("grpc = \"unix:authz.sock\"\nadmin = \"127.0.0.1:{}\"", stack.base + 10));
    let _sidecar = Process::start(&mut stack.other_sidecar("fresh.toml", "drain_delay = 0", &listen));
    stack.until("503 not_ready", PATH, &user.token).await;
    assert_eq!([status(&stack, admin, "/healthz").await, status(&stack, admin, "/readyz").await], [200, 503]);

    let (code, said) = output(&mut stack.other_sidecar("second.toml", "", "grpc = \"unix:authz.sock\""));
    assert!(code == 1 && said.contains("another process is listening"), "{said}");

    let _issuer = Process::start(gatepass(&["issuer", "--config"]).arg(stack.path("issuer.toml")));
    stack.until("200", PATH, &user.token).await;
    assert_eq!(status(&stack, admin, "/readyz").await, 200);
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn it_rests_after_its_secret_is_refused_and_takes_a_new_one_at_once() {
    let stack = Stack::in_mode("sidecar").await;
    let (admin, listen) =
        (stack.base + 10, format!("grpc = 'unix:stale.sock'\nadmin = '127.0.0.1:{}'", stack.base + 10));
    let mut command = stack.other_sidecar("stale.toml", "drain_delay = 0", &listen);
    std::fs::write(stack.path("stale.secret"), "a secret from before").unwrap();
    stack.edit("stale.toml", |text| text.replace("gateway.secret", "stale.secret"));
    let _sidecar = Process::start(&mut command);

    let failures = async || {
        let text = stack.http.get(format!("http://127.0.0.1:{admin}/metrics")).reply().await.text;
        let line = text.lines().find(|line| line.starts_with("gatepass_issuer_failures_total"));
        line.map_or(0, |line| line.rsplit(' ').next().unwrap().parse::<usize>().unwrap())
    };
    eventually("it has failed seven times", async || failures().await >= 7).await;
    let tries = stack.admin_in("system", Method::GET, "/v1/audit?event=client_auth_failed", Value::Null).await;
    assert!((1..7).contains(&tries["items"].as_array().unwrap().len()), "{tries}");

    stack.edit("stale.toml", |text| text.replace("stale.secret", "gateway.secret"));
    eventually("it is ready", async || status(&stack, admin, "/readyz").await == 200).await;
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn sighup_reloads_and_sigterm_fails_health_before_it_stops_serving() {
    let stack = Stack::in_mode("sidecar").await;
    let (grpc, admin) = (stack.base + 10, stack.base + 11);
    let listen = format!("grpc = \"127.0.0.1:{grpc}\"\nadmin = \"127.0.0.1:{admin}\"");
    let mut sidecar = Process::start(&mut stack.other_sidecar("tcp.toml", "drain_delay = \"10m\"", &listen));
    eventually("it is ready", async || status(&stack, admin, "/readyz").await == 200).await;
    signal(sidecar.pid(), Signal::HUP);
    eventually("it reloads", async || sidecar.log().contains("reloaded the settings")).await;

    let channel = Endpoint::from_shared(format!("http://127.0.0.1:{grpc}")).unwrap().connect().await.unwrap();
    let health = async || {
        let request = HealthCheckRequest { service: "envoy.service.auth.v3.Authorization".to_owned() };
        HealthClient::new(channel.clone()).check(request).await.unwrap().into_inner().status()
    };
    eventually("health says so too", async || health().await == ServingStatus::Serving).await;
    signal(sidecar.pid(), Signal::TERM);
    eventually("health fails", async || health().await == ServingStatus::NotServing).await;
    assert_eq!(status(&stack, admin, "/readyz").await, 503);

    // Even an empty request gets a refusal, since an error would follow `failure_mode_allow`.
    let reply = AuthorizationClient::new(channel.clone()).check(CheckRequest::default()).await.unwrap().into_inner();
    assert_eq!(reply.status.unwrap().code, tonic::Code::InvalidArgument as i32);
    signal(sidecar.pid(), Signal::TERM);
    eventually("it exits", async || sidecar.exited().is_some()).await;
    assert!(sidecar.exited().unwrap().success());
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_restart_under_load_fails_no_request_while_a_second_sidecar_is_up() {
    let mut stack = Stack::in_mode("sidecar").await;
    let (port, admin) = (stack.base + 10, stack.base + 11);
    let second = format!(
        "- lb_endpoints:\n{:14}- endpoint: {{ address: {{ socket_address: {{ address: 127.0.0.1, port_value: {port} }} }} }}",
        ""
    );
    let add_endpoint = |yaml: &str| {
        let (before, after) = yaml.rsplit_once("- lb_endpoints:").unwrap();
        format!("{before}{second}{after}")
    };
    stack.restart(|stack| stack.edit_envoy(add_endpoint)).await;
    let user = stack.user("wallet").await;
    let load = Load::start(stack.get(PATH).bearer_auth(&user.token)).await;

    for _ in 0..2 {
        let listen = format!("grpc = \"127.0.0.1:{port}\"\nadmin = \"127.0.0.1:{admin}\"");
        let mut sidecar = Process::start(&mut stack.other_sidecar("second.toml", "", &listen));
        eventually("the second sidecar takes requests", async || {
            let metrics = stack.http.get(format!("http://127.0.0.1:{admin}/metrics")).reply().await.text;
            metrics.lines().any(|line| line.contains(r#"outcome="allow""#) && !line.ends_with(" 0"))
        })
        .await;
        signal(sidecar.pid(), Signal::TERM);
        eventually("it exits", async || sidecar.exited().is_some()).await;
    }
    assert_eq!(load.failures().await, [""; 0]);
}
