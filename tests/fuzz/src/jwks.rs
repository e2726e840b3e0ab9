use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gatepass_tokens::{Jws, KeySet};
use serde_json::{Value, json};

use crate::rig::{self, KEY, TOKEN};

/// Reads the input as a JWKS document.
pub fn jwks(input: &[u8]) -> bool {
    let Ok(set) = KeySet::from_json(input) else { return false };
    if let Some(listed) = rig::plain_json(input).as_ref().and_then(|document| document["keys"].as_array()) {
        assert_eq!(set.jwks().len() + set.skipped().len(), listed.len(), "each key loads or is reported");
    }

    // Keys travel through the feed and the state file in this form.
    let written = json!({ "keys": set.jwks().collect::<Vec<_>>() });
    let again = KeySet::from_json(written.to_string().as_bytes()).unwrap();
    assert!(again.jwks().eq(set.jwks()));

    let keys = written["keys"].as_array().unwrap();
    for key in keys {
        assert!(["d", "p", "q", "k"].iter().all(|secret| key[secret].is_null()), "a private member was kept");
        assert!(key["use"] != "enc" && key["kty"] != "oct" && key["alg"] != "none" && key["alg"] != "HS256");
        if key["kty"] == "RSA" {
            let modulus = bytes(&key["n"]);
            assert!(modulus.iter().skip_while(|byte| **byte == 0).count() >= 256, "a short RSA key loaded");
        }
    }
    let jws = Jws::parse(TOKEN.as_bytes()).unwrap();
    assert_eq!(set.verify(&jws).err(), set.verify_preparsed(&jws).err());
    if set.verify(&jws).is_ok() {
        // A key may also come wrapped in its SubjectPublicKeyInfo.
        let signer = bytes(&json!(KEY.jwk())["x"]);
        let is_signer = |key: &Value| key["kty"] == "OKP" && bytes(&key["x"]).windows(32).any(|x| x == signer);
        assert!(keys.iter().any(is_signer), "another key verified the token");
    }
    !set.is_empty()
}

fn bytes(member: &Value) -> Vec<u8> {
    let text = member.as_str().unwrap().trim().replace('+', "-").replace('/', "_").replace('=', "");
    URL_SAFE_NO_PAD.decode(text).unwrap()
}
