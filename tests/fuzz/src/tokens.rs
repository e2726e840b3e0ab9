use std::collections::BTreeMap;
use std::sync::LazyLock;

use gatepass_extauthz::Engine;
use gatepass_tokens::{Jws, Payload};
use percent_encoding::percent_decode_str;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::rig::{self, ISSUER, KEY, NOW, Outcome};

static ENGINE: LazyLock<Engine> = LazyLock::new(|| rig::engine(""));

/// Tries the input as a token, and then, signed, as a token's claims.
pub fn tokens(input: &[u8]) -> bool {
    let passed = decide(input).is_ok();
    if passed {
        let token = input.trim_ascii();
        let signed = sign(Jws::parse(token).unwrap().payload());
        assert_eq!(signed.as_deref().map(str::as_bytes), Some(token), "only what the issuer wrote may pass");
    }

    let plain = rig::plain_json(input);
    if let Some(plain) = &plain {
        reads_alike(input, plain);
    }
    let Some(Ok(headers)) = sign(input).map(|token| decide(token.as_bytes())) else { return passed };
    if let Some(claims) = &plain {
        deserves(claims, &headers);
    }
    true
}

fn sign(claims: &[u8]) -> Option<String> {
    KEY.sign("JWT", &serde_json::from_slice::<&RawValue>(claims).ok()?).ok()
}

fn decide(token: &[u8]) -> Outcome {
    rig::decide(&ENGINE, &rig::get(b"/", Some(&[b"Bearer ", token].concat())))
}

/// The lazy reader sees what a service with an ordinary JSON parser would.
fn reads_alike(input: &[u8], plain: &Value) {
    let payload = Payload::parse(input);
    assert_eq!(payload.is_ok(), plain.is_object());
    let (Ok(payload), Value::Object(members)) = (payload, plain) else { return };
    for (name, value) in members {
        assert_eq!(&serde_json::from_str::<Value>(payload.raw(name).unwrap_or("null")).unwrap(), value);
        assert_eq!(payload.text(name).ok().flatten().as_deref(), value.as_str());
        assert_eq!(payload.time(name).ok().flatten().is_some(), value.is_number());
    }
}

/// The claims are those of a live access token, and each header says what its claim does.
fn deserves(claims: &Value, headers: &BTreeMap<String, String>) {
    assert!(claims["iss"] == ISSUER && claims["token_use"] == "access");
    assert!(claims["exp"].as_f64().unwrap() > (NOW - 30) as f64);
    assert!(claims["nbf"].as_f64().is_none_or(|start| start < (NOW + 31) as f64));
    assert!(claims["cnf"].is_null(), "a bound token passed with no certificate");
    assert!(claims["allowed_addresses"].is_null(), "a token that is held to addresses passed with none");

    let decode = |text: &str| percent_decode_str(text).decode_utf8().unwrap().into_owned();
    for (header, claim) in [
        ("x-tenant-id", "tenant_id"),
        ("x-user-id", "sub"),
        ("x-client-id", "client_id"),
        ("x-device-id", "device_id"),
        ("x-workspace-id", "workspace_id"),
        ("x-agency-role", "agency_role"),
        ("x-name", "name"),
    ] {
        if let Some(text) = claims[claim].as_str() {
            assert_eq!(headers.get(header).map(|value| decode(value)).unwrap_or_default(), text, "{header}");
        }
    }
    // One role or scope must never reach a service as two.
    for (header, separator, claim) in [("x-roles", ',', "role"), ("x-scopes", ' ', "scope")] {
        if let (Some(sent), Some(listed)) = (headers.get(header), claims[claim].as_array()) {
            assert!(sent.split(separator).all(|item| listed.contains(&decode(item).into())), "{header}: {sent}");
        }
    }
}
