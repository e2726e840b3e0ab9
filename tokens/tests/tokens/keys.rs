//! Which keys load, and which tokens each of them verifies.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{self as aws, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair};
use gatepass_tokens::{Algorithm, Jws, KeySet, TokenError};
use serde_json::{Value, json};

use crate::{base64url, key_set, verify};

fn token(header: Value, sign: impl Fn(&[u8]) -> Vec<u8>) -> String {
    let text = format!("{}.{}", base64url(header.to_string()), base64url("{}"));
    format!("{text}.{}", base64url(sign(text.as_bytes())))
}

fn with(mut jwk: Value, name: &str, value: Value) -> Value {
    jwk[name] = value;
    jwk
}

fn ed25519() -> (Value, impl Fn(&[u8]) -> Vec<u8>) {
    let pair = Ed25519KeyPair::generate().unwrap();
    let jwk = json!({"kty": "OKP", "crv": "Ed25519", "x": base64url(pair.public_key())});
    (jwk, move |text: &[u8]| pair.sign(text).as_ref().to_vec())
}

/// For each of the ten algorithms: its name, a key, and a token that the key signed.
fn examples() -> Vec<(&'static str, Value, String)> {
    let rsa = RsaKeyPair::generate(KeySize::Rsa2048).unwrap();
    let public = PublicKeyComponents::<Vec<u8>>::from(rsa.public_key());
    let paddings: [(_, &'static dyn aws::RsaEncoding); 6] = [
        ("RS256", &aws::RSA_PKCS1_SHA256),
        ("RS384", &aws::RSA_PKCS1_SHA384),
        ("RS512", &aws::RSA_PKCS1_SHA512),
        ("PS256", &aws::RSA_PSS_SHA256),
        ("PS384", &aws::RSA_PSS_SHA384),
        ("PS512", &aws::RSA_PSS_SHA512),
    ];
    let mut examples = Vec::from(paddings.map(|(name, padding)| {
        let sign = |text: &[u8]| {
            let mut signature = vec![0; 256];
            rsa.sign(padding, &SystemRandom::new(), text, &mut signature).unwrap();
            signature
        };
        let jwk = json!({"kty": "RSA", "n": base64url(&public.n), "e": base64url(&public.e)});
        (name, jwk, token(json!({"alg": name}), sign))
    }));
    let curves = [
        ("ES256", "P-256", &aws::ECDSA_P256_SHA256_FIXED_SIGNING),
        ("ES384", "P-384", &aws::ECDSA_P384_SHA384_FIXED_SIGNING),
        ("ES512", "P-521", &aws::ECDSA_P521_SHA512_FIXED_SIGNING),
    ];
    examples.extend(curves.map(|(name, curve, scheme)| {
        let pair = EcdsaKeyPair::generate(scheme).unwrap();
        let point = &pair.public_key().as_ref()[1..];
        let (x, y) = point.split_at(point.len() / 2);
        let sign = |text: &[u8]| pair.sign(&SystemRandom::new(), text).unwrap().as_ref().to_vec();
        let jwk = json!({"kty": "EC", "crv": curve, "x": base64url(x), "y": base64url(y)});
        (name, jwk, token(json!({"alg": name}), sign))
    }));
    let (jwk, sign) = ed25519();
    examples.push(("EdDSA", jwk, token(json!({"alg": "EdDSA"}), sign)));
    examples
}

#[test]
fn all_ten_algorithms_verify_and_the_key_decides_which_fit() {
    let examples = examples();
    assert_eq!(examples.iter().map(|example| example.0).collect::<Vec<_>>(), Algorithm::ALL.map(Algorithm::name));
    for (key_name, jwk, _) in &examples {
        let (open, pinned) =
            (key_set(std::slice::from_ref(jwk)), key_set(&[with(jwk.clone(), "alg", json!(key_name))]));
        for (name, signer, token) in &examples {
            assert_eq!(verify(&open, token).is_ok(), signer == jwk, "{name} against a key fit for {key_name}");
            assert_eq!(verify(&pinned, token).is_ok(), name == key_name, "{name} against a key only for {key_name}");
        }
    }
}

#[test]
fn a_good_signature_under_another_algorithms_name_is_refused() {
    let (jwk, sign) = ed25519();
    let cases = [
        ("Ed25519", Ok(())),
        ("ES256", Err(TokenError::BadSignature)),
        ("eddsa", Err(TokenError::UnsupportedAlgorithm)),
        ("none", Err(TokenError::UnsupportedAlgorithm)),
        ("HS256", Err(TokenError::UnsupportedAlgorithm)),
    ];
    let keys = key_set(&[jwk]);
    for (name, wanted) in cases {
        assert_eq!(verify(&keys, &token(json!({"alg": name}), &sign)), wanted, "{name}");
    }
}

#[test]
fn the_kid_picks_the_key_and_a_key_in_the_header_counts_for_nothing() {
    let ((a, sign_a), (b, _), (stranger, sign_stranger)) = (ed25519(), ed25519(), ed25519());
    let named = key_set(&[with(b, "kid", json!("b")), with(a.clone(), "kid", json!("a"))]);
    let by_a = |kid: Value| token(json!({"alg": "EdDSA", "kid": kid}), &sign_a);
    assert_eq!(verify(&named, &by_a(json!("a"))), Ok(()));
    assert_eq!(verify(&named, &by_a(json!(null))), Ok(()));
    assert_eq!(verify(&named, &by_a(json!("b"))), Err(TokenError::BadSignature));
    assert_eq!(verify(&named, &by_a(json!("c"))), Err(TokenError::UnknownKey));
    assert_eq!(verify(&key_set(&[a]), &by_a(json!("c"))), Ok(()));
    let embedded = token(json!({"alg": "EdDSA", "jwk": stranger}), sign_stranger);
    assert_eq!(verify(&named, &embedded), Err(TokenError::BadSignature));
}

#[test]
fn a_token_without_a_kid_is_tried_against_sixteen_keys_at_most() {
    let (jwk, sign) = ed25519();
    for (before, wanted) in [(15, Ok(())), (16, Err(TokenError::BadSignature))] {
        let keys: Vec<_> = (0..before).map(|_| ed25519().0).chain([jwk.clone()]).collect();
        assert_eq!(verify(&key_set(&keys), &token(json!({"alg": "EdDSA"}), &sign)), wanted);
    }
}

#[test]
fn an_unusable_key_is_skipped_and_the_rest_load() {
    let (good, sign) = ed25519();
    let rsa = |bytes: usize, e: &str| json!({"kty": "RSA", "n": base64url(vec![0xff; bytes]), "e": e});
    let cases = [
        ("for encryption", with(good.clone(), "use", json!("enc"))),
        ("not for verifying", with(good.clone(), "key_ops", json!(["encrypt"]))),
        ("an alg that does not fit", with(good.clone(), "alg", json!("RS256"))),
        ("X25519", with(good.clone(), "crv", json!("X25519"))),
        ("too short", with(good.clone(), "x", json!("AAAA"))),
        ("symmetric", json!({"kty": "oct", "k": "c2VjcmV0"})),
        ("RSA-2040", rsa(255, "AQAB")),
        ("RSA-8200", rsa(1025, "AQAB")),
        ("an exponent of one", rsa(256, "AQ")),
        ("off the curve", json!({"kty": "EC", "crv": "P-256", "x": base64url([1; 32]), "y": base64url([1; 32])})),
        ("no members", json!({"kty": "RSA"})),
        ("not an object", json!(7)),
    ];
    for (name, bad) in cases {
        let keys = key_set(&[bad, good.clone()]);
        assert_eq!((keys.jwks().len(), keys.skipped().len()), (1, 1), "{name}");
        assert_eq!(verify(&keys, &token(json!({"alg": "EdDSA"}), &sign)), Ok(()), "{name}");
    }
    for document in ["", "<html>", "{}", r#"{"keys": {}}"#] {
        assert!(KeySet::from_json(document.as_bytes()).is_err(), "{document}");
    }
}

#[test]
fn a_token_has_three_unpadded_parts_and_a_plain_header() {
    let header = |text: &str| format!("{}.e30.AA", base64url(text));
    let good = header(r#"{"alg":"RS256"}"#);
    assert!(Jws::parse(good.as_bytes()).is_ok());
    let cases = [
        ("two parts", good.replace(".AA", "")),
        ("four parts", format!("{good}.AA")),
        ("padding", format!("{good}==")),
        ("stray bits", good.replace(".AA", ".AB")),
        ("the standard alphabet", good.replace(".AA", ".+A")),
        ("a line end", format!("{good}\n")),
        ("no alg", header("{}")),
        ("alg twice", header(r#"{"alg":"none","alg":"RS256"}"#)),
        ("a critical extension", header(r#"{"alg":"RS256","crit":["b64"],"b64":false}"#)),
    ];
    for (name, token) in cases {
        assert_eq!(Jws::parse(token.as_bytes()).err(), Some(TokenError::Malformed), "{name}");
    }
    assert_eq!(Jws::parse(&[b'a'; 16 * 1024 + 1]).err(), Some(TokenError::TooLong));
}
