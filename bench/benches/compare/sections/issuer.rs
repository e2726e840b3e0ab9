//! The CPU time of a `client_credentials` token, beside one bare signature and beside `oidc-provider`.

use std::hint::black_box;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, RSA_PKCS1_SHA256, RsaKeyPair};
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use gatepass_bench::credentials::TENANT;
use gatepass_tokens::{Jws, KeySet};
use reqwest::{Method, StatusCode};
use serde_json::json;

use crate::harness::{Harness, interleaved};
use crate::load::{CONNECTIONS, Call, Load, Proof, micros};
use crate::report::{Findings, Samples, Target};
use crate::stack::issuer::{Client, Issuer, answer};
use crate::stack::oidc_provider;
use crate::stack::process::Process;

struct Arm<'a> {
    process: &'a Process,
    load: Load<'a>,
    cpu: Samples,
    per_second: Samples,
}

type Sign = Box<dyn Fn(&[u8]) -> Result<()>>;

pub(super) async fn run(harness: &Harness) -> Result<Findings> {
    let (rsa, ec) =
        (RsaKeyPair::generate(KeySize::Rsa2048)?, EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?);
    let rsa: Sign = Box::new(move |text| Ok(rsa.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), text, &mut [0; 256])?));
    let ec: Sign = Box::new(move |text| Ok(ec.sign(&SystemRandom::new(), text).map(drop)?));

    let mut findings = Findings::default();
    compare(harness, "RS256", rsa, [Target::AtMost(1.3), Target::Below(1.0)], &mut findings).await?;
    compare(harness, "ES256", ec, [Target::None, Target::Below(0.5)], &mut findings).await?;
    Ok(findings)
}

async fn compare(
    harness: &Harness,
    algorithm: &str,
    sign: Sign,
    [beside_signature, beside_provider]: [Target; 2],
    findings: &mut Findings,
) -> Result<()> {
    let issuer = Issuer::start(harness, &format!("[keys]\nalgorithm = \"{algorithm}\"")).await?;
    let backend = json!({ "name": "Backend", "scopes": ["read"] });
    let client = serde_json::from_value(answer(issuer.as_admin(Method::POST, "/v1/clients").json(&backend)).await?)?;
    let (provider, provider_address) = oidc_provider::start(harness, algorithm, &client).await?;
    let (calls, mut message, mut arms) = ([token_call(&client)], String::new(), Vec::new());
    for (process, address) in [(&provider, provider_address), (&issuer.process, issuer.address)] {
        message = confirm_endpoint(harness, address, &client, algorithm).await?;
        let mut load = Load::plain(address, &calls).await?;
        // Node takes some thousands of requests to compile its hot code.
        load.for_count(harness.size(6000, 50)).await?;
        arms.push(Arm { process, load, cpu: Samples::default(), per_second: Samples::default() });
    }

    let (rounds, time, mut signature) = (harness.rounds(15), harness.millis(400), Samples::default());
    for at in interleaved(rounds, arms.len() + 1) {
        let Some(arm) = arms.get_mut(at) else {
            signature.push(time_signature(&sign, message.as_bytes(), time / 4)?);
            continue;
        };
        let before = arm.process.cpu_time()?;
        let run = arm.load.for_time(time).await?;
        arm.cpu.push(run.per_request(arm.process.cpu_since(&before)?));
        arm.per_second.push(run.per_second());
    }
    let (theirs, ours) = (&arms[0], &arms[1]);
    let count = sqlx::query_scalar("SELECT count(*) FROM audit WHERE tenant_id = $1 AND event = 'token_issued'");
    let rows: i64 = count.bind(TENANT).fetch_one(&mut issuer.database().await?).await?;
    ensure!(rows >= ours.load.sent() as i64, "{} tokens left only {rows} audit rows", ours.load.sent());

    let caption = format!("`client_credentials` tokens in {algorithm}, {CONNECTIONS} connections; {rounds} rounds.");
    findings
        .table(caption, &["CPU, µs each", "Tokens/s"])
        .row("One bare signature", &[&signature, &Samples::default()])
        .row("Gatepass issuer on SQLite, audit on", &[&ours.cpu, &ours.per_second])
        .row("oidc-provider, in memory", &[&theirs.cpu, &theirs.per_second]);
    let measure = |beside| format!("Issuer CPU per {algorithm} token, audit on ÷ {beside}");
    findings.ratio(measure("one bare signature"), &ours.cpu, &signature, beside_signature);
    findings.ratio(measure("oidc-provider"), &ours.cpu, &theirs.cpu, beside_provider);
    Ok(())
}

fn token_call(client: &Client) -> Call {
    let basic = STANDARD.encode(format!("{}:{}", client.client_id, client.client_secret));
    let form = "grant_type=client_credentials&scope=read";
    let request = format!(
        "POST /oauth2/token HTTP/1.1\r\nhost: 127.0.0.1\r\nauthorization: Basic {basic}\r\n\
         content-type: application/x-www-form-urlencoded\r\ncontent-length: {}\r\n\r\n{form}",
        form.len(),
    );
    Call { request: request.into(), proof: Proof::Token }
}

/// Shows that the server checks the secret and signs each token anew in this algorithm. Gives the text that it signed.
async fn confirm_endpoint(harness: &Harness, address: SocketAddr, client: &Client, algorithm: &str) -> Result<String> {
    let (http, endpoint) = (&harness.http, format!("http://{address}/oauth2/token"));
    let (token, next) = (client.token(http, &endpoint).await?, client.token(http, &endpoint).await?);
    ensure!(token != next, "{address} gave the same token twice");
    let jws = Jws::parse(token.as_bytes())?;
    ensure!(jws.algorithm().is_some_and(|used| used.name() == algorithm), "{address} does not sign with {algorithm}");
    KeySet::from_json(&http.get(format!("http://{address}/oauth2/jwks")).send().await?.bytes().await?)?.verify(&jws)?;

    let wrong = http.post(&endpoint).basic_auth(&client.client_id, Some("not the secret"));
    let status = wrong.form(&[("grant_type", "client_credentials")]).send().await?.status();
    ensure!(status == StatusCode::UNAUTHORIZED, "{address} answered a wrong secret with {status}");
    Ok(token.rsplit_once('.').context("a token has no signature")?.0.to_owned())
}

/// The median, in microseconds, which leaves out any time that the thread was off the CPU.
fn time_signature(sign: &Sign, message: &[u8], time: Duration) -> Result<f64> {
    let (mut each, start) = (Samples::default(), Instant::now());
    while start.elapsed() < time {
        let before = Instant::now();
        sign(black_box(message))?;
        each.push(micros(before.elapsed()));
    }
    Ok(each.median())
}
