//! Keys and CAs rotate during a rolling restart of the sidecars.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use reqwest::Method;
use rustix::process::Signal;
use serde_json::json;

use super::support::{Caller, accepted};
use crate::support::{Process, Reply, Send, Stack, eventually, signal};

const PATH: &str = "/wallet/balance";

/// Gets new credentials, and notes who signed those that passed the gateway.
struct Newcomers {
    stack: Stack,
    keys: Mutex<HashSet<String>>,
    intermediates: Mutex<HashSet<String>>,
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Envoy"]
async fn no_request_fails_while_the_key_and_the_ca_rotate_and_sidecars_restart_in_turn() {
    let mut stack = Stack::in_mode("sidecar").await;
    let port = stack.base + 10;
    let add_endpoint = |yaml: &str| {
        let (before, after) = yaml.rsplit_once("- lb_endpoints:").unwrap();
        let address = format!("{{ socket_address: {{ address: 127.0.0.1, port_value: {port} }} }}");
        format!("{before}- lb_endpoints:\n{:14}- endpoint: {{ address: {address} }}{after}", "")
    };
    stack.restart(|stack| stack.edit_envoy(add_endpoint)).await;
    stack.kill("sidecar").await;
    let newcomers = Arc::new(Newcomers { stack, keys: Mutex::default(), intermediates: Mutex::default() });
    let stack = &newcomers.stack;
    let mut sidecars = [start_sidecar(stack, 0).await, start_sidecar(stack, 1).await];

    let (user, device) = (stack.user("wallet").await, stack.device("pos", None).await);
    let (for_tokens, for_devices) = (newcomers.clone(), newcomers.clone());
    let callers = [
        Caller::repeating("the first token", stack.get(PATH).bearer_auth(&user.token)),
        Caller::repeating("the first device", stack.get_as(&device, PATH)),
        Caller::start("new tokens", move || for_tokens.clone().token()),
        Caller::start("new devices", move || for_devices.clone().device()),
    ];
    Caller::succeed(&callers, 1).await;

    for signers in [2, 3] {
        for path in ["/v1/keys/rotate", "/v1/ca/rotate"] {
            stack.admin(Method::POST, path, json!({ "signs_in": 3 })).await;
        }
        for (number, sidecar) in (0..).zip(&mut sidecars) {
            signal(sidecar.pid(), Signal::TERM);
            eventually("the sidecar exits", async || sidecar.exited().is_some()).await;
            assert!(sidecar.stop(Signal::TERM).success());
            *sidecar = start_sidecar(stack, number).await;
        }
        let counts = || [&newcomers.keys, &newcomers.intermediates].map(|seen| seen.lock().unwrap().len());
        eventually("the new key and CA sign", async || counts() == [signers; 2]).await;
    }
    Caller::succeed(&callers, 4).await;
    let failures = Caller::stop(callers).await;
    assert!(failures.is_empty(), "{failures:?}");
}

/// Returns once Envoy sends it requests. The first keeps its state across a restart, and the second has none.
async fn start_sidecar(stack: &Stack, number: u16) -> Process {
    let (top, grpc) = match number {
        0 => ("state_dir = 'state'\nsds_file = 'device-ca.json'", "unix:authz.sock".to_owned()),
        _ => ("", format!("127.0.0.1:{}", stack.base + 10)),
    };
    let admin = format!("127.0.0.1:{}", stack.base + 11 + number);
    let (top, listen) = (format!("drain_delay = '3s'\n{top}"), format!("grpc = '{grpc}'\nadmin = '{admin}'"));
    let sidecar = Process::start(&mut stack.other_sidecar(&format!("sidecar{number}.toml"), &top, &listen));
    eventually("the sidecar takes requests", async || {
        stack.get("/public/").reply().await;
        let read = async |path| stack.http.get(format!("http://{admin}{path}")).reply().await;
        let allows = |line: &str| line.contains(r#"outcome="allow""#) && !line.ends_with(" 0");
        read("/readyz").await.status == 200 && read("/metrics").await.text.lines().any(allows)
    })
    .await;
    sidecar
}

impl Newcomers {
    async fn token(self: Arc<Self>) -> Result<(), Reply> {
        let token = self.stack.client_token(&self.stack.dev["tenants"]["wallet"]["client"]).await;
        accepted(self.stack.get(PATH).bearer_auth(&token)).await?;
        self.keys.lock().unwrap().insert(token.split('.').next().unwrap().to_owned());
        Ok(())
    }

    async fn device(self: Arc<Self>) -> Result<(), Reply> {
        let device = self.stack.device("pos", None).await;
        accepted(self.stack.get_as(&device, PATH)).await?;
        self.intermediates.lock().unwrap().insert(device.chain.rsplit("BEGIN").next().unwrap().to_owned());
        Ok(())
    }
}
