//! `gatepass device`, and the guide's way with only openssl and curl.

use std::process::Command;

use gatepass_issuer::{Clock, Issuer, Settings};
use reqwest::Method;
use serde_json::json;

use crate::support::{Device, Process, Send, Stack, checkout, eventually, gatepass, output, plain_client};

fn device(stack: &Stack, folder: &str, arguments: &[&str]) -> Command {
    let mut command = gatepass(&["device"]);
    command.args(arguments).arg("--dir").arg(stack.path(folder));
    command
}

fn on_disk(stack: &Stack, folder: &str) -> Device {
    let current = stack.path(folder).join("current").canonicalize().unwrap();
    let read = |name| std::fs::read_to_string(current.join(name)).unwrap();
    let facts: serde_json::Value = serde_json::from_str(&read("device.json")).unwrap();
    Device { id: facts["device_id"].as_str().unwrap().to_owned(), key: read("key.pem"), chain: read("cert.pem") }
}

#[track_caller]
fn expect(command: &mut Command, expected_code: i32, expected: &str) {
    let (code, said) = output(command);
    assert!(code == expected_code && said.contains(expected), "{code}: {said}");
}

async fn passes(stack: &Stack, device: &Device) -> bool {
    stack.get_as(device, "/wallet/balance").reply().await.status == 200
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_device_pairs_by_uri_renews_and_learns_that_it_is_revoked() {
    let stack = Stack::in_mode("sidecar").await;
    let pairing = stack.pairing("pos", None).await;
    let uri = pairing["uri"].as_str().unwrap();
    let (start, _) = uri.rsplit_once("ca=").unwrap();
    expect(&mut device(&stack, "a", &["pair", &format!("{start}ca={}", "0".repeat(64))]), 1, "the code was not sent");
    expect(&mut device(&stack, "a", &["pair", uri.split('&').next().unwrap()]), 1, "put it in quotes");
    expect(&mut device(&stack, "a", &["status"]), 1, "holds no device");
    expect(&mut device(&stack, "a", &["pair", uri]), 0, "Paired as the pos");
    expect(&mut device(&stack, "a", &["pair", uri]), 1, "--replace");
    expect(&mut device(&stack, "b", &["pair", uri]), 1, "used up");
    expect(&mut device(&stack, "a", &["status"]), 0, "active");

    let first = on_disk(&stack, "a");
    expect(&mut device(&stack, "a", &["renew", "--if-due"]), 0, "Not due");
    expect(&mut device(&stack, "a", &["renew", "--exec", "echo reloaded"]), 0, "reloaded");
    let second = on_disk(&stack, "a");
    expect(&mut device(&stack, "a", &["renew", "--keep-key", "--exec", "exit 3"]), 1, "renewed, but");
    let third = on_disk(&stack, "a");
    assert!(first.key != second.key && second.key == third.key && second.chain != third.chain && first.id == third.id);
    assert_eq!((stack.read("a/key.pem"), stack.read("a/cert.pem")), (third.key.clone(), third.chain.clone()));
    assert!(passes(&stack, &first).await && passes(&stack, &third).await);

    stack.admin(Method::DELETE, &format!("/v1/devices/{}", first.id), json!({})).await;
    eventually("every certificate is refused", async || !passes(&stack, &first).await && !passes(&stack, &third).await)
        .await;
    expect(&mut device(&stack, "a", &["status"]), 1, "revoked");
    expect(&mut device(&stack, "a", &["renew", "--daemon"]), 1, "revoked");
    assert_eq!(on_disk(&stack, "a").chain, third.chain);
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_device_pairs_by_a_typed_code_even_if_cut_off_or_by_showing_its_own() {
    let stack = Stack::in_mode("sidecar").await;
    let server = stack.url("issuer_url", "");
    let typed = stack.pairing("kiosk", None).await["code"].as_str().unwrap().to_lowercase().replace('0', "o");
    let (left, right) = typed.split_once('-').unwrap();
    // The issuer uses the code up, and the device then fails before the switch to its new files.
    std::fs::create_dir_all(stack.path("a/.link/in-the-way")).unwrap();
    expect(&mut device(&stack, "a", &["pair", left, right, "--server", &server]), 1, "error");
    assert!(!stack.path("a/key.pem").exists() && !stack.path("a/cert.pem").exists());
    std::fs::remove_dir_all(stack.path("a/.link")).unwrap();
    expect(&mut device(&stack, "a", &["pair", left, right, "--server", &server]), 0, "Paired as the kiosk");
    assert!(passes(&stack, &on_disk(&stack, "a")).await);

    let mut gate = Process::start(&mut device(&stack, "b", &["pair", "--server", &server, "--type", "gate"]));
    eventually("it shows a code", async || gate.log().contains('\n')).await;
    let claimed =
        stack.admin(Method::POST, "/v1/pairings/claim", json!({ "code": gate.log().trim().rsplit(' ').next() })).await;
    eventually("it is paired", async || gate.exited().is_some()).await;
    assert_eq!(claimed["device_id"], on_disk(&stack, "b").id);
    assert!(passes(&stack, &on_disk(&stack, "b")).await);
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn the_daemon_renews_in_time_outlasts_an_outage_and_recovers_an_expired_device() {
    let stack = Stack::in_mode("sidecar").await;
    stack.admin(Method::PATCH, "/v1/tenants/wallet", json!({ "certificate_ttl": { "gate": 6 } })).await;
    expect(
        &mut device(&stack, "a", &["pair", stack.pairing("gate", None).await["uri"].as_str().unwrap()]),
        0,
        "Paired",
    );
    let daemon = Process::start(&mut device(&stack, "a", &["renew", "--daemon", "--exec", "echo hook ran"]));
    eventually("it has renewed", async || daemon.log().contains("hook ran")).await;
    let renewed = on_disk(&stack, "a");
    assert!(passes(&stack, &renewed).await);

    stack.kill("issuer").await;
    eventually("the certificate expires", async || !passes(&stack, &renewed).await).await;
    eventually("it finds no issuer", async || daemon.log().contains("trying again")).await;
    let _issuer = Process::start(gatepass(&["issuer", "--config"]).arg(stack.path("issuer.toml")));
    eventually("it has recovered", async || daemon.log().matches("hook ran").count() > 1).await;
    assert!(passes(&stack, &on_disk(&stack, "a")).await);
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn the_guides_lines_pair_a_device_with_only_openssl_and_curl() {
    let stack = Stack::in_mode("sidecar").await;
    let guide = std::fs::read_to_string(checkout().join("docs/guides/devices.md")).unwrap();
    let section = guide.split("\n## ").find(|section| section.starts_with("With only openssl and curl")).unwrap();
    let script: String = section.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap()).collect();

    let (folder, code) = (tempfile::tempdir().unwrap(), stack.pairing("pos", None).await["code"].clone());
    let mut shell = Command::new("bash");
    shell.args(["-euo", "pipefail", "-c", &script]).current_dir(&folder).env("CODE", code.as_str().unwrap());
    let places =
        [("ISSUER", "issuer_url"), ("MTLS", "issuer_mtls_url"), ("GATEWAY", "gateway_tls_url"), ("CA_FILE", "ca_file")];
    expect(shell.envs(places.map(|(name, key)| (name, stack.url(key, "")))), 0, r#""x-device-type":"pos""#);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_device_whose_clock_is_years_behind_pairs_and_renews() {
    let (folder, clock, http) = (tempfile::tempdir().unwrap(), Clock::default(), plain_client());
    let text = format!(
        "url = 'http://127.0.0.1'\nmaster_secret = 'a secret that is long enough'\ndatabase_url = 'sqlite:{}/db'\n\
         [listen]\nhttp = '127.0.0.1:0'\nmtls = '127.0.0.1:0'",
        folder.path().display()
    );
    let settings = || Settings::load(&gatepass_settings::Source::from_text(&text)).unwrap();
    clock.advance(std::time::Duration::from_secs(1000 * 24 * 3600));
    let (issuer, mut admin) = (Issuer::start(settings(), clock).await.unwrap(), json!(null));
    let keep = |made: &gatepass_issuer::SetupOutcome| {
        serde_json::to_value(&made.platform_admin).map(|value| admin = value).map_err(Into::into)
    };
    gatepass_issuer::setup(settings(), None, None, keep).await.unwrap();

    let post = |path: &str| http.post(format!("http://{}{path}", issuer.address()));
    admin["grant_type"] = "client_credentials".into();
    let token = post("/v1/auth/token").json(&admin).reply().await.field("access_token");
    post("/v1/tenants").bearer_auth(&token).json(&json!({ "tenant_id": "shop" })).reply().await.ok();
    let pairing = |tenant: &str| {
        post(&format!("/v1/pairings?tenant_id={tenant}")).bearer_auth(&token).json(&json!({ "device_type": "pos" }))
    };
    assert_eq!(pairing("system").reply().await.status, 400);
    let uri = pairing("shop").reply().await.field("uri");
    for (arguments, expected) in [(&["pair", &uri][..], "Paired"), (&["renew"], "Renewed"), (&["status"], "s slow")] {
        expect(
            gatepass(&["device"])
                .args(arguments)
                .current_dir(&folder)
                .env("HTTPS_PROXY", format!("http://{}", issuer.address())),
            0,
            expected,
        );
    }
}
