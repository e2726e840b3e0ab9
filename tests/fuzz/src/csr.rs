use std::sync::LazyLock;
use std::time::Duration;

use base64::Engine as _;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use gatepass_certs::{Authority, DeviceIdentity, DeviceVerifier, RequestedKey};
use gatepass_tokens::feed::DeviceTrust;

use crate::rig::{DOMAIN, now};

const LIFE: Duration = Duration::from_secs(3600);

static CA: LazyLock<(Authority, DeviceVerifier)> = LazyLock::new(|| {
    let root = Authority::root("Root", now(), LIFE * 2).unwrap();
    let roots = vec![root.certificate().pem()];
    let trust = DeviceTrust { trust_domain: DOMAIN.into(), roots, intermediates: Vec::new() };
    (root, DeviceVerifier::new(&trust).unwrap())
});

/// Tries the input as the text that a device sends, and as the DER inside that text.
pub fn csr(input: &[u8]) -> bool {
    let base64 = STANDARD.encode(input);
    let from_der = RequestedKey::from_csr(&base64);
    let fingerprint = |text: &str| RequestedKey::from_csr(text).ok().map(|key| key.fingerprint());
    let label = "NEW CERTIFICATE REQUEST-----";
    let pem = format!("\u{feff}-----BEGIN {label}\r\n{base64}\r\n-----END {label}\r\n");
    for spelling in [STANDARD.encode(&pem), pem, URL_SAFE_NO_PAD.encode(input)] {
        assert_eq!(fingerprint(&spelling), from_der.as_ref().ok().map(RequestedKey::fingerprint));
    }

    let keys = [RequestedKey::from_csr(&String::from_utf8_lossy(input)), from_der];
    keys.iter().flatten().for_each(gets_only_what_we_chose);
    keys.iter().any(Result::is_ok)
}

/// Whatever the request asked for, its key can be certified, and then names the device that the issuer chose.
fn gets_only_what_we_chose(key: &RequestedKey) {
    let (authority, verifier) = &*CA;
    let identity = DeviceIdentity::from_uri(&format!("spiffe://{DOMAIN}/tenant/wallet/device/pos/dev_1"), DOMAIN);
    let identity = identity.unwrap();
    let certificate = authority.issue_device(key, &identity, DOMAIN, now(), LIFE).unwrap();
    assert_eq!(certificate.key_fingerprint().unwrap(), key.fingerprint());
    assert_eq!(verifier.verify(&certificate, now()).unwrap().identity, identity);
}
