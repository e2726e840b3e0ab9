//! Each piece of our own that a library could replace, beside that library.
//!
//! A piece stays only while it saves 3% of its process's CPU, which `bench/run gateway issuer` measures.

use std::hint::black_box;

use anyhow::{Context, Result, ensure};
use envoy_types::pb::envoy::config::core::v3::{Address, HeaderMap, HeaderValue, SocketAddress, address};
use envoy_types::pb::envoy::service::auth::v3::attribute_context::{HttpRequest, Peer, Request};
use envoy_types::pb::envoy::service::auth::v3::{AttributeContext, CheckRequest};
use gatepass_bench::credentials::Mint;
use gatepass_extauthz as model;
use gatepass_tokens::{Jws, KeyKind, KeySet};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use prost::Message as _;
use prost::bytes::Bytes;
use serde_json::Value;

// It is private to its crate, so it is compiled again here. It looks for `crate::model`.
#[path = "../../extauthz/src/serve/wire.rs"]
#[allow(dead_code, reason = "only the reading is timed")]
mod wire;

const ROUNDS: usize = 21;

fn main() -> Result<()> {
    println!("| | Ours, µs | The library, µs | Saves 3% of a process that takes up to, µs |\n|---|---|---|---|");
    reading_a_check()?;
    for (kind, algorithm, count) in [
        (KeyKind::Rsa2048, Algorithm::RS256, 10),
        (KeyKind::P256, Algorithm::ES256, 200),
        (KeyKind::Ed25519, Algorithm::EdDSA, 200),
    ] {
        let mint = Mint::new(kind)?;
        verifying(&mint)?;
        signing(&mint, algorithm, count)?;
    }
    Ok(())
}

fn reading_a_check() -> Result<()> {
    let bearer = format!("Bearer {}", Mint::new(KeyKind::Rsa2048)?.tokens(1)?[0].text);
    let message = Bytes::from(usual_check(&bearer).encode_to_vec());
    let ours = || {
        let check = wire::Check::read(black_box(&message)).context("the check is unreadable")?;
        ensure!(check.request().authorization == Some(bearer.as_bytes()));
        Ok(())
    };
    let library = || {
        let check = CheckRequest::decode(black_box(&message[..]))?;
        let headers = check.attributes.and_then(|attributes| attributes.request?.http?.header_map);
        ensure!(headers.is_some_and(|map| map.headers[0].raw_value == bearer.as_bytes()));
        Ok(())
    };
    compare("Reading a check, beside envoy-types", 10_000, ours, library)
}

/// What `envoy/sidecar.yaml` has Envoy send for a request with a token.
fn usual_check(bearer: &str) -> CheckRequest {
    let peer = |ip: &str| {
        let socket = address::Address::SocketAddress(SocketAddress { address: ip.into(), ..SocketAddress::default() });
        Some(Peer { address: Some(Address { address: Some(socket) }), ..Peer::default() })
    };
    let headers = [("authorization", bearer), ("x-forwarded-for", "192.0.2.7")].map(|(name, value)| HeaderValue {
        key: name.into(),
        raw_value: value.into(),
        ..HeaderValue::default()
    });
    let http = HttpRequest {
        id: u64::MAX.to_string(),
        method: "GET".into(),
        path: "/wallet/v1/balance".into(),
        host: "api.example.com".into(),
        scheme: "https".into(),
        protocol: "HTTP/1.1".into(),
        header_map: Some(HeaderMap { headers: headers.into() }),
        ..HttpRequest::default()
    };
    let attributes = AttributeContext {
        source: peer("192.0.2.7"),
        destination: peer("192.0.2.1"),
        request: Some(Request { time: None, http: Some(http) }),
        ..AttributeContext::default()
    };
    CheckRequest { attributes: Some(attributes) }
}

fn verifying(mint: &Mint) -> Result<()> {
    let (keys, tokens) = (KeySet::new([mint.key.jwk().clone()]), mint.tokens(1)?);
    let jws = Jws::parse(tokens[0].text.as_bytes())?;
    let ours = || Ok(keys.verify_preparsed(black_box(&jws)).map(drop)?);
    let library = || Ok(keys.verify(black_box(&jws)).map(drop)?);
    compare(&format!("Verifying {}, beside jsonwebtoken", mint.key.algorithm().name()), 200, ours, library)
}

fn signing(mint: &Mint, algorithm: Algorithm, count: usize) -> Result<()> {
    let claims: Value = serde_json::from_slice(Jws::parse(mint.tokens(1)?[0].text.as_bytes())?.payload())?;
    let pkcs8 = mint.key.to_pkcs8()?;
    let key = match algorithm {
        // The library takes PKCS#1, which follows a header of 26 bytes in the PKCS#8 of a 2048-bit key.
        Algorithm::RS256 => EncodingKey::from_rsa_der(&pkcs8[26..]),
        Algorithm::ES256 => EncodingKey::from_ec_der(&pkcs8),
        _ => EncodingKey::from_ed_der(&pkcs8),
    };
    let header = Header { kid: Some(mint.key.kid().to_owned()), ..Header::new(algorithm) };
    let ours = || Ok(mint.key.sign("JWT", black_box(&claims)).map(drop)?);
    let library = || Ok(jsonwebtoken::encode(&header, black_box(&claims), &key).map(drop)?);
    compare(&format!("Signing {algorithm:?}, beside `jsonwebtoken::encode`"), count, ours, library)
}

/// Prints the medians of interleaved rounds of `count` operations.
fn compare(name: &str, count: usize, ours: impl Fn() -> Result<()>, library: impl Fn() -> Result<()>) -> Result<()> {
    let round = |_| Ok([cpu_micros_each(count, &ours)?, cpu_micros_each(count, &library)?]);
    let rounds: Vec<[f64; 2]> = (0..ROUNDS).map(round).collect::<Result<_>>()?;
    let [ours, library] = [0, 1].map(|arm| {
        let mut times: Vec<f64> = rounds.iter().map(|round| round[arm]).collect();
        times.sort_by(f64::total_cmp);
        times[ROUNDS / 2]
    });
    println!("| {name} | {ours:.2} | {library:.2} | {:.0} |", (library - ours).max(0.0) / 0.03);
    Ok(())
}

fn cpu_micros_each(count: usize, operation: impl Fn() -> Result<()>) -> Result<f64> {
    let before = thread_cpu_nanos()?;
    (0..count).try_for_each(|_| operation())?;
    Ok((thread_cpu_nanos()? - before) / 1000.0 / count as f64)
}

fn thread_cpu_nanos() -> Result<f64> {
    // The kernel brings the figure up to date when the thread yields.
    std::thread::yield_now();
    let stat = std::fs::read_to_string("/proc/thread-self/schedstat")?;
    Ok(stat.split(' ').next().context("schedstat is empty")?.parse()?)
}
