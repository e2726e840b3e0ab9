//! The signatures and key sets that standards and providers publish.

use std::io::Write as _;
use std::path::{Path, PathBuf};

use gatepass_tokens::{Jwk, Jws, KeySet, TokenError};
use serde_json::Value;

use crate::{key_set, verify};

#[expect(clippy::explicit_write, reason = "the harness hides what `eprintln!` writes in a test that passes")]
fn folder(name: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data").join(name);
    if !path.is_dir() {
        writeln!(std::io::stderr(), "skipped: ../shared/data/{name} is absent").unwrap();
    }
    path.is_dir().then_some(path)
}

fn read(folder: &Path, name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(folder.join(format!("{name}.json"))).unwrap()).unwrap()
}

#[test]
fn every_published_signature_verifies_and_fails_once_altered() {
    let Some(folder) = folder("jose") else { return };
    let cookbook = ["curve25519-jws-eddsa", "rfc7520-4_1-rs256", "rfc7520-4_2-ps384", "rfc7520-4_3-es512"];
    let cookbook = cookbook.map(|name| (name, ["/input/key", "/output/compact", "/input/payload"]));
    let appendix = ["rfc7515-a2-rs256", "rfc7515-a3-es256"].map(|name| (name, ["/jwk", "/compact", "/payload"]));
    for (name, pointers) in cookbook.into_iter().chain(appendix) {
        let example = read(&folder, name);
        let [key, token, payload] = pointers.map(|pointer| example.pointer(pointer).unwrap());
        let (keys, token) = (key_set(std::slice::from_ref(key)), token.as_str().unwrap());
        assert_eq!(verify(&keys, token), Ok(()), "{name}");
        assert_eq!(Jws::parse(token.as_bytes()).unwrap().payload(), payload.as_str().unwrap().as_bytes());
        assert_eq!(verify(&keys, &token.replacen('.', ".AAAA", 1)), Err(TokenError::BadSignature), "{name}");
    }
}

#[test]
fn two_keys_of_different_types_may_share_a_kid() {
    let Some(folder) = folder("jose") else { return };
    let keys = key_set(&["rfc7520-3_1-ec-public.jwk", "rfc7520-3_3-rsa-public.jwk"].map(|name| read(&folder, name)));
    for name in ["rfc7520-4_1-rs256", "rfc7520-4_2-ps384", "rfc7520-4_3-es512"] {
        assert_eq!(verify(&keys, read(&folder, name)["output"]["compact"].as_str().unwrap()), Ok(()), "{name}");
    }
}

#[test]
fn the_thumbprint_is_that_of_rfc_7638() {
    let Some(folder) = folder("jose") else { return };
    let example = read(&folder, "rfc7638-thumbprint");
    let jwk: Jwk = serde_json::from_value(example["jwk"].clone()).unwrap();
    assert_eq!(jwk.thumbprint(), example["thumbprint_sha256"]);
}

#[test]
fn every_providers_key_set_loads_with_its_usable_keys() {
    let Some(folder) = folder("jwks") else { return };
    let cases = [
        ("google", 2),
        ("apple", 3),
        ("entra", 7),
        ("battlenet-padded-std-base64", 2),
        ("paypal-mixed-leading-zero", 14),
        ("yahoo-rsa1024-and-ec", 1),
        ("auth0", 1),
        ("cognito", 2),
        ("kubernetes", 1),
        ("spiffe-bundle", 6),
    ];
    for (name, usable) in cases {
        let keys = KeySet::from_json(&std::fs::read(folder.join(format!("{name}.json"))).unwrap()).unwrap();
        assert_eq!(keys.jwks().len(), usable, "{name} skipped {:?}", keys.skipped());
    }
}
