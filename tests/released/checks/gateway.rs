use std::collections::BTreeMap;

use gatepass_tokens::OpaqueMark;
use serde::Deserialize;

use super::copy_of;
use crate::support::{Process, Send, eventually, free_ports, gatepass, plain_client};

#[derive(Deserialize)]
struct Recorded {
    header: String,
    value: String,
    answer: String,
}

#[tokio::test]
async fn a_gateway_starts_from_a_released_state_file_while_its_issuer_is_down() {
    let (folder, port, http) = (copy_of("gateway"), free_ports(), plain_client());
    let mut command = gatepass(&["extauthz", "--config"]);
    command.arg(folder.path().join("extauthz.toml"));
    command.env("GATEPASS_LISTEN_HTTP", format!("127.0.0.1:{port}"));
    command.env("GATEPASS_ISSUERS_0_CONNECT_URL", format!("http://127.0.0.1:{}", port + 1));
    let mut gateway = Process::start(&mut command);

    let ask = async |header: &str, value: &str| {
        let request = http.get(format!("http://127.0.0.1:{port}")).header(header, value);
        request.header("x-forwarded-method", "GET").header("x-forwarded-uri", "/balance").reply().await.verdict()
    };
    eventually("the gateway listens", async || {
        assert!(gateway.exited().is_none(), "the gateway ended");
        ask("accept", "*/*").await != "0"
    })
    .await;

    let requests = std::fs::read(folder.path().join("requests.json")).unwrap();
    let requests: BTreeMap<String, Recorded> = serde_json::from_slice(&requests).unwrap();
    assert!(requests.len() > 10);
    for (name, Recorded { header, value, answer }) in requests {
        assert_eq!(ask(&header, &value).await, answer, "{name}");
    }

    // The saved key tells the issuer's opaque tokens from junk.
    let opaque = |key| format!("Bearer {}", OpaqueMark::new(key).new_token().unwrap());
    assert_eq!(ask("authorization", &opaque("the key of opaque tokens")).await, "503 issuer_unavailable");
    assert!(ask("authorization", &opaque("another key")).await.starts_with("401"));
}
