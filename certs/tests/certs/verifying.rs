//! The chain, dates, usage and identity of a device's certificate.

use std::time::Duration;

use gatepass_certs::{Authority, Certificate, DeviceIdentity, DeviceVerifier, VerifyError, is_trust_domain};
use gatepass_tokens::feed::DeviceTrust;
use rcgen::{BasicConstraints, CertificateParams, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, SanType};

use crate::{Ca, DAY, DOMAIN, POS, new_key, now};

fn uri(text: &str) -> SanType {
    SanType::URI(text.try_into().unwrap())
}

fn device_params() -> CertificateParams {
    let mut params = CertificateParams::default();
    params.subject_alt_names = vec![uri(POS)];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
    params
}

/// A certificate that our own code would never issue.
fn crafted(params: &CertificateParams, signer: &Certificate, key: &str) -> Certificate {
    let issuer = Issuer::from_ca_cert_pem(&signer.pem(), KeyPair::from_pem(key).unwrap()).unwrap();
    Certificate::from_der(params.signed_by(&KeyPair::generate().unwrap(), &issuer).unwrap().der()).unwrap()
}

#[test]
fn a_certificate_is_good_from_an_hour_before_it_was_made_until_it_ends() {
    let (ca, second, hour) = (Ca::new(), Duration::from_secs(1), Duration::from_secs(3600));
    let leaf = ca.issue(&new_key(), DAY);
    let cases = [
        (now() - hour - second, Err(VerifyError::NotYetValid)),
        (now() - hour, Ok(POS.to_owned())),
        (now() + DAY - second, Ok(POS.to_owned())),
        (now() + DAY, Err(VerifyError::Expired)),
        (now() + DAY * 5000, Err(VerifyError::Expired)),
    ];
    for (time, wanted) in cases {
        assert_eq!(ca.verifier().verify(&leaf, time).map(|device| device.identity.uri(DOMAIN)), wanted, "{time}");
    }
    assert_eq!(Ca::new().verifier().verify(&leaf, now() + DAY * 2).err(), Some(VerifyError::Untrusted));
}

#[test]
fn a_certificate_is_good_no_longer_than_any_ca_above_it() {
    let ca = Ca::new();
    for (signer, life) in [(&ca.intermediate, DAY * 100), (&ca.root, DAY * 1000)] {
        let leaf = crafted(&device_params(), signer.certificate(), &signer.key_pem());
        assert_eq!(ca.verifier().verify(&leaf, now()).unwrap().validity.until, now() + life);
        assert!(ca.verifier().verify(&leaf, now() + life + DAY).is_err());
    }
}

#[test]
fn the_chain_must_lead_to_a_trusted_root() {
    let (ca, other) = (Ca::new(), Ca::new());
    let leaf = ca.issue(&new_key(), DAY);
    let both = [other.trust().roots, ca.trust().roots].concat();
    let cases = [
        ("the second of two roots", DeviceTrust { roots: both, ..ca.trust() }, None),
        ("another root", DeviceTrust { roots: other.trust().roots, ..ca.trust() }, Some(VerifyError::Untrusted)),
        ("no intermediate", DeviceTrust { intermediates: vec![], ..ca.trust() }, Some(VerifyError::Untrusted)),
        ("nothing", DeviceTrust::default(), Some(VerifyError::Untrusted)),
    ];
    for (name, trust, wanted) in cases {
        assert_eq!(DeviceVerifier::new(&trust).unwrap().verify(&leaf, now()).err(), wanted, "{name}");
    }
    assert!(DeviceVerifier::new(&DeviceTrust { roots: vec!["hello".into()], ..ca.trust() }).is_err());
}

#[test]
fn neither_a_device_nor_a_third_level_of_ca_can_issue() {
    let (ca, key) = (Ca::new(), gatepass_certs::DeviceKey::generate().unwrap());
    let device = ca.issue(&gatepass_certs::RequestedKey::from_csr(&key.csr().unwrap()).unwrap(), DAY);
    let third: Authority = ca.intermediate.intermediate("Third", now(), DAY).unwrap();
    for (signer, key) in [(&device, key.to_pem()), (third.certificate(), third.key_pem())] {
        let mut trust = ca.trust();
        trust.intermediates.push(signer.pem());
        let verdict = DeviceVerifier::new(&trust).unwrap().verify(&crafted(&device_params(), signer, &key), now());
        assert_eq!(verdict.err(), Some(VerifyError::Untrusted));
    }
}

#[test]
fn a_certificate_of_our_ca_still_needs_client_usage_and_one_identity() {
    type Change = fn(&mut CertificateParams);
    let cases: [(&str, Change, _); 8] = [
        ("unchanged", |_| {}, None),
        ("no usage", |leaf| leaf.extended_key_usages.clear(), Some(VerifyError::WrongUsage)),
        (
            "a server",
            |leaf| leaf.extended_key_usages[0] = ExtendedKeyUsagePurpose::ServerAuth,
            Some(VerifyError::WrongUsage),
        ),
        ("any usage", |leaf| leaf.extended_key_usages[0] = ExtendedKeyUsagePurpose::Any, Some(VerifyError::WrongUsage)),
        ("a CA", |leaf| leaf.is_ca = IsCa::Ca(BasicConstraints::Unconstrained), Some(VerifyError::Untrusted)),
        ("no name", |leaf| leaf.subject_alt_names.clear(), Some(VerifyError::NoIdentity)),
        ("two names", |leaf| leaf.subject_alt_names.push(uri(POS)), Some(VerifyError::NoIdentity)),
        (
            "a workload",
            |leaf| leaf.subject_alt_names[0] = uri("spiffe://gatepass.test/a"),
            Some(VerifyError::NoIdentity),
        ),
    ];
    let ca = Ca::new();
    for (name, change, wanted) in cases {
        let mut params = device_params();
        change(&mut params);
        let leaf = crafted(&params, ca.intermediate.certificate(), &ca.intermediate.key_pem());
        assert_eq!(ca.verifier().verify(&leaf, now()).err(), wanted, "{name}");
    }
}

#[test]
fn an_identity_has_exactly_one_spelling() {
    let cases = [
        ("gatepass.test/tenant/wallet/device/gate/d", true),
        ("gatepass.test/tenant/wallet/device/scanner/d/user/u", true),
        ("gatepass.test/tenant/wallet/device/scanner/d", false),
        ("gatepass.test/tenant/wallet/device/pos/d/user/u", false),
        ("gatepass.test/tenant/wallet/device/POS/d", false),
        ("gatepass.test/tenant/wallet/device/pos/d/", false),
        ("gatepass.test/tenant/wallet/device/pos/d?x", false),
        ("gatepass.test/tenant/wallet/device/pos/..", false),
        ("gatepass.test/tenant//device/pos/d", false),
        ("gatepass.test.example/tenant/wallet/device/pos/d", false),
    ];
    for (rest, valid) in cases {
        let uri = format!("spiffe://{rest}");
        assert_eq!(DeviceIdentity::from_uri(&uri, DOMAIN).map(|who| who.uri(DOMAIN)), valid.then_some(uri), "{rest}");
    }
    assert_eq!([DOMAIN, "", "Upper.test", "a/b", "a:1"].map(is_trust_domain), [true, false, false, false, false]);
}
