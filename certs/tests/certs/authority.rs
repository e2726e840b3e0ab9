//! Loading a CA, and what it signs.

use gatepass_certs::{Authority, AuthorityError, Certificate, DeviceIdentity, RevokedCertificate, certs_only, crl_pem};
use rustls_pki_types::{CertificateDer, ServerName};
use x509_cert::der::{Decode, Encode};
use x509_parser::{parse_x509_certificate, parse_x509_crl};

use crate::{Ca, DAY, DOMAIN, POS, new_key, now};

#[test]
fn a_stored_ca_loads_only_with_its_own_key() {
    let ca = Ca::new();
    let (certificate, key) = (ca.intermediate.certificate().pem(), ca.intermediate.key_pem());
    assert!(matches!(Authority::from_pem(&certificate, &ca.root.key_pem()), Err(AuthorityError::KeyMismatch)));
    let leaf = ca.issue(&new_key(), DAY).pem();
    assert!(matches!(Authority::from_pem(&leaf, &key), Err(AuthorityError::NotAnAuthority)));
    assert!(matches!(Authority::from_pem("hello", &key), Err(AuthorityError::NotACertificate)));

    let loaded = Ca { intermediate: Authority::from_pem(&certificate.replace('\n', "\r\n"), &key).unwrap(), ..ca };
    assert!(loaded.verifier().verify(&loaded.issue(&new_key(), DAY), now()).is_ok());
}

#[test]
fn a_ca_signs_nothing_past_its_own_end() {
    let (ca, identity) = (Ca::new(), DeviceIdentity::from_uri(POS, DOMAIN).unwrap());
    assert_eq!(ca.issue(&new_key(), DAY * 365).not_after(), now() + DAY * 100);
    let late = ca.intermediate.issue_device(&new_key(), &identity, DOMAIN, now() + DAY * 100, DAY);
    assert!(matches!(late, Err(AuthorityError::Expired)));
}

#[test]
fn a_server_certificate_serves_its_names_and_is_no_device() {
    let ca = Ca::new();
    let server = ca.intermediate.issue_server(&["localhost".into(), "127.0.0.1".into()], now(), DAY).unwrap();
    let chain = Certificate::all_from_pem(server.chain.as_bytes()).unwrap();
    assert_eq!(&chain[1], ca.intermediate.certificate());
    let der = CertificateDer::from(chain[0].der());
    let leaf = webpki::EndEntityCert::try_from(&der).unwrap();
    let serves = |name| leaf.verify_is_valid_for_subject_name(&ServerName::try_from(name).unwrap()).is_ok();
    assert_eq!(["localhost", "127.0.0.1", "example.com"].map(serves), [true, true, false]);
    assert!(ca.verifier().verify(&chain[0], now()).is_err());
}

#[test]
fn a_crl_is_signed_by_its_ca_and_lists_the_serial() {
    let ca = Ca::new();
    let leaf = ca.issue(&new_key(), DAY);
    let revoked = [RevokedCertificate { serial: leaf.serial().into(), at: now(), on_hold: true }];
    let der = pem::parse(crl_pem(&ca.intermediate.crl(&revoked, now(), DAY).unwrap())).unwrap().into_contents();
    let (_, crl) = parse_x509_crl(&der).unwrap();
    let signed_by = |ca: &Authority| {
        crl.verify_signature(parse_x509_certificate(ca.certificate().der()).unwrap().1.public_key()).is_ok()
    };
    assert_eq!([&ca.intermediate, &ca.root].map(signed_by), [true, false]);
    let serials: Vec<_> = crl.iter_revoked_certificates().map(|entry| entry.raw_serial()).collect();
    assert_eq!(serials, [parse_x509_certificate(leaf.der()).unwrap().1.raw_serial()]);
}

#[test]
fn a_certs_only_message_holds_each_certificate() {
    let ca = Ca::new();
    let chain = [ca.intermediate.certificate(), ca.root.certificate()];
    let message = cms::content_info::ContentInfo::from_der(&certs_only(chain).unwrap()).unwrap();
    let held = message.content.decode_as::<cms::signed_data::SignedData>().unwrap().certificates.unwrap();
    let held: Vec<_> = held.0.iter().map(|choice| choice.to_der().unwrap()).collect();
    assert!(held.len() == 2 && chain.iter().all(|certificate| held.iter().any(|der| der == certificate.der())));
}
