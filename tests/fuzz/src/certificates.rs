use std::sync::LazyLock;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use gatepass_certs::{Certificate, DeviceIdentity};
use gatepass_extauthz::Engine;

use crate::forwarded;
use crate::rig::{self, DOMAIN};

static ENGINE: LazyLock<Engine> = LazyLock::new(|| rig::engine(""));

/// The one good certificate of the rig's CA.
static DEVICE: LazyLock<Certificate> =
    LazyLock::new(|| Certificate::from_der(include_bytes!("../seeds/certificates/accept-der")).unwrap());

/// The same names and dates, from another CA.
static STRANGER: LazyLock<Certificate> =
    LazyLock::new(|| Certificate::from_der(include_bytes!("../seeds/certificates/refuse-stranger")).unwrap());

/// Tries the input as what a proxy forwards, as the DER inside that, as Envoy's header, and as a device's name.
pub fn certificates(input: &[u8]) -> bool {
    let as_der = passes(STANDARD.encode(input).as_bytes());
    assert!(as_der || input != DEVICE.der());
    assert!(!as_der || input == DEVICE.der() || input.windows(10).any(|word| word == b"-----BEGIN"));

    // The module must hand the engine the connection's certificate, and no other that the header holds.
    let mut forwarded_own = false;
    if let Some(encoded) = forwarded::last_certificate(input) {
        forwarded_own = forwarded::has_digest(encoded, DEVICE.fingerprint().as_bytes());
        assert!(!forwarded_own || encoded.len() > 16 * 1024 || passes(encoded.as_bytes()));
        assert!(!forwarded::has_digest(encoded, STRANGER.fingerprint().as_bytes()) || !passes(encoded.as_bytes()));
    }

    let uri = String::from_utf8_lossy(input);
    let identity = DeviceIdentity::from_uri(&uri, DOMAIN);
    assert!(identity.as_ref().is_none_or(|identity| identity.uri(DOMAIN) == uri), "a device has two names");

    passes(input) || as_der || forwarded_own || identity.is_some()
}

fn passes(certificate: &[u8]) -> bool {
    let mut request = rig::get(b"/", None);
    request.certificate = Some(certificate);
    let outcome = rig::decide(&ENGINE, &request);
    match &outcome {
        Ok(headers) => assert!(headers.values().eq(["dev_1", "pos", "wallet"]), "{headers:?}"),
        Err(reason) => assert!(matches!(*reason, "untrusted_certificate" | "missing_credentials"), "{reason}"),
    }
    outcome.is_ok()
}
