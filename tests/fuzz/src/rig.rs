//! An engine with a fixed key, CA and time, so that an input does the same in every run.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use gatepass_extauthz::{Decision, Engine, Request, Settings, Verdict};
use gatepass_settings::Source;
use gatepass_tokens::feed::{DeviceTrust, Message, Trust};
use gatepass_tokens::{SigningKey, Timestamp};
use serde_json::{Value, json};

/// An engine does no I/O, so this is only a name.
pub(crate) const ISSUER: &str = "https://id.example.com";
pub(crate) const DOMAIN: &str = "gatepass.test";
pub(crate) const NOW: i64 = 1_900_000_000;

/// Ed25519, whose signatures are repeatable. The bytes are a PKCS#8 header and a seed of sevens.
pub(crate) static KEY: LazyLock<SigningKey> = LazyLock::new(|| {
    let header = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
    SigningKey::from_pkcs8(&[&header[..], &[7; 32]].concat()).unwrap()
});

/// A user's token for `wallet`, issued at [`NOW`].
pub(crate) static TOKEN: LazyLock<String> = LazyLock::new(|| {
    let claims = json!({
        "iss": ISSUER, "iat_ms": NOW * 1000, "exp": NOW + 3600, "token_use": "access", "tenant_id": "wallet",
        "jti": "jti_1", "sub": "usr_1", "sid": "ses_1", "client_id": "cli_1",
    });
    KEY.sign("JWT", &claims).unwrap()
});

pub(crate) static BEARER: LazyLock<String> = LazyLock::new(|| format!("Bearer {}", *TOKEN));

pub(crate) fn now() -> Timestamp {
    Timestamp::from_seconds(NOW)
}

/// `top` holds top-level keys, such as `routes`.
pub(crate) fn settings(top: &str) -> Settings {
    let issuer = format!("url = '{ISSUER}', client_id = 'c', client_secret = 's', headers = {{x-name = 'name'}}");
    Settings::load(&Source::from_text(&format!("cache_size = '1MiB'\n{top}\nissuers = [{{{issuer}}}]"))).unwrap()
}

/// The messages that make an engine ready.
pub(crate) fn greeting() -> [Message; 2] {
    let roots = vec![include_str!("root.pem").to_owned()];
    let devices = DeviceTrust { trust_domain: DOMAIN.into(), roots, intermediates: Vec::new() };
    let trust = Trust { keys: vec![KEY.jwk().clone()], opaque_key: Some("mark".into()), devices };
    [Message::Trust(trust), Message::Current { cursor: "ready".into() }]
}

pub(crate) fn engine(top: &str) -> Engine {
    let engine = Engine::new(&settings(top)).unwrap();
    let mut follower = engine.follower(ISSUER).unwrap();
    greeting().into_iter().for_each(|message| follower.apply(message, now()).unwrap());
    engine
}

pub(crate) fn get<'r>(path: &'r [u8], authorization: Option<&'r [u8]>) -> Request<'r> {
    let mut request = Request::new(b"GET", b"api.example.com", path);
    request.authorization = authorization;
    request
}

/// The headers that the service gets, or the refusal's reason.
pub(crate) type Outcome = Result<BTreeMap<String, String>, &'static str>;

/// Decides, and checks what holds for every decision: the cache changes nothing, and any proxy can carry the answer.
pub(crate) fn decide(engine: &Engine, request: &Request<'_>) -> Outcome {
    let uncached = outcome(&engine.explain(None, request, now()).1);
    for _ in 0..if uncached.is_ok() { 2 } else { 1 } {
        match engine.decide(request, now()) {
            Decision::Allow(caller) => assert_eq!(outcome(&Ok(caller)), uncached),
            Decision::Refuse(refusal) => assert_eq!(Err(refusal.reason().as_str()), uncached),
            Decision::Fetch(_) => assert!(uncached.is_err()),
        }
    }
    uncached
}

fn outcome(verdict: &Verdict) -> Outcome {
    let caller = verdict.as_ref().map_err(|refusal| {
        let body: Value = serde_json::from_str(&refusal.body()).expect("a refusal is JSON");
        assert_eq!(body["reason"], refusal.reason().as_str());
        refusal.reason().as_str()
    })?;
    for (name, value) in caller.headers() {
        let printable = value.bytes().all(|byte| (b' '..=b'~').contains(&byte));
        assert!(printable && !value.is_empty() && value.trim() == value, "{name}: {value:?}");
        assert!(caller.absent_headers().all(|absent| absent != name), "{name} is both set and removed");
    }
    assert_eq!(caller.headers().count() + caller.absent_headers().count(), 12, "each header is set or removed");
    Ok(caller.headers().map(|(name, value)| (name.to_owned(), value.to_owned())).collect())
}

/// The input as serde_json reads it, to hold our readers against.
pub(crate) fn plain_json(input: &[u8]) -> Option<Value> {
    // serde_json gives keys of this name a meaning of its own.
    let reserved = input.windows(10).any(|word| word == b"serde_json");
    serde_json::from_slice(input).ok().filter(|_| !reserved)
}
