use std::net::TcpListener;
use std::process::Command;

use reqwest::Method;
use serde_json::json;

use crate::support::{Device, Send, Stack, client_from, eventually, output};

const PATH: &str = "/wallet/balance";
const REFUSED: &str = "403 caller_not_allowed";

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_partners_token_passes_only_from_its_address_ranges() {
    let mut stack = Stack::start().await;
    let ranges = ["127.0.0.0/31", "::1", "192.0.2.0/24", "2001:db8::/32"];
    let mut tokens = Vec::new();
    for format in ["jwt", "opaque"] {
        let settings = json!({ "external": true, "allowed_addresses": ranges, "token_format": format });
        tokens.push(stack.client_token(&stack.new_client("wallet", settings).await).await);
    }
    let (port, has_ipv6) = (stack.base, TcpListener::bind("[::1]:0").is_ok());
    let ask = async |from: &str, forwarded_for: &str, token: &str| {
        let host = if from == "::1" { "[::1]" } else { "127.0.0.1" };
        let request = client_from(from).get(format!("http://{host}:{port}{PATH}")).bearer_auth(token);
        request.header("x-forwarded-for", forwarded_for).reply().await.verdict()
    };
    for token in &tokens {
        assert_eq!(ask("127.0.0.1", "198.51.100.1", token).await, "200");
        assert_eq!(ask("127.0.0.2", "192.0.2.7", token).await, REFUSED, "cached, and with a forged header");
    }

    // Now 127.0.0.2 is a load balancer, and Envoy listens on IPv6 too.
    let behind_balancer = |yaml: &str| {
        let also = format!(
            "additional_addresses: [{{ address: {{ socket_address: {{ address: '::1', port_value: {port} }} }} }}]"
        );
        yaml.replace("- name: plain\n", &format!("- name: plain\n      {also}\n"))
    };
    if has_ipv6 {
        stack.restart(|stack| stack.edit_envoy(behind_balancer)).await;
    }
    stack.configure("envoy_trusted_proxies = [\"127.0.0.2\"]", "").await;
    for token in &tokens {
        for (from, forwarded_for, verdict) in [
            ("127.0.0.2", "192.0.2.7", "200"),
            ("127.0.0.2", "::ffff:192.0.2.7", "200"),
            ("127.0.0.2", "2001:db8::7", "200"),
            ("127.0.0.2", "2001:db9::7", REFUSED),
            ("127.0.0.2", "192.0.2.7, 198.51.100.1", REFUSED),
            ("127.0.0.2", "unknown", REFUSED),
            ("127.0.0.3", "192.0.2.7", REFUSED),
        ] {
            assert_eq!(ask(from, forwarded_for, token).await, verdict, "{forwarded_for} by way of {from}");
        }
        if has_ipv6 {
            assert_eq!(ask("::1", "198.51.100.1", token).await, "200");
        }
    }
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn behind_a_proxy_on_loopback_the_caller_is_the_forwarded_address() {
    let mut stack = Stack::start().await;
    stack.configure("envoy_trusted_proxies = [\"127.0.0.1\"]", "").await;
    let from = |address: &str, path: &str| stack.get(path).header("x-forwarded-for", address);
    let seen = from("203.0.113.7", "/public/page").reply().await.ok();
    let (_, machine) = seen["headers"]["x-forwarded-for"].as_str().unwrap().rsplit_once(',').unwrap();
    let mut tokens = Vec::new();
    for range in ["203.0.113.0/24", machine] {
        // The issuer is asked from 127.0.0.1, which is also the proxy's address and so must never be the caller's.
        let settings = json!({ "external": true, "allowed_addresses": [range, "127.0.0.1"] });
        let partner = stack.new_client("wallet", settings).await;
        tokens.push(stack.client_token(&partner).await);
    }
    let (remote, on_the_machine) = (&tokens[0], &tokens[1]);

    for appends in [true, false] {
        if !appends {
            let skipping = format!("use_remote_address: true\n{:16}skip_xff_append: true", "");
            stack.restart(|stack| stack.edit_envoy(|yaml| yaml.replace("use_remote_address: true", &skipping))).await;
        }
        for (token, forwarded_for, verdict) in [
            (remote, "203.0.113.7", "200"),
            (remote, "203.0.113.7, 198.51.100.1", REFUSED),
            (on_the_machine, "198.51.100.1", REFUSED),
        ] {
            let request = stack.get(PATH).header("x-forwarded-for", forwarded_for).bearer_auth(token);
            assert_eq!(request.reply().await.verdict(), verdict, "{forwarded_for}, and Envoy appends: {appends}");
        }
        assert_eq!(stack.verdict(PATH, on_the_machine).await, REFUSED, "the proxy names nobody");
    }
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_partners_own_certificate_opens_its_bound_token_and_nothing_else() {
    let mut stack = Stack::start().await;
    let terminal = stack.device("pos", None).await;
    let (self_signed, from_own_ca) = (Device::self_signed(), Device::of_another_ca(&terminal));
    let user = stack.user("wallet").await;
    for (own, other, format) in [(&self_signed, &from_own_ca, "jwt"), (&from_own_ca, &self_signed, "opaque")] {
        let (client_id, token) = stack.bound_partner(own, format).await;
        let identity = stack.get_as(own, PATH).bearer_auth(&token).reply().await.identity();
        assert_eq!(identity, ["x-tenant-id=wallet".to_owned(), format!("x-client-id={client_id}")]);
        for (case, request, verdict) in [
            ("no certificate", stack.get(PATH).bearer_auth(&token), "401 certificate_mismatch"),
            ("another partner's", stack.get_as(other, PATH).bearer_auth(&token), "401 certificate_mismatch"),
            ("a device's", stack.get_as(&terminal, PATH).bearer_auth(&token), "401 certificate_mismatch"),
            ("no token", stack.get_as(own, PATH), "401 untrusted_certificate"),
            ("an unbound token", stack.get_as(own, PATH).bearer_auth(&user.token), "401 untrusted_certificate"),
        ] {
            assert_eq!(request.reply().await.verdict(), verdict, "{case}");
        }
        let claimed = stack.get(PATH).header("x-forwarded-client-cert", format!(r#"Cert="{}""#, own.escaped_leaf()));
        assert_eq!(claimed.bearer_auth(&token).reply().await.verdict(), "401 certificate_mismatch");
    }

    // The listener in docs/reference/proxies.md, for clients that choose a certificate by the CAs that Envoy names.
    let names_cas = |stack: &Stack| {
        let address = format!("127.0.0.1:{}", stack.base + 1);
        let (_, handshake) = output(Command::new("openssl").args(["s_client", "-connect", &address]));
        assert!(handshake.contains("Requested Signature Algorithms"), "no certificate was asked for:\n{handshake}");
        handshake.contains("Acceptable client certificate CA names")
    };
    assert!(names_cas(&stack));
    let naming_none = |yaml: &str| {
        let (start, end) = (yaml.find("combined_validation_context:").unwrap(), yaml.find("\n  clusters:").unwrap());
        [&yaml[..start], "validation_context: { trust_chain_verification: ACCEPT_UNTRUSTED }\n", &yaml[end..]].concat()
    };
    stack.restart(|stack| stack.edit_envoy(naming_none)).await;
    assert!(!names_cas(&stack));
    let (_, token) = stack.bound_partner(&self_signed, "jwt").await;
    assert_eq!(stack.get_as(&self_signed, PATH).bearer_auth(token).reply().await.verdict(), "200");
    assert_eq!(stack.get_as(&terminal, PATH).reply().await.identity()[2], "x-device-type=pos");
    assert_eq!(stack.get_as(&from_own_ca, PATH).reply().await.verdict(), "401 untrusted_certificate");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_clients_own_algorithm_and_audience_hold_at_the_gateway() {
    let stack = Stack::start().await;
    let mut tokens = Vec::new();
    for (algorithm, audience) in [("ES256", "billing"), ("EdDSA", "ledger")] {
        stack.admin(Method::POST, "/v1/resources", json!({ "name": audience })).await;
        let client = stack.new_client("wallet", json!({ "algorithm": algorithm, "audience": audience })).await;
        let token = stack.client_token(&client).await;
        assert_eq!(stack.verdict(PATH, &token).await, "200", "{algorithm}");
        tokens.push(token);
    }
    stack.reload("ok", |text| text.replace("[[issuers]]", "[[issuers]]\naudiences = [\"billing\"]")).await;
    eventually("only one audience passes", async || stack.verdict(PATH, &tokens[1]).await == "401 wrong_audience")
        .await;
    assert_eq!(stack.verdict(PATH, &tokens[0]).await, "200");
}
