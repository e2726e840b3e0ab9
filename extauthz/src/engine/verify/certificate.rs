//! Verifying a certificate that the cache does not hold. What the proxy made of it plays no part.

use std::sync::atomic::AtomicU64;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use gatepass_certs::{Certificate, VerifiedDevice, VerifyError};
use gatepass_tokens::feed::Subject;
use gatepass_tokens::{Timestamp, UserId};
use percent_encoding::percent_decode;

use crate::engine::Failure;
use crate::engine::credential::Credential;
use crate::model::{CallerKind, Field, Identity, Reason, Refusal, Trace};
use crate::trust::{Issuer, Trust};

const MAX_CERTIFICATE_BYTES: usize = 16 * 1024;

/// Checks the chain, usage and identity. The dates are checked on every request.
pub(super) fn verify(
    trust: &Trust,
    sent: &[u8],
    now: Timestamp,
    trace: &mut impl Trace,
) -> Result<Credential, Failure> {
    trace.step("certificate chain");
    let leaf = decode(sent).ok_or(Reason::UntrustedCertificate.because("the certificate cannot be read"))?;
    let mut refusal: Refusal = VerifyError::Untrusted.into();
    for (index, issuer) in trust.issuers.iter().enumerate().filter(|(_, issuer)| issuer.rules.is_gatepass()) {
        match issuer
            .devices
            .as_ref()
            .filter(|_| issuer.is_loaded())
            .map(|ca| ca.verifier.verify_ignoring_dates(&leaf, now))
        {
            None => refusal = trust.unavailable(),
            Some(Err(VerifyError::Untrusted)) => {}
            Some(Err(error)) => return Err(error.into()),
            Some(Ok(device)) => {
                let who = &device.identity;
                let credential = read(&leaf, &device, issuer, index)?;
                if !issuer.rules.speaks_for(who.tenant_id.as_str()) {
                    let refusal = Reason::WrongTenant.because("the certificate's issuer may not speak for its tenant");
                    return Err(Failure::RefuseSigned(refusal, Box::new(credential.identity)));
                }
                trace.passed(|| format!("the {} {} of the tenant {}", who.device_type, who.device_id, who.tenant_id));
                return Ok(credential);
            }
        }
    }
    Err(refusal.into())
}

pub(in crate::engine) fn decode(sent: &[u8]) -> Option<Certificate> {
    if sent.len() > MAX_CERTIFICATE_BYTES {
        return None;
    }
    let text: Vec<u8> = percent_decode(sent).collect();
    Certificate::from_pem(&text).ok().or_else(|| Certificate::from_der(&STANDARD.decode(text.trim_ascii()).ok()?).ok())
}

fn read(leaf: &Certificate, device: &VerifiedDevice, issuer: &Issuer, index: usize) -> Result<Credential, Refusal> {
    let who = &device.identity;
    let owner = who.owner.as_ref().map(UserId::as_str);
    let identity = Identity::build::<Refusal>(|field, out| {
        out.push_str(match field {
            Field::Tenant => who.tenant_id.as_str(),
            Field::User => owner.unwrap_or_default(),
            Field::Device => who.device_id.as_str(),
            Field::DeviceType => who.device_type.as_str(),
            _ => "",
        });
        Ok(())
    })?;
    let subjects = [
        (Subject::Tenant, Some(who.tenant_id.as_str())),
        (Subject::Device, Some(who.device_id.as_str())),
        (Subject::User, owner),
    ];
    Ok(Credential {
        kind: CallerKind::Device,
        identity,
        mapped: Box::default(),
        other_tenants: Box::default(),
        cross_tenant: false,
        addresses: None,
        for_routes: None,
        certificate_sha256: Some(Box::new(leaf.sha256())),
        validity: device.validity,
        stale_at: Timestamp::NEVER,
        issued_at: Timestamp::NEVER,
        subjects: issuer.revocations.keys(subjects),
        cleared: AtomicU64::new(0),
        issuer: index,
        generation: issuer.generation,
    })
}
