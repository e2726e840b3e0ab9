//! Requests, authorities and verifying, through the crate's public API.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod authority;
mod requests;
mod verifying;

use std::io::Write as _;
use std::time::Duration;

use gatepass_certs::{Authority, Certificate, DeviceIdentity, DeviceKey, DeviceVerifier, RequestedKey};
use gatepass_tokens::Timestamp;
use gatepass_tokens::feed::DeviceTrust;

const DOMAIN: &str = "gatepass.test";
const POS: &str = "spiffe://gatepass.test/tenant/wallet/device/pos/dev_1";
const DAY: Duration = Duration::from_secs(86_400);

fn now() -> Timestamp {
    Timestamp::from_seconds(1_900_000_000)
}

#[expect(clippy::explicit_write, reason = "the harness hides what `eprintln!` writes in a test that passes")]
fn skipped(why: &str) {
    writeln!(std::io::stderr(), "skipped: {why}").unwrap();
}

fn new_key() -> RequestedKey {
    RequestedKey::from_csr(&DeviceKey::generate().unwrap().csr().unwrap()).unwrap()
}

/// A root for 1,000 days, and an intermediate for 100.
struct Ca {
    root: Authority,
    intermediate: Authority,
}

impl Ca {
    fn new() -> Self {
        let root = Authority::root("Root", now(), DAY * 1000).unwrap();
        Self { intermediate: root.intermediate("Devices", now(), DAY * 100).unwrap(), root }
    }

    fn issue(&self, key: &RequestedKey, life: Duration) -> Certificate {
        let identity = DeviceIdentity::from_uri(POS, DOMAIN).unwrap();
        self.intermediate.issue_device(key, &identity, DOMAIN, now(), life).unwrap()
    }

    fn trust(&self) -> DeviceTrust {
        DeviceTrust {
            trust_domain: DOMAIN.into(),
            roots: vec![self.root.certificate().pem()],
            intermediates: vec![self.intermediate.certificate().pem()],
        }
    }

    fn verifier(&self) -> DeviceVerifier {
        DeviceVerifier::new(&self.trust()).unwrap()
    }
}
