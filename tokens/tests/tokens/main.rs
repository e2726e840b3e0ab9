//! Keys, signatures, claims and wire types, through the crate's public API.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod claims;
mod keys;
mod opaque;
mod published;
mod signing;

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gatepass_tokens::{Jws, KeySet, TokenError};
use serde_json::{Value, json};

fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

fn key_set(keys: &[Value]) -> KeySet {
    KeySet::from_json(json!({"keys": keys}).to_string().as_bytes()).unwrap()
}

/// By both ways of verifying, which must agree.
fn verify(keys: &KeySet, token: &str) -> Result<(), TokenError> {
    let jws = Jws::parse(token.as_bytes())?;
    let signer = keys.verify(&jws);
    assert_eq!(signer.map(std::ptr::from_ref), keys.verify_preparsed(&jws).map(std::ptr::from_ref));
    signer.map(drop)
}
