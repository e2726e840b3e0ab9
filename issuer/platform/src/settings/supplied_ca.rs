//! Trying out an operator's intermediate, so that one which cannot do its job fails at the start and not in the field.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use gatepass_certs::{Authority, Certificate, DeviceIdentity, DeviceKey, DeviceVerifier, RequestedKey};
use gatepass_tokens::feed::DeviceTrust;
use gatepass_tokens::{DeviceType, TenantId, Timestamp};
use rustls::RootCertStore;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::ServerCertVerifier;
use rustls::pki_types::{ServerName, UnixTime};

const LIFE: Duration = Duration::from_secs(60);

/// Shows that gateways would accept the devices that it signs, and that it can list the revoked ones.
pub(super) fn check_for_devices(root: &Certificate, intermediate: &Authority) -> anyhow::Result<()> {
    let (domain, now) = ("check.invalid", first_moment(root, intermediate));
    let device = DeviceIdentity {
        tenant_id: TenantId::system(),
        device_type: DeviceType::Pos,
        device_id: "check".parse()?,
        owner: None,
    };
    let key = RequestedKey::from_csr(&DeviceKey::generate()?.csr()?)?;
    let leaf = intermediate.issue_device(&key, &device, domain, now, LIFE)?;
    let trust = DeviceTrust {
        trust_domain: domain.into(),
        roots: vec![root.pem()],
        intermediates: vec![intermediate.certificate().pem()],
    };
    DeviceVerifier::new(&trust)?
        .verify(&leaf, now)
        .context("it must be signed by devices.root_certificate directly, and allow client authentication")?;
    intermediate.crl(&[], now, LIFE).map(drop).context("its key usage must have cRLSign")
}

/// Shows that devices would accept the certificate that it signs for the mTLS listener at `host`.
pub(super) fn check_for_server(root: &Certificate, intermediate: &Authority, host: &str) -> anyhow::Result<()> {
    let (host, now) = (host.trim_matches(['[', ']']), first_moment(root, intermediate));
    let leaf = Certificate::from_pem(intermediate.issue_server(&[host.to_owned()], now, LIFE)?.chain.as_bytes())?;
    let mut roots = RootCertStore::empty();
    roots.add(root.der().into())?;
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let verifier = WebPkiServerVerifier::builder_with_provider(roots.into(), provider).build()?;
    let (chain, time) =
        ([intermediate.certificate().der().into()], UnixTime::since_unix_epoch(now.since(Timestamp::EPOCH)));
    let verified = verifier.verify_server_cert(&leaf.der().into(), &chain, &ServerName::try_from(host)?, &[], time);
    verified.map(drop).with_context(|| format!("for listen.mtls it must allow server authentication as {host}"))
}

/// An intermediate that has expired is reported when it is asked to sign, so that users can still sign in.
fn first_moment(root: &Certificate, intermediate: &Authority) -> Timestamp {
    intermediate.certificate().not_before().max(root.not_before())
}
