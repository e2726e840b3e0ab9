//! The certificate requests that devices send.

use std::path::Path;
use std::process::Command;

use base64::Engine as _;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use gatepass_certs::{DeviceKey, RequestError, RequestedKey};
use x509_parser::extensions::GeneralName;

use crate::{Ca, DAY, POS, now, skipped};

/// The request pairs, and only its key reaches the certificate.
fn assert_pairs(name: &str, text: &str) {
    let (ca, key) = (Ca::new(), RequestedKey::from_csr(text).unwrap_or_else(|error| panic!("{name}: {error}")));
    let certificate = ca.issue(&key, DAY);
    assert!(ca.verifier().verify(&certificate, now()).is_ok(), "{name}");
    assert_eq!(certificate.key_fingerprint().unwrap(), key.fingerprint(), "{name}");

    let (_, parsed) = x509_parser::parse_x509_certificate(certificate.der()).unwrap();
    assert_eq!((parsed.is_ca(), parsed.subject().to_string()), (false, "CN=dev_1".into()), "{name}");
    assert_eq!(parsed.subject_alternative_name().unwrap().unwrap().value.general_names, [GeneralName::URI(POS)]);
    let request = pem::parse(text).map_or_else(|_| STANDARD.decode(text).unwrap(), pem::Pem::into_contents);
    let issued = parsed.public_key().raw;
    assert!(request.windows(issued.len()).any(|part| part == issued), "{name}: the key was changed on the way");
}

#[test]
fn every_published_request_pairs() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data/csr");
    let Ok(files) = folder.read_dir() else { return skipped("../shared/data/csr is absent") };
    let paths: Vec<_> = files.map(|file| file.unwrap().path()).collect();
    assert!(!paths.is_empty());
    for path in paths {
        let (bytes, der) = (std::fs::read(&path).unwrap(), path.extension().unwrap() == "der");
        let text = if der { STANDARD.encode(bytes) } else { String::from_utf8(bytes).unwrap() };
        assert_pairs(&path.display().to_string(), &text);
    }
}

#[test]
fn a_request_is_read_in_every_form_that_tools_write() {
    let key = DeviceKey::generate().unwrap();
    let text = key.csr().unwrap();
    let der = pem::parse(&text).unwrap().into_contents();
    let cases = [
        ("CRLF", text.replace('\n', "\r\n")),
        ("the NEW label", text.replace("CERTIFICATE", "NEW CERTIFICATE")),
        ("one line", text.replace('\n', " ")),
        ("text around it", format!("\u{feff}Subject: CN=device\n{text}\nthanks")),
        ("bare base64", STANDARD.encode(&der)),
        ("bare base64url", URL_SAFE_NO_PAD.encode(&der)),
        ("PEM in base64", STANDARD.encode(&text)),
    ];
    let stored = DeviceKey::from_pem(&key.to_pem()).unwrap();
    for (name, text) in cases {
        assert_eq!(RequestedKey::from_csr(&text).map(|key| key.fingerprint()), Ok(stored.fingerprint()), "{name}");
    }
}

#[test]
fn what_is_no_signed_request_is_refused() {
    let key = DeviceKey::generate().unwrap();
    let text = key.csr().unwrap();
    let der = pem::parse(&text).unwrap().into_contents();
    let mut altered = der.clone();
    altered[der.windows(6).position(|word| word == b"device").unwrap()] = b'D';
    let cases = [
        ("empty", String::new(), RequestError::Malformed),
        ("prose", "pair me, please".into(), RequestError::Malformed),
        ("a certificate", Ca::new().root.certificate().pem(), RequestError::Malformed),
        ("no END line", text[..text.len() - 40].into(), RequestError::Malformed),
        ("the private key", key.to_pem(), RequestError::PrivateKey),
        ("the private key beside it", text + &key.to_pem(), RequestError::PrivateKey),
        ("altered", STANDARD.encode(altered), RequestError::BadSignature),
    ];
    for (name, text, wanted) in cases {
        assert_eq!(RequestedKey::from_csr(&text).err(), Some(wanted), "{name}");
    }
    for length in 0..der.len() {
        assert!(RequestedKey::from_csr(&STANDARD.encode(&der[..length])).is_err(), "cut at {length}");
    }
}

/// `None` where there is no `openssl`.
fn openssl_request(options: &str) -> Option<String> {
    let arguments = format!("req -new -nodes -keyout /dev/null -subj /CN=device -newkey {options}");
    let output = Command::new("openssl").args(arguments.split(' ')).output();
    let output = output.inspect_err(|_| skipped("openssl is absent")).ok()?;
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Some(String::from_utf8(output.stdout).unwrap())
}

#[test]
fn every_curve_pairs_with_every_digest_and_only_if_the_signature_holds() {
    for curve in ["P-256", "P-384", "P-521"] {
        for digest in ["sha256", "sha384", "sha512"] {
            let options = format!("ec -pkeyopt ec_paramgen_curve:{curve} -{digest}");
            let Some(text) = openssl_request(&options) else { return };
            assert_pairs(&options, &text);
            let mut der = pem::parse(&text).unwrap().into_contents();
            *der.last_mut().unwrap() ^= 1;
            assert_eq!(RequestedKey::from_csr(&STANDARD.encode(der)).err(), Some(RequestError::BadSignature));
        }
    }
}

#[test]
fn a_weak_or_unusual_key_is_refused_by_name() {
    let cases = [
        ("rsa:1024", "the RSA key has 1024 bits"),
        ("rsa:2040", "the RSA key has 2040 bits"),
        ("ec -pkeyopt ec_paramgen_curve:secp256k1", "the key must be RSA, ECDSA"),
        ("rsa:2048 -md5", "sign it with SHA-256"),
    ];
    for (options, wanted) in cases {
        let Some(text) = openssl_request(options) else { return };
        let error = RequestedKey::from_csr(&text).unwrap_err().to_string();
        assert!(error.contains(wanted), "{options}: {error}");
    }
}
