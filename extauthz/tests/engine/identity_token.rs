//! `x-identity-token`.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use gatepass_tokens::{Jws, KeySet, SigningKey};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::settings::assert_refused;
use crate::support::*;

fn table(folder: &TempDir, key: &SigningKey) -> String {
    let path = folder.path().join("identity.pem");
    let der = STANDARD.encode(key.to_pkcs8().unwrap());
    std::fs::write(&path, format!("-----BEGIN PRIVATE KEY-----\r\n{der}\r\n-----END PRIVATE KEY-----\r\n")).unwrap();
    format!("identity_token.key_file = '{}'", path.display())
}

/// Its signatures differ each time, so an equal token shows that nothing was signed anew.
fn rig() -> (Rig, KeySet) {
    let (folder, key) = (TempDir::new().unwrap(), SigningKey::generate(gatepass_tokens::KeyKind::P256).unwrap());
    let routes = "routes = [{path = '/'}, {path = '/{tenant}'}, {path = '/maybe', optional = true}]";
    let rig = Rig::new(&format!("{}\n{routes}", table(&folder, &key)), "headers = {x-email = 'email'}");
    (rig, KeySet::new([key.jwk().clone()]))
}

fn token(rig: &Rig, call: &Call) -> Option<String> {
    let caller = rig.verdict(call).unwrap();
    let token = caller.headers().find(|(name, _)| *name == "x-identity-token").map(|(_, token)| token.to_owned());
    assert_eq!(caller.absent_headers().any(|name| name == "x-identity-token"), token.is_none());
    assert!(caller.is_identity_header(b"X_Identity_Token"));
    token
}

fn claims(keys: &KeySet, token: Option<String>) -> Value {
    let token = token.unwrap();
    let jws = Jws::parse(token.as_bytes()).unwrap();
    keys.verify(&jws).unwrap();
    serde_json::from_slice(jws.payload()).unwrap()
}

#[test]
fn it_repeats_the_identity_headers_for_the_requests_host() {
    let (rig, keys) = rig();
    let call = bearing(&user(json!({"email": "ana@example.com"}))).host("Pay.example.com:8443");
    let wanted = json!({
        "iss": "gatepass", "aud": "pay.example.com", "iat": NOW.seconds() - 5, "exp": NOW.seconds() + 295,
        "token_use": "identity", "sub": "usr_1", "kind": "user", "tenant_id": "wallet", "user_id": "usr_1",
        "client_id": "cli_1", "scopes": ["read", "write"], "roles": ["member", "teller"],
        "headers": {"x-email": "ana@example.com"},
    });
    assert_eq!(claims(&keys, token(&rig, &call)), wanted);
    let abroad = claims(&keys, token(&rig, &call.path("/transit")));
    assert_eq!((&abroad["tenant_id"], abroad.get("roles")), (&json!("transit"), None));
    let device = claims(&keys, token(&rig, &get("/").certificate(&CA.issue("wallet", "pos/dev_1"))));
    assert_eq!([&device["sub"], &device["kind"], &device["device_type"]], ["dev_1", "device", "pos"]);
    assert_eq!(token(&rig, &get("/maybe")), None);
}

#[test]
fn it_is_signed_once_for_each_caller_and_host_while_it_has_a_minute_left() {
    let ((mut rig, _), call) = (rig(), bearing(&user(json!({}))));
    let first = token(&rig, &call);
    assert_ne!(token(&rig, &call.clone().host("other.example.com")), first);
    assert_ne!(token(&rig, &bearing(&user(json!({"role": ["member"]})))), first);
    rig.now = *NOW + seconds(234);
    assert_eq!(token(&rig, &call.clone().path("/wallet")), first);
    rig.now = *NOW + seconds(235);
    let renewed = token(&rig, &call);
    assert_ne!(renewed, first);
    rig.now = *NOW;
    assert_ne!(token(&rig, &call), renewed, "a token from a clock that was ahead outlasted its correction");
}

#[test]
fn it_ends_with_the_callers_credential() {
    let (rig, keys) = rig();
    let call = bearing(&user(json!({"exp": NOW.seconds() + 10})));
    assert_eq!(claims(&keys, token(&rig, &call))["exp"], NOW.seconds() + 10 + 30, "the expiry, and the skew");
}

#[test]
fn a_mistake_in_its_table_is_named() {
    let folder = TempDir::new().unwrap();
    let good = table(&folder, &new_key());
    let cases = [
        ("identity_token.issuer = 'a'", "", "key_file is required"),
        ("identity_token.key = 'junk'", "", "no unencrypted private key"),
        ("identity_token.key_file = 'absent.pem'", "", "cannot read absent.pem"),
        (&format!("{good}\nidentity_token.extra_key_files = ['absent.pem']"), "", "extra_key_files: absent.pem"),
        (&good, "headers = {x-identity-token = 'sub'}", "no claim can be mapped"),
    ];
    for (top, more, wanted) in cases {
        assert_refused(&format!("{top}\n{}", issuer_table(ISSUER, more)), wanted);
    }
}
