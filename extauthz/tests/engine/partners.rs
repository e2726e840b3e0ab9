//! A partner's token: its audience, its address ranges and its own certificate.

use gatepass_certs::{Authority, Certificate};
use gatepass_tokens::feed::Subject;
use serde_json::{Value, json};

use crate::support::*;

fn held_to(ranges: Value) -> Call {
    bearing(&client(json!({"allowed_addresses": ranges})))
}

fn bound_to(certificate: &Certificate, changes: Value) -> Call {
    let claims =
        user_claims(json!({"cnf": {"x5t#S256": base64url(certificate.sha256())}, "scope": null, "role": null}));
    bearing(&KEY.sign("JWT", &with(claims, changes)).unwrap())
}

fn self_signed() -> Certificate {
    Authority::root("Partner", *NOW, HOUR).unwrap().certificate().clone()
}

#[test]
fn a_gatepass_issuers_audience_is_checked_only_if_the_settings_list_some() {
    let call = bearing(&client(json!({"aud": "billing"})));
    for (audiences, wanted) in
        [("", "allow"), ("audiences = ['billing']", "allow"), ("audiences = ['api']", "wrong_audience")]
    {
        assert_eq!(Rig::new("", audiences).outcome(&call), wanted, "{audiences}");
    }
}

#[test]
fn a_token_passes_only_from_its_ranges_however_often_it_has_passed_before() {
    let call = held_to(json!(["192.0.2.0/25", "2001:db8::/48", "::ffff:198.51.100.0/120", "203.0.113.9"]));
    let rig = Rig::new("", "");
    for address in ["192.0.2.0", "192.0.2.127", "::ffff:192.0.2.1", "2001:db8:0:ffff::1", "198.51.100.7", "203.0.113.9"]
    {
        assert_eq!(rig.outcome(&call.clone().address(address)), "allow", "{address}");
    }
    for address in ["192.0.2.128", "::ffff:192.0.2.128", "::192.0.2.1", "2001:db8:1::1", "203.0.113.10"] {
        assert_eq!(rig.outcome(&call.clone().address(address)), "caller_not_allowed", "{address}");
    }
    rig.expect([
        ("no known address", call, "caller_not_allowed"),
        ("an empty list", held_to(json!([])).address("192.0.2.1"), "caller_not_allowed"),
        ("all of IPv6", held_to(json!(["::/0"])).address("192.0.2.1"), "caller_not_allowed"),
        ("no range", held_to(json!(["192.0.2.0/24", "anywhere"])).address("192.0.2.1"), "malformed_token"),
        ("no list", held_to(json!(true)).address("192.0.2.1"), "malformed_token"),
    ]);
}

#[test]
fn a_forwarded_address_counts_only_as_far_as_listed_proxies_vouch_for_it() {
    let call = held_to(json!(["192.0.2.0/24", "10.0.0.0/8"]));
    let via = |peer, hops| call.clone().address(peer).forwarded_for(hops);
    Rig::new("envoy_trusted_proxies = ['10.0.0.0/24']", "").expect([
        ("through a listed proxy", via("10.0.0.1", "192.0.2.1"), "allow"),
        ("through two", via("10.0.0.1", "198.51.100.1, 192.0.2.1, 10.0.0.2,10.0.0.1"), "allow"),
        ("claimed by the caller", via("10.0.0.1", "192.0.2.1, 198.51.100.1"), "caller_not_allowed"),
        ("from an unlisted peer", via("198.51.100.1", "192.0.2.1"), "caller_not_allowed"),
        ("a proxy that names nobody", call.clone().address("10.0.0.1"), "caller_not_allowed"),
        ("one that only Envoy names", via("10.0.0.1", "10.0.0.1"), "caller_not_allowed"),
        ("a proxy that does not know", via("10.0.0.1", "192.0.2.1, unknown, 10.0.0.1"), "caller_not_allowed"),
        ("a caller among the proxies", via("10.0.0.1", "10.0.0.2"), "allow"),
    ]);
    let unlisted = Rig::new("forward_auth.trusted_proxies = ['198.51.100.1']", "");
    assert_eq!(unlisted.outcome(&via("198.51.100.1", "192.0.2.1")), "caller_not_allowed");
}

#[test]
fn what_envoy_appends_for_a_proxy_on_loopback_is_never_the_caller() {
    let rig = Rig::new("envoy_trusted_proxies = ['127.0.0.1', '::1', '10.9.9.9']", "");
    let via = |range, peer, hops: &str| held_to(json!([range])).address(peer).forwarded_for(hops);
    let (partner, refused) = ("203.0.113.0/24", "caller_not_allowed");
    let machine = if_addrs::get_if_addrs().unwrap().into_iter().map(|interface| interface.ip().to_string());
    let envoys: Vec<_> = machine.chain(["10.9.9.9".to_owned()]).collect();
    for peer in ["127.0.0.1", "::1", "::ffff:127.0.0.1"] {
        for envoy in envoys.iter().map(String::as_str) {
            rig.expect([
                ("the forwarded address", via(partner, peer, &format!("203.0.113.7,{envoy}")), "allow"),
                ("one that the caller claims", via(partner, peer, &format!("203.0.113.7, 8::8,{envoy}")), refused),
                ("Envoy's own", via(envoy, peer, &format!("203.0.113.7,{envoy}")), refused),
                ("a proxy that names nobody", via(envoy, peer, envoy), refused),
                ("a caller on the machine", via("127.0.0.1", peer, &format!("127.0.0.1,{envoy}")), "allow"),
            ]);
        }
        rig.expect([
            ("Envoy appends nothing", via(partner, peer, "203.0.113.7"), "allow"),
            ("and the caller claims an address", via(partner, peer, "203.0.113.7, 198.51.100.1"), refused),
            ("an unlisted Envoy elsewhere", via("198.51.100.0/24", peer, "203.0.113.7,198.51.100.1"), refused),
        ]);
    }
}

#[test]
fn a_partners_certificate_counts_only_as_what_its_token_is_bound_to() {
    let rig = Rig::with_routes("{path = '/'}, {path = '/devices', allow = ['device']}");
    let (own, other) = (self_signed(), self_signed());
    let bound = bound_to(&own, json!({"sub": null}));
    assert_eq!(rig.headers(&bound.clone().certificate(&own)), "client-id=cli_1|tenant-id=wallet");
    rig.expect([
        ("a user's token", bound_to(&own, json!({})).certificate(&own), "allow"),
        ("without it", bound.clone(), "certificate_mismatch"),
        ("another partner with its own", bound_to(&other, json!({})).certificate(&other), "allow"),
        ("with that partner's", bound.clone().certificate(&other), "certificate_mismatch"),
        ("with a device's", bound.clone().certificate(&CA.issue("wallet", "pos/d")), "certificate_mismatch"),
        ("with one that cannot be read", bound.clone().certificate_text("-"), "untrusted_certificate"),
        ("the certificate alone", get("/").certificate(&own), "untrusted_certificate"),
        ("beside an unbound token", bearing(&user(json!({}))).certificate(&own), "untrusted_certificate"),
        ("beside a device's token", bearing(&device_token(&own)).certificate(&own), "untrusted_certificate"),
        ("an expired token", bound_to(&own, json!({"exp": 1})).certificate(&own), "expired"),
        ("on a route for devices", bound.path("/devices").certificate(&own), "caller_not_allowed"),
    ]);
}

#[test]
fn a_partners_certificate_that_names_a_device_is_no_device() {
    let lookalike = Ca::new().issue("wallet", "scanner/dev_1/user/usr_9");
    let call = bound_to(&lookalike, json!({"sub": null})).certificate(&lookalike);
    assert_eq!(Rig::new("", "").headers(&call), "client-id=cli_1|tenant-id=wallet");
}

#[test]
fn binding_a_token_to_a_devices_certificate_spares_it_no_check() {
    let (mut rig, pos, foreign) = (Rig::new("", ""), CA.issue("wallet", "pos/dev_1"), CA.issue("transit", "pos/dev_2"));
    let call = bound_to(&pos, json!({"exp": (*NOW + HOUR * 9).seconds()})).certificate(&pos);
    assert!(rig.headers(&call).contains("device-id=dev_1"));
    assert_eq!(rig.outcome(&bound_to(&foreign, json!({})).certificate(&foreign)), "wrong_tenant");
    rig.now = *NOW + HOUR * 2;
    assert_eq!(rig.outcome(&call), "expired");
    rig.now = *NOW;
    rig.revoke(revocation(Subject::Device, "dev_1", *NOW, true));
    assert_eq!(rig.outcome(&call), "revoked");
}
