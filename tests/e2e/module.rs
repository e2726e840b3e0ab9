//! What only the module must get right.

use std::process::Command;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{GATEPASS, Process, Send, Stack, eventually, output};

#[tokio::test]
#[ignore = "needs Envoy"]
#[cfg(debug_assertions)]
async fn a_panic_refuses_that_request_and_envoy_lives() {
    let stack = Stack::in_mode("module").await;
    for _ in 0..3 {
        assert_eq!(
            stack.get("/public/page").header("x-gatepass-debug-panic", "1").reply().await.verdict(),
            "503 not_ready"
        );
        assert_eq!(stack.get("/public/page").reply().await.verdict(), "200");
    }
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn envoy_exits_only_once_the_state_is_on_a_slow_disk() {
    let folder = tempfile::tempdir().unwrap();
    let slow = "#include <unistd.h>\nint fsync(int file) { usleep(100000); return fdatasync(file); }";
    std::fs::write(folder.path().join("slow.c"), slow).unwrap();
    let built = output(Command::new("cc").args(["-shared", "-fPIC", "slow.c", "-o", "slow.so"]).current_dir(&folder));
    assert_eq!(built.0, 0, "{}", built.1);
    let mut program = Command::new(GATEPASS);
    program.env("LD_PRELOAD", folder.path().join("slow.so"));
    let mut stack = Stack::with(program, &["--mode", "module"]).await;

    eventually("the state is saved", async || stack.state_file().is_some()).await;
    let file = stack.state_file().unwrap();
    std::fs::remove_file(&file).unwrap();
    assert!(stack.process.stop(Signal::TERM).success());
    let left: Vec<_> = stack.path("state").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(left, [file]);
}

fn listener(port: u16, settings: &str, body: &str) -> Value {
    let kind = |name: &str| format!("type.googleapis.com/{name}");
    let filters = json!([
        { "name": "gatepass", "typed_config": {
            "@type": kind("envoy.extensions.filters.http.dynamic_modules.v3.DynamicModuleFilter"),
            "dynamic_module_config": { "name": "gatepass_envoy" },
            "filter_name": "gatepass",
            "filter_config": { "@type": kind("google.protobuf.StringValue"), "value": settings },
        } },
        { "name": "router", "typed_config": { "@type": kind("envoy.extensions.filters.http.router.v3.Router") } },
    ]);
    let route =
        json!({ "match": { "prefix": "/" }, "direct_response": { "status": 200, "body": { "inline_string": body } } });
    json!({
        "@type": kind("envoy.config.listener.v3.Listener"),
        "name": "gateway",
        "address": { "socket_address": { "address": "127.0.0.1", "port_value": port } },
        "filter_chains": [{ "filters": [{ "name": "http", "typed_config": {
            "@type": kind("envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager"),
            "stat_prefix": "gateway",
            "http_filters": filters,
            "route_config": { "virtual_hosts": [{ "name": "all", "domains": ["*"], "routes": [route] }] },
        } }] }],
    })
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn reloading_listeners_leaks_no_thread() {
    let stack = Stack::in_mode("sidecar").await;
    let (user, port, listeners) = (stack.user("wallet").await, stack.base + 10, stack.path("listeners.json"));
    let publish = |resources: Value| {
        gatepass_settings::write_public(&listeners, json!({ "resources": resources }).to_string()).unwrap()
    };
    publish(json!([]));
    let bootstrap = json!({
        "node": { "id": "test", "cluster": "test" },
        "dynamic_resources": { "lds_config": { "path_config_source": { "path": listeners } } },
    });
    let mut envoy = Command::new(std::env::var("GATEPASS_ENVOY").unwrap_or("envoy".to_owned()));
    envoy.args(["--disable-hot-restart", "--concurrency", "2", "--drain-time-s", "0", "-l", "warn", "--config-yaml"]);
    let folder = std::path::Path::new(GATEPASS).parent().unwrap();
    let envoy = Process::start(envoy.arg(bootstrap.to_string()).env("ENVOY_DYNAMIC_MODULES_SEARCH_PATH", folder));
    let threads = || {
        let tasks = std::fs::read_dir(format!("/proc/{}/task", envoy.pid())).unwrap().flatten();
        tasks
            .filter(|task| {
                std::fs::read_to_string(task.path().join("comm")).is_ok_and(|name| name.starts_with("gatepass"))
            })
            .count()
    };

    // Every second reload names another file, so engines are both shared and replaced.
    for round in 0..8 {
        let name = format!("module-{}.toml", round / 2);
        if round % 2 == 0 {
            stack.other_sidecar(&name, "", "");
        }
        let (body, url) = (format!("round {round}"), format!("http://127.0.0.1:{port}/wallet/balance"));
        eventually("the new listener serves", async || {
            publish(json!([listener(port, stack.path(&name).to_str().unwrap(), &body)]));
            stack.http.get(&url).header("connection", "close").bearer_auth(&user.token).reply().await.text == body
        })
        .await;
        eventually("one engine is left", async || (1..=2).contains(&threads())).await;
    }
    publish(json!([]));
    eventually("the last listener takes the threads with it", async || threads() == 0).await;

    publish(json!([listener(port, "/no/such/file.toml", "")]));
    eventually("a bad file is named", async || envoy.log().contains("cannot read /no/such/file.toml")).await;
    assert_eq!(threads(), 0);
}
