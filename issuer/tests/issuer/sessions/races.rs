//! Tokens that are asked for while their settings change.

use std::cell::Cell;

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt as _, AsyncWriteExt as _};
use tokio::net::TcpStream;

use super::{app, sign_in};
use crate::console::administrator;
use crate::support::steps::{EMAIL, by_password};
use crate::support::{Gateway, PASSWORD, Reply, World, claims, eventually};

const CALLERS: usize = 6;
const ROUNDS: usize = 5;

/// The tokens that several callers got, who asked again and again until `change` had been acknowledged.
pub(crate) async fn minted_during(change: impl Future<Output = ()>, ask: impl AsyncFn() -> Reply) -> Vec<String> {
    let (asked, changed) = (Cell::new(0), Cell::new(false));
    let caller = async || {
        let mut tokens = Vec::new();
        while !changed.get() {
            let reply = ask().await;
            assert!(reply.status < 500, "{reply:?}");
            tokens.extend(reply["access_token"].as_str().map(str::to_owned));
            asked.set(asked.get() + 1);
        }
        tokens
    };
    let changer = async {
        eventually("the callers are busy", async || (asked.get() >= CALLERS).then_some(())).await;
        change.await;
        changed.set(true);
    };
    let (tokens, ()) = tokio::join!(join_all((0..CALLERS).map(|_| caller())), changer);
    tokens.concat()
}

pub(crate) async fn assert_revoked(w: &World, mut tokens: Vec<String>, is_outdated: impl Fn(&Value) -> bool) {
    let gateway = Gateway::of(w).await;
    tokens.retain(|token| is_outdated(&claims(token)));
    assert!(!tokens.is_empty());
    for token in tokens {
        assert_eq!(gateway.on_token(&token), "revoked", "{}", claims(&token));
    }
}

#[tokio::test]
async fn no_token_keeps_cross_tenant_after_its_client_has_lost_it() {
    let w = World::start().await;
    for _ in 0..ROUNDS {
        let client = w.client("system", json!({ "name": "Ledger", "cross_tenant": true })).await;
        let narrow = w.patch(&format!("/v1/clients/{}", client.id), json!({ "cross_tenant": false })).by(&w.platform);
        let change = async { drop(narrow.await.expect(200)) };
        let tokens = minted_during(change, async || w.ask_token(&client).await.expect(200)).await;
        assert_revoked(&w, tokens, |claims| claims["cross_tenant"] == true).await;
        assert_eq!(Gateway::of(&w).await.on_token(&w.token(&client).await), "allowed");
    }
}

#[tokio::test]
async fn no_sign_in_keeps_the_addresses_that_its_client_has_lost() {
    let w = World::start().await;
    w.register("wallet", EMAIL).await;
    for _ in 0..ROUNDS {
        let client = app(&w, json!({})).await;
        let narrow = w.patch(&format!("/v1/clients/{}", client.id), json!({ "allowed_addresses": ["127.0.0.1"] }));
        let change = async { drop(narrow.by(&w.wallet.admin).await.expect(200)) };
        let tokens = minted_during(change, async || sign_in(&w, &client, EMAIL).await).await;
        assert_revoked(&w, tokens, |claims| claims["allowed_addresses"].is_null()).await;
    }
}

#[tokio::test]
async fn no_administrator_signs_in_past_the_switch_to_a_second_factor() {
    let w = World::start().await;
    let admin = administrator(&w, "admin@example.com").await;
    for _ in 0..ROUNDS {
        w.change_tenant("wallet", json!({ "require_second_factor": false })).await;
        let change = w.change_tenant("wallet", json!({ "require_second_factor": true }));
        let tokens = minted_during(change, async || by_password(&w, &admin.email, PASSWORD).await).await;
        assert_revoked(&w, tokens, |claims| claims["amr"] == json!(["pwd"])).await;
    }
}

#[tokio::test]
async fn a_change_that_is_slow_to_arrive_ends_the_tokens_minted_meanwhile() {
    let w = World::start().await;
    let client = w.client("system", json!({ "name": "Ledger", "cross_tenant": true })).await;
    let (body, admin) = (r#"{"cross_tenant":false}"#, w.token(&w.platform).await);
    let head = format!(
        "PATCH /v1/clients/{} HTTP/1.1\r\nhost: localhost\r\nauthorization: Bearer {admin}\r\nconnection: close\r\n\
         content-type: application/json\r\ncontent-length: {}\r\nexpect: 100-continue\r\n\r\n",
        client.id,
        body.len(),
    );
    let mut stream = TcpStream::connect(w.issuer().address()).await.unwrap();
    stream.write_all(head.as_bytes()).await.unwrap();
    stream.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).await.unwrap();
    w.advance(1);
    let token = w.token(&client).await;

    let mut reply = String::new();
    stream.write_all(body.as_bytes()).await.unwrap();
    stream.read_to_string(&mut reply).await.unwrap();
    assert!(reply.starts_with("HTTP/1.1 200"), "{reply}");
    assert_eq!(Gateway::of(&w).await.on_token(&token), "revoked");
}
