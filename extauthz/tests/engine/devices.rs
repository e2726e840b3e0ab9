//! Device certificates, alone and beside a token.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;

use crate::support::*;

#[test]
fn a_certificate_passes_in_each_encoding_and_only_from_our_ca() {
    let pos = CA.issue("wallet", "pos/dev_1");
    let text = |text: &str| get("/").certificate_text(text);
    let mut altered = pos.der().to_vec();
    *altered.last_mut().unwrap() ^= 1;
    Rig::new("", "").expect([
        ("PEM", text(&pos.pem()), "allow"),
        ("as Envoy sends it", text(&utf8_percent_encode(&pos.pem(), NON_ALPHANUMERIC).to_string()), "allow"),
        ("base64 DER", text(&STANDARD.encode(pos.der())), "allow"),
        ("empty", text(""), "missing_credentials"),
        ("not a certificate", text("hello"), "untrusted_certificate"),
        ("altered", text(&STANDARD.encode(altered)), "untrusted_certificate"),
        ("from a CA of the same name", text(&Ca::new().issue("wallet", "pos/dev_1").pem()), "untrusted_certificate"),
    ]);
}

#[test]
fn a_cached_credential_cannot_pass_as_the_other_kind() {
    let (token, certificate) = (user(json!({})), STANDARD.encode(CA.issue("wallet", "pos/dev_1").der()));
    Rig::new("", "").expect([
        ("the token", bearing(&token), "allow"),
        ("the certificate", get("/").certificate_text(&certificate), "allow"),
        ("the certificate as a token", bearing(&certificate), "malformed_token"),
        ("the token as a certificate", get("/").certificate_text(&token), "untrusted_certificate"),
    ]);
}

#[test]
fn a_cached_certificate_is_held_to_its_dates_and_its_ca() {
    let (mut rig, call) = (Rig::new("", ""), get("/").certificate(&CA.issue("wallet", "gate/dev_1")));
    for (now, wanted) in [(*NOW - HOUR * 2, "not_yet_valid"), (*NOW + HOUR * 2, "expired"), (*NOW, "allow")] {
        rig.now = now;
        assert_eq!(rig.outcome(&call), wanted);
    }
    rig.hear(Ca::new().trust(&[&KEY]));
    assert_eq!(rig.outcome(&call), "untrusted_certificate");
}

#[test]
fn a_token_and_a_certificate_must_both_pass_and_belong_together() {
    let (pos, scanner) = (CA.issue("wallet", "pos/dev_1"), CA.issue("wallet", "scanner/dev_2/user/usr_1"));
    let token = bearing(&user(json!({})));
    let unbound_device = client(json!({"device_id": "dev_1", "device_type": "pos"}));
    Rig::new("", "").expect([
        ("a user at a terminal", token.clone().certificate(&pos), "allow"),
        ("an expired token", bearing(&user(json!({"exp": 1}))).certificate(&pos), "expired"),
        ("a stranger's", token.clone().certificate(&Ca::new().issue("wallet", "pos/d")), "untrusted_certificate"),
        ("two tenants", token.clone().certificate(&CA.issue("transit", "pos/dev_1")), "wrong_tenant"),
        ("the owner's scanner", token.certificate(&scanner), "allow"),
        ("another's scanner", bearing(&user(json!({"sub": "usr_2"}))).certificate(&scanner), "certificate_mismatch"),
        ("a client with a scanner", bearing(&client(json!({}))).certificate(&scanner), "certificate_mismatch"),
        ("another device's token", bearing(&unbound_device).certificate(&scanner), "certificate_mismatch"),
    ]);
}

#[test]
fn a_bound_token_passes_only_with_its_own_certificate() {
    let (pos, renewed) = (CA.issue("wallet", "pos/dev_1"), CA.issue("wallet", "pos/dev_1"));
    let bound = bearing(&device_token(&pos));
    let confirmed = |cnf| bearing(&user(json!({"cnf": cnf}))).certificate(&pos);
    Rig::new("", "").expect([
        ("with it", bound.clone().certificate(&pos), "allow"),
        ("without it", bound.clone(), "certificate_mismatch"),
        ("with another of the same device", bound.certificate(&renewed), "certificate_mismatch"),
        ("bound to a DPoP key", confirmed(json!({"jkt": "x"})), "certificate_mismatch"),
        ("a short hash", confirmed(json!({"x5t#S256": "AAAA"})), "certificate_mismatch"),
        ("a cnf that is no object", confirmed(json!("x")), "malformed_token"),
    ]);
}

#[test]
fn a_gatepass_issuer_can_be_confined_to_tenants() {
    let routes = "routes = [{path = '/{tenant}'}]";
    Rig::new(routes, "tenants = ['wallet']").expect([
        ("its token", get("/wallet").token(&user(json!({}))), "allow"),
        ("through allowed_tenants", get("/transit").token(&user(json!({}))), "wrong_tenant"),
        ("another tenant's token", get("/transit").token(&user(json!({"tenant_id": "transit"}))), "wrong_tenant"),
        ("another tenant's device", get("/transit").certificate(&CA.issue("transit", "pos/d")), "wrong_tenant"),
    ]);
}
