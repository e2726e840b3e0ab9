//! The tokens that we mint, held against the `jsonwebtoken` crate.

use gatepass_tokens::{AccessClaims, KeyError, KeyKind, KeySet, SigningKey, Timestamp};
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde_json::{Value, json};

use crate::{base64url, verify};

#[test]
fn jsonwebtoken_decodes_a_token_of_each_kind_of_key_after_it_is_stored_and_loaded() {
    let kinds = [
        (KeyKind::Rsa2048, Algorithm::RS256),
        (KeyKind::Rsa3072, Algorithm::RS256),
        (KeyKind::P256, Algorithm::ES256),
        (KeyKind::Ed25519, Algorithm::EdDSA),
    ];
    let claims =
        AccessClaims::new("us".into(), "j".into(), "wallet".parse().unwrap(), Timestamp::now(), Timestamp::NEVER);
    for (kind, algorithm) in kinds {
        let made = SigningKey::generate(kind).unwrap();
        let token = SigningKey::from_pkcs8(&made.to_pkcs8().unwrap()).unwrap().sign("JWT", &claims).unwrap();
        let jwk: Jwk = serde_json::from_value(json!(made.jwk())).unwrap();
        let key = DecodingKey::from_jwk(&jwk).unwrap();
        let read = jsonwebtoken::decode::<Value>(&token, &key, &Validation::new(algorithm)).unwrap();
        assert_eq!(read.claims, json!(claims));
        assert_eq!((read.header.kid.as_deref(), read.header.typ.as_deref()), (Some(made.kid()), Some("JWT")));
        assert_eq!(verify(&KeySet::new([made.jwk().clone()]), &token), Ok(()));
    }
}

#[test]
fn keys_that_take_turns_on_one_thread_each_sign_as_themselves_even_under_one_name() {
    let kinds = [KeyKind::P256, KeyKind::P256, KeyKind::Ed25519, KeyKind::Ed25519];
    let keys = kinds.map(|kind| SigningKey::generate(kind).unwrap().named("same"));
    for at in [0, 0, 2, 1, 3, 0, 3, 2] {
        let token = keys[at].sign("JWT", &json!({})).unwrap();
        assert_eq!(verify(&KeySet::new([keys[at].jwk().clone()]), &token), Ok(()));
    }
}

#[test]
fn the_kid_is_the_thumbprint_and_nothing_private_is_published() {
    let cases = [
        (KeyKind::Rsa2048, &["e", "kty", "n"][..]),
        (KeyKind::P256, &["crv", "kty", "x", "y"]),
        (KeyKind::Ed25519, &["crv", "kty", "x"]),
    ];
    for (kind, required) in cases {
        let key = SigningKey::generate(kind).unwrap();
        let jwk = json!(key.jwk());
        let members: Vec<_> = required.iter().map(|name| format!("\"{name}\":{}", jwk[name])).collect();
        let text = format!("{{{}}}", members.join(","));
        assert_eq!(key.kid(), base64url(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, text.as_bytes())));
        let public = |name: &String| required.iter().chain(&["alg", "kid", "use"]).any(|known| known == name);
        assert!(jwk.as_object().unwrap().keys().all(public), "{jwk}");
    }
}

#[test]
fn a_token_that_no_gateway_would_read_is_not_minted() {
    let minted = SigningKey::generate(KeyKind::Ed25519).unwrap().sign("JWT", &json!({"a": "x".repeat(13_000)}));
    assert!(matches!(minted, Err(KeyError::TokenTooLong(_))));
}

#[test]
fn bytes_that_are_no_private_key_are_refused() {
    assert!(matches!(SigningKey::from_pkcs8(b"hello"), Err(KeyError::Unsupported)));
}
