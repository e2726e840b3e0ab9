//! Forward-auth behind real nginx and Caddy, with the example configurations.

use std::path::Path;
use std::process::Command;

use reqwest::Method;
use rustix::process::Signal;
use serde_json::json;

use crate::gateway::policy::policy_holds_behind;
use crate::support::{Connection, Device, Process, Send, Stack, checkout, client_from, eventually};

const TRUST: &str = "[forward_auth]\ntrusted_proxies = [\"127.0.0.1\"]\ncertificate_header = \"x-client-certificate\"";

/// The example, on this stack's ports and files.
fn example(stack: &Stack, name: &str) -> String {
    let text = std::fs::read_to_string(checkout().join("deploy/proxies").join(name)).unwrap();
    let ports = [(":10000", 10), (":10443", 11), (":9192", 5), (":8000", 6)];
    let text = ports.iter().fold(text, |text, (port, offset)| text.replace(port, &format!(":{}", stack.base + offset)));
    let text = with_token_header(&text);
    text.replace("0.0.0.0", "127.0.0.1").replace("/etc/gatepass/", stack.path("").to_str().unwrap())
}

/// Follows the file's comment on `token_header`: each line for `x-api-key` gets a twin.
fn with_token_header(text: &str) -> String {
    let twin = |line: &str| line.replace("X-Api-Key", "X-Access-Token").replace("api_key", "access_token");
    let lines = text.lines().flat_map(|line| [Some(line.to_owned()), Some(twin(line)).filter(|twin| twin != line)]);
    lines.flatten().map(|line| line + "\n").collect()
}

/// Header lines that claim, in each spelling, every identity header that the sidecar knows.
async fn forged_identity(stack: &Stack) -> String {
    let ask = stack.http.get(format!("http://127.0.0.1:{}/", stack.base + 5));
    let reply = ask.header("x-forwarded-method", "GET").header("x-forwarded-uri", "/public/page").reply().await;
    let names: Vec<_> = reply.headers.keys().map(|name| name.as_str()).filter(|name| name.starts_with("x-")).collect();
    assert!(names.contains(&"x-roles"), "{names:?}");
    let spellings = names.iter().flat_map(|name| [name.to_string(), name.to_uppercase(), name.replace('-', "_")]);
    spellings.map(|name| format!("{name}: forged\r\n")).collect()
}

async fn behaves_like_envoy(stack: &Stack, mut proxy: Process) {
    let (port, tls) = (stack.base + 10, format!("https://localhost:{}/wallet/balance", stack.base + 11));
    let get = |path: &str| stack.http.get(format!("http://127.0.0.1:{port}{path}"));
    eventually("the proxy is up", async || {
        assert!(proxy.exited().is_none());
        get("/public/page").reply().await.status == 200
    })
    .await;
    let (user, terminal) = (stack.user("wallet").await, stack.device("pos", None).await);

    let forged = &forged_identity(stack).await;
    let reply = Connection::raw(port, "/wallet/balance", &format!("{forged}Authorization: Bearer {}\r\n", user.token));
    assert!(!reply.text.contains("forged"), "{}", reply.text);
    assert_eq!(reply.identity(), ["x-tenant-id=wallet".to_owned(), format!("x-user-id={}", user.id)]);
    let public = Connection::raw(port, "/public/page", forged);
    assert!(!public.text.contains("forged"), "{}", public.text);
    assert_eq!(public.identity(), [""; 0]);

    for hops in ["Connection: X-Tenant-Id, x-user-id\r\n", "Connection: keep-alive\r\nConnection: X-User-Id\r\n"] {
        let reply =
            Connection::raw(port, "/wallet/balance", &format!("{hops}Authorization: Bearer {}\r\n", user.token));
        assert_eq!(reply.identity().len(), 2, "a caller cannot have the identity headers dropped");
    }

    let anonymous = get("/wallet/balance").reply().await;
    assert_eq!(anonymous.verdict(), "401 missing_credentials");
    assert_eq!(anonymous.headers["www-authenticate"], r#"Bearer realm="gatepass""#);
    let elsewhere = get("/transit/trips").bearer_auth(&user.token).reply().await;
    assert!(elsewhere.verdict() == "403 wrong_tenant" && elsewhere.headers.contains_key("www-authenticate"));
    assert_eq!(get("/wallet/balance").bearer_auth("a".repeat(17_000)).reply().await.verdict(), "401 malformed_token");
    assert_eq!(Connection::raw(port, "/public/%2e%2e/wallet/balance", "").verdict(), "400 ambiguous_path");
    for lie in ["x-forwarded-uri", "x-original-uri"] {
        assert_ne!(get("/wallet/balance").header(lie, "/public/page").reply().await.status, 200, "{lie}");
    }

    let as_device = |device: &Device| stack.client_of(device).build().unwrap().get(&tls).reply();
    assert_eq!(as_device(&terminal).await.identity()[1], format!("x-device-id={}", terminal.id));
    assert_eq!(as_device(&Device::of_another_ca(&terminal)).await.verdict(), "401 untrusted_certificate");
    for request in [get("/wallet/balance"), stack.tls().build().unwrap().get(&tls)] {
        let claimed = request.header("x-client-certificate", terminal.escaped_leaf());
        assert_eq!(claimed.reply().await.verdict(), "401 missing_credentials");
    }

    stack.every_kind_of_key_passes(stack.base + 11).await;

    let partner =
        json!({ "external": true, "token_format": "opaque", "allowed_addresses": ["127.0.0.1", "127.0.0.3"] });
    let token = stack.client_token(&stack.new_client("wallet", partner).await).await;
    for (from, verdict) in [("127.0.0.1", "200"), ("127.0.0.3", "200"), ("127.0.0.2", "403 caller_not_allowed")] {
        let request = client_from(from).get(format!("http://127.0.0.1:{port}/wallet/balance")).bearer_auth(&token);
        assert_eq!(request.header("x-forwarded-for", "127.0.0.3").reply().await.verdict(), verdict, "from {from}");
    }
    let own = Device::self_signed();
    let (_, bound) = stack.bound_partner(&own, "jwt").await;
    assert_eq!(stack.client_of(&own).build().unwrap().get(&tls).bearer_auth(&bound).reply().await.verdict(), "200");
    let claimed = get("/wallet/balance").header("x-client-certificate", own.escaped_leaf());
    assert_eq!(claimed.bearer_auth(&bound).reply().await.verdict(), "401 certificate_mismatch");

    policy_holds_behind(stack, port).await;

    stack.issuer(Method::POST, "/v1/auth/logout").bearer_auth(&user.token).reply().await.ok();
    eventually("the logout bites", async || {
        get("/wallet/x").bearer_auth(&user.token).reply().await.verdict() == "401 revoked"
    })
    .await;
    stack.kill("sidecar").await;
    assert_eq!(get("/public/page").reply().await.verdict(), "503 not_ready");

    // The proxy's file strips them by itself, whatever the answer to its check leaves out.
    let listener = tokio::net::TcpListener::bind(("127.0.0.1", stack.base + 5)).await.unwrap();
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(async || ())).into_future());
    let forged = forged.clone();
    let unchecked = tokio::task::spawn_blocking(move || Connection::raw(port, "/wallet/x", &forged)).await.unwrap();
    assert!(unchecked.status == 200 && !unchecked.text.contains("forged"), "{}", unchecked.text);
    proxy.stop(Signal::TERM);
}

#[tokio::test]
#[ignore = "needs Envoy and nginx"]
async fn nginx_behaves_like_envoy() {
    let stack = Stack::in_mode("sidecar").await;
    stack.configure("", TRUST).await;
    let scratch: String =
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};")).concat();
    let process = "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}";
    let config = format!("{process}\nhttp {{ access_log off; {scratch}\n{}\n}}", example(&stack, "nginx.conf"));
    std::fs::write(stack.path("nginx.conf"), config).unwrap();
    let mut nginx = Command::new("nginx");
    behaves_like_envoy(
        &stack,
        Process::start(nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(stack.path(""))),
    )
    .await;
}

#[tokio::test]
#[ignore = "needs Envoy and Caddy"]
async fn the_systems_caddy_behaves_like_envoy() {
    caddy_behaves_like_envoy("caddy".as_ref()).await;
}

/// Caddy 2.9.0 to 2.11.1 copy no empty header from the sidecar's answer.
#[tokio::test]
#[ignore = "needs Envoy and Caddy"]
async fn caddy_2_11_1_behaves_like_envoy() {
    let program = checkout().join("target/tools/caddy/bin/caddy");
    if !program.exists() && std::env::var_os("CI").is_none() {
        // Straight to the file, since the test harness hides what a passing test prints.
        let note = b"skipped Caddy 2.11.1, which tests/install gets only where there is micromamba\n";
        return std::io::Write::write_all(&mut std::io::stderr(), note).unwrap();
    }
    caddy_behaves_like_envoy(&program).await;
}

async fn caddy_behaves_like_envoy(program: &Path) {
    let stack = Stack::in_mode("sidecar").await;
    stack.configure("", TRUST).await;
    std::fs::write(stack.path("Caddyfile"), example(&stack, "Caddyfile")).unwrap();
    let mut caddy = Command::new(program);
    caddy.envs(["XDG_DATA_HOME", "XDG_CONFIG_HOME"].map(|name| (name, stack.path("caddy"))));
    behaves_like_envoy(&stack, Process::start(caddy.args(["run", "--config"]).arg(stack.path("Caddyfile")))).await;
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn forwarded_certificates_and_addresses_count_only_from_a_listed_proxy() {
    let stack = Stack::in_mode("sidecar").await;
    stack.configure("", &TRUST.replace("127.0.0.1", "127.0.0.2")).await;
    let terminal = stack.device("pos", None).await;
    let describe = |from: &str, path: &str| {
        let request = client_from(from).get(format!("http://127.0.0.1:{}/", stack.base + 5));
        request.header("x-forwarded-method", "GET").header("x-forwarded-uri", path)
    };
    let ask = |from, path| {
        describe(from, path)
            .header("x-client-certificate", terminal.escaped_leaf())
            .header("x-forwarded-for", "192.0.2.7")
            .reply()
    };
    assert_eq!(ask("127.0.0.2", "/wallet/pay").await.headers["x-device-id"], *terminal.id);
    assert_eq!(ask("127.0.0.1", "/wallet/from-anyone").await.verdict(), "401 missing_credentials");
    assert_eq!(ask("127.0.0.2", "/transit/from-proxy").await.verdict(), "403 wrong_tenant");
    for (path, address) in [("from-anyone", "\"127.0.0.1\""), ("from-proxy", "\"192.0.2.7\"")] {
        let logged = || stack.engine_log().lines().any(|line| line.contains(path) && line.contains(address));
        eventually("the caller's address is logged", async || logged()).await;
    }

    // The proxies' own addresses are in the ranges, and must not stand in for a caller's that is not known.
    let partner = stack.new_client("wallet", json!({ "allowed_addresses": ["127.0.0.0/8", "2001:db8::/32"] })).await;
    let token = stack.client_token(&partner).await;
    let from = |proxy| describe(proxy, "/wallet/pay").bearer_auth(&token);
    assert_eq!(from("127.0.0.2").header("x-forwarded-for", "2001:db8::7").reply().await.verdict(), "200");
    for unknown in [from("127.0.0.2"), from("127.0.0.1"), from("127.0.0.1").header("x-forwarded-for", "2001:db8::7")] {
        assert_eq!(unknown.reply().await.verdict(), "403 caller_not_allowed");
    }
    let undescribed = stack.http.get(format!("http://127.0.0.1:{}/public/page", stack.base + 5));
    assert_eq!(undescribed.reply().await.verdict(), "400 ambiguous_path");
}
