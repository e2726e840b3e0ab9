use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Connection, Device, Load, Send, Stack, eventually};

async fn bound_token(stack: &Stack, device: &Device) -> String {
    let request = stack.client_of(device).build().unwrap().post(stack.url("issuer_mtls_url", "/oauth2/token"));
    request.form(&[("grant_type", "client_credentials")]).reply().await.field("access_token")
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn each_type_of_device_arrives_with_its_headers() {
    let stack = Stack::start().await;
    let user = stack.user("wallet").await;
    for kind in ["pos", "gate", "kiosk", "scanner"] {
        let owner = (kind == "scanner").then_some(&user);
        let device = stack.device(kind, owner).await;
        let mut expected = vec!["x-tenant-id=wallet".to_owned()];
        expected.extend(owner.map(|owner| format!("x-user-id={}", owner.id)));
        expected.extend([format!("x-device-id={}", device.id), format!("x-device-type={kind}")]);
        let reply = stack.get_as(&device, "/wallet/balance").header("x-device-type", "forged").reply().await;
        assert!(reply.json["headers"]["x-forwarded-client-cert"].is_null());
        assert_eq!(reply.identity(), expected);
        assert_eq!(stack.get_as(&device, "/transit/trips").reply().await.verdict(), "403 wrong_tenant");
    }

    let stranger = Device::of_another_ca(&stack.device("pos", None).await);
    assert_eq!(stack.get_as(&stranger, "/wallet/balance").reply().await.verdict(), "401 untrusted_certificate");
    let no_certificate = stack.tls().build().unwrap().get(stack.url("gateway_tls_url", "/wallet/balance"));
    assert_eq!(no_certificate.try_clone().unwrap().reply().await.verdict(), "401 missing_credentials");
    assert_eq!(no_certificate.bearer_auth(&user.token).reply().await.verdict(), "200");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn every_kind_of_key_that_pairs_passes() {
    let stack = Stack::start().await;
    stack.every_kind_of_key_passes(stack.base + 1).await;
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_token_and_a_certificate_must_belong_together() {
    let stack = Stack::start().await;
    let (owner, other, stranger) =
        (stack.user("wallet").await, stack.user("wallet").await, stack.user("transit").await);
    let (terminal, scanner) = (stack.device("pos", None).await, stack.device("scanner", Some(&owner)).await);
    let bound = bound_token(&stack, &terminal).await;
    for (case, device, token, verdict) in [
        ("a cashier at a terminal", &terminal, &other.token, "200"),
        ("another tenant's user", &terminal, &stranger.token, "403 wrong_tenant"),
        ("a bad token", &terminal, &other.refresh_token, "401 malformed_token"),
        ("a scanner with its owner", &scanner, &owner.token, "200"),
        ("a scanner with another user", &scanner, &other.token, "401 certificate_mismatch"),
        ("a bound token with its certificate", &terminal, &bound, "200"),
        ("a bound token with another", &scanner, &bound, "401 certificate_mismatch"),
    ] {
        assert_eq!(stack.get_as(device, "/wallet/pay").bearer_auth(token).reply().await.verdict(), verdict, "{case}");
    }
    assert_eq!(stack.verdict("/wallet/pay", &bound).await, "401 certificate_mismatch");
    let both = stack.get_as(&terminal, "/wallet/pay").bearer_auth(&other.token).reply().await.identity();
    assert_eq!(both[1..3], [format!("x-user-id={}", other.id), format!("x-device-id={}", terminal.id)]);
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn suspending_and_revoking_bite_on_open_and_resumed_connections() {
    let stack = Stack::start().await;
    let (device, bystander) = (stack.device("pos", None).await, stack.device("pos", None).await);
    let (path, token) = (format!("/v1/devices/{}", device.id), bound_token(&stack, &device).await);
    let mut open = Connection::open(&stack, &device);
    assert_eq!(open.verdict(), "200");

    for (method, body, verdict) in [
        (Method::PATCH, json!({ "status": "suspended" }), "401 revoked"),
        (Method::PATCH, json!({ "status": "active" }), "200"),
    ] {
        stack.admin(method, &path, body).await;
        eventually(verdict, async || open.verdict() == verdict).await;
    }
    let old_token = stack.get_as(&device, "/wallet/balance").bearer_auth(token);
    assert_eq!(old_token.reply().await.verdict(), "401 revoked", "a token from before the suspension");

    stack.admin(Method::DELETE, &path, json!({})).await;
    eventually("the open connection is refused", async || open.verdict() == "401 revoked").await;
    let mut resumed = open.resume();
    assert_eq!(resumed.verdict(), "401 revoked");
    assert!(resumed.was_resumed());
    assert_eq!(Connection::open(&stack, &bystander).verdict(), "200");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn expiry_bites_on_open_and_resumed_connections() {
    let stack = Stack::start().await;
    stack.admin(Method::PATCH, "/v1/tenants/wallet", json!({ "certificate_ttl": { "kiosk": 5 } })).await;
    let mut open = Connection::open(&stack, &stack.device("kiosk", None).await);
    assert_eq!(open.verdict(), "200");
    eventually("the open connection is refused", async || open.verdict() == "401 expired").await;
    let mut resumed = open.resume();
    assert_eq!(resumed.verdict(), "401 expired");
    assert!(resumed.was_resumed());
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn the_intermediate_rotates_with_no_failed_request_and_envoy_follows() {
    let mut stack = Stack::start().await;
    // Envoy now verifies for itself, so a device that sends only its leaf gets in only if SDS has brought its CA.
    stack.restart(|stack| stack.edit_envoy(|yaml| yaml.replace(": ACCEPT_UNTRUSTED", ": VERIFY_TRUST_CHAIN"))).await;
    let old = stack.device("gate", None).await;
    assert_eq!(stack.get_as(&Device::of_another_ca(&old), "/wallet/enter").reply().await.status, 0);

    let new_connections = stack.client_of(&old).pool_max_idle_per_host(0).build().unwrap();
    let load = Load::start(new_connections.get(stack.url("gateway_tls_url", "/wallet/enter"))).await;
    let next = stack.admin(Method::POST, "/v1/ca/rotate", json!({ "signs_in": 2 })).await;
    let signing = |list: Value| list["items"][0]["status"] == "signing";
    eventually("the new intermediate signs", async || signing(stack.admin(Method::GET, "/v1/ca", json!({})).await))
        .await;

    let mut new = stack.device("gate", None).await;
    new.chain = new.chain.strip_suffix(next["certificate"].as_str().unwrap()).expect("the new one signed").to_owned();
    assert_eq!(stack.get_as(&new, "/wallet/enter").reply().await.verdict(), "200");
    assert_eq!(load.failures().await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_forwarded_certificate_counts_only_if_it_is_the_connections() {
    let mut stack = Stack::start().await;
    let (victim, own) = (stack.device("pos", None).await, stack.device("kiosk", None).await);
    let forged = format!(r#"Hash=0;Cert="{}""#, victim.escaped_leaf());
    let header = "x-forwarded-client-cert";
    assert_eq!(stack.get("/wallet/pay").header(header, &forged).reply().await.verdict(), "401 missing_credentials");
    assert_eq!(
        stack.get_as(&own, "/wallet/pay").header(header, &forged).reply().await.identity()[2],
        "x-device-type=kiosk"
    );

    // An Envoy that is set up to pass the caller's header on.
    let careless = |yaml: &str| {
        let yaml = yaml.replace("forward_client_cert_details: SANITIZE_SET", "");
        yaml.replace(
            "use_remote_address: true",
            &format!("use_remote_address: true\n{:16}forward_client_cert_details: ALWAYS_FORWARD_ONLY", ""),
        )
    };
    stack.restart(|stack| stack.edit_envoy(careless)).await;
    assert_eq!(stack.get("/wallet/pay").header(header, &forged).reply().await.verdict(), "401 missing_credentials");
    let reply = stack.get_as(&own, "/wallet/pay").header(header, &forged).reply().await;
    match stack.module {
        true => assert_eq!(reply.verdict(), "401 untrusted_certificate"),
        false => assert_eq!(reply.identity()[2], "x-device-type=kiosk"),
    }
}
