//! `gatepass dev`, as a newcomer meets it.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use reqwest::Method;
use rustix::process::Signal;
use serde_json::json;

use crate::support::{GATEPASS, Send, Stack, eventually, free_ports, gatepass, is_running, output};

#[tokio::test]
#[ignore = "needs Envoy"]
async fn in_both_modes_it_shows_two_requests_and_its_curl_lines_work_when_pasted() {
    for mode in ["sidecar", "module"] {
        let stack = Stack::in_mode(mode).await;
        let said = stack.process.log();
        for expected in
            ["GET /balance", "x-user-id: user_", "x-device-type: pos", "cards: 200", "cards: 403 condition_failed"]
        {
            assert!(said.contains(expected), "no {expected} in {said}");
        }
        let lines: Vec<&str> = said.lines().filter(|line| line.contains("curl ")).collect();
        // A person takes a moment between the lines.
        let (code, printed) = output(Command::new("sh").args(["-ec", &lines.join("; sleep 1\n")]));
        assert_eq!(code, 0, "{printed}");
        for expected in [r#""x-user-id":"user_"#, r#""reason":"revoked""#, r#""x-device-type":"pos""#] {
            assert!(printed.contains(expected), "no {expected} in {printed}, with the {mode}");
        }
    }
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn under_cargo_run_it_has_a_missing_module_built() {
    let folder = tempfile::tempdir().unwrap();
    let (release, cargo) = (folder.path().join("release"), folder.path().join("cargo"));
    std::fs::create_dir(&release).unwrap();
    assert_eq!(output(Command::new("cp").arg(GATEPASS).arg(&release)).0, 0);
    // A real release build would take minutes.
    let module = std::path::Path::new(GATEPASS).with_file_name("libgatepass_envoy.so");
    std::fs::write(&cargo, format!("#!/bin/sh\necho cargo \"$@\"\nln -s {module:?} {release:?}\n")).unwrap();
    std::fs::set_permissions(&cargo, std::fs::Permissions::from_mode(0o755)).unwrap();

    let program = || Command::new(release.join("gatepass"));
    let arguments = ["dev", "--mode", "module", "--port-base", &free_ports().to_string()];
    let (code, said) = output(program().args(arguments).env_remove("CARGO").current_dir(&folder));
    assert!(code == 1 && said.contains("`cargo build --release --workspace` builds it"), "{said}");

    let mut under_cargo = program();
    under_cargo.env("CARGO", cargo);
    let said = Stack::with(under_cargo, &["--mode", "module"]).await.process.log();
    assert!(said.contains("cargo build --lib --profile release") && said.contains("x-device-type: pos"), "{said}");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn its_samples_work_and_its_secrets_are_private() {
    let stack = Stack::in_mode("sidecar").await;
    let said = stack.process.log();
    let pasted = said.lines().find_map(|line| line.strip_prefix("  gatepass client create")).unwrap();
    let mut create = Command::new("sh");
    create.args(["-c", &format!("\"$0\" client create{pasted}"), GATEPASS]).current_dir(stack.path(".."));
    assert!(output(&mut create).1.contains("sk_live_"));
    for expected in [&stack.url("issuer_url", "/console"), stack.dev["console"]["password"].as_str().unwrap()] {
        assert!(said.contains(expected), "no {expected} in {said}");
    }

    let metadata = stack.issuer(Method::GET, "/.well-known/openid-configuration").reply().await.ok();
    assert!(metadata["registration_endpoint"].is_string(), "{metadata}");
    let id = stack.dev["tenants"]["wallet"]["client"]["client_id"].as_str().unwrap();
    let client = stack.admin(Method::GET, &format!("/v1/clients/{id}"), json!({})).await;
    for grant in metadata["grant_types_supported"].as_array().unwrap() {
        assert!(client["grant_types"].as_array().unwrap().contains(grant), "the sample client lacks {grant}");
    }
    assert_eq!(client["redirect_uris"], json!(["http://127.0.0.1/callback", "http://localhost/callback"]));

    let user = stack.user("wallet").await;
    let made = stack.issuer(Method::POST, "/v1/workspaces").bearer_auth(&user.token).json(&json!({ "name": "Books" }));
    let workspace = made.reply().await.field("workspace_id");
    let enter = stack.issuer(Method::POST, &format!("/v1/auth/refresh?workspace_id={workspace}"));
    let inside = enter.bearer_auth(&user.refresh_token).reply().await.field("access_token");
    let path = format!("/api/workspaces/{workspace}/invoices");
    assert_eq!(stack.verdict(&path, &inside).await, "200");
    assert_eq!(stack.verdict(&path, &user.token).await, "403 wrong_tenant");

    let console = json!({ "tenant_id": "system", "email": stack.dev["console"]["email"], "password": stack.dev["console"]["password"] });
    let token = stack.issuer(Method::POST, "/v1/auth/login").json(&console).reply().await.field("access_token");
    assert_eq!(
        stack.issuer(Method::GET, "/v1/tenants").bearer_auth(token).reply().await.ok()["items"]
            .as_array()
            .unwrap()
            .len(),
        3
    );
    stack.issuer(Method::POST, "/v1/auth/otp/send").json(&json!({ "mobile": "+966501234567" })).reply().await.ok();
    let message: serde_json::Value =
        serde_json::from_str(&std::fs::read_to_string(stack.dev["outbox_file"].as_str().unwrap()).unwrap()).unwrap();
    assert_eq!((&message["channel"], &message["to"]), (&json!("sms"), &json!("+966501234567")));

    for name in [
        "dev.json",
        "credentials.json",
        "master.secret",
        "gateway.secret",
        "gateway.key",
        "gatepass.db",
        "outbox.jsonl",
        "device/key.pem",
    ] {
        assert_eq!(stack.path(name).metadata().unwrap().permissions().mode() & 0o777, 0o600, "{name}");
    }
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_second_start_keeps_all_data_and_every_way_of_stopping_ends_the_children() {
    let mut stack = Stack::in_mode("sidecar").await;
    let (user, terminal, mut first) = (stack.user("wallet").await, stack.device("pos", None).await, stack.dev.clone());
    let children = |stack: &Stack| ["issuer", "sidecar", "envoy"].map(|name| stack.pid(name));
    let before = children(&stack);
    assert!(before.into_iter().all(is_running));
    assert!(stack.process.stop(Signal::INT).success());
    assert!(!before.into_iter().any(is_running));

    stack.restart(|_| {}).await;
    first["pids"] = stack.dev["pids"].clone();
    assert_eq!(stack.dev, first);
    assert_eq!(stack.verdict("/wallet/balance", &user.token).await, "200");
    assert_eq!(stack.get_as(&terminal, "/wallet/balance").reply().await.verdict(), "200");
    assert_eq!(stack.log_in(&user).await.id, user.id);

    let (code, said) =
        output(gatepass(&["dev", "--port-base", &free_ports().to_string(), "--data-dir"]).arg(stack.path("")));
    assert!(code == 1 && said.contains("another `gatepass dev` is using"), "{said}");

    let after = children(&stack);
    stack.process.stop(Signal::KILL);
    eventually("the children end", async || !after.into_iter().any(is_running)).await;
}

#[test]
#[ignore = "needs Envoy"]
fn a_busy_port_or_a_missing_envoy_is_named() {
    let (base, folder) = (free_ports(), tempfile::tempdir().unwrap());
    let dev = || {
        let mut command = gatepass(&["dev", "--port-base", &base.to_string()]);
        command.current_dir(&folder);
        command
    };
    let (code, said) = output(dev().env("GATEPASS_ENVOY", "/no/such/envoy"));
    assert!(code == 1 && said.contains("GATEPASS_ENVOY is /no/such/envoy"), "{said}");
    let _busy = std::net::TcpListener::bind(("127.0.0.1", base + 2)).unwrap();
    let (code, said) = output(&mut dev());
    assert!(code == 1 && said.contains(&format!("port {}", base + 2)), "{said}");
}

#[tokio::test]
#[ignore = "needs Envoy and PostgreSQL"]
async fn it_runs_on_postgresql() {
    let url = std::env::var("TEST_POSTGRES_URL").expect("run this through tests/with-services");
    let name = format!("dev_{}", free_ports());
    assert_eq!(output(Command::new("psql").args([&url, "-c", &format!("CREATE DATABASE {name}")])).0, 0);
    let stack =
        Stack::with(Command::new(GATEPASS), &["--database-url", &url.replace("/postgres?", &format!("/{name}?"))])
            .await;
    assert!(!stack.path("gatepass.db").exists());
    let user = stack.user("wallet").await;
    assert_eq!(stack.verdict("/wallet/balance", &user.token).await, "200");
    stack.issuer(Method::POST, "/v1/auth/logout").bearer_auth(&user.token).reply().await.ok();
    stack.until("401 revoked", "/wallet/balance", &user.token).await;
}
