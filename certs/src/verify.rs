//! Deciding whether a certificate is that of a paired device.

use gatepass_tokens::feed::DeviceTrust;
use gatepass_tokens::{Timestamp, Validity};
use rustls_pki_types::{CertificateDer, TrustAnchor, UnixTime};
use webpki::{ALL_VERIFICATION_ALGS, EndEntityCert, KeyUsage};
use x509_parser::extensions::GeneralName;

use crate::authority::parse;
use crate::{AuthorityError, Certificate, DeviceIdentity};

/// Checks the chain, dates, client usage and identity of device certificates.
#[derive(Debug, Default)]
pub struct DeviceVerifier {
    trust_domain: String,
    roots: Vec<(TrustAnchor<'static>, Timestamp)>,
    intermediates: Vec<CertificateDer<'static>>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VerifiedDevice {
    pub identity: DeviceIdentity,
    /// The span in which every certificate of the chain is good.
    pub validity: Validity,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum VerifyError {
    #[error("the certificate was not issued by a trusted CA")]
    Untrusted,
    #[error("the certificate is not meant for client authentication")]
    WrongUsage,
    #[error("the certificate does not name exactly one device of this trust domain")]
    NoIdentity,
    #[error("the certificate has expired")]
    Expired,
    #[error("the certificate is not valid yet")]
    NotYetValid,
}

impl DeviceVerifier {
    pub fn new(trust: &DeviceTrust) -> Result<Self, AuthorityError> {
        let root = |pem: &String| {
            let root = Certificate::from_pem(pem.as_bytes())?;
            let anchor = webpki::anchor_from_trusted_cert(&root.der).map_err(|_| AuthorityError::NotACertificate)?;
            Ok((anchor.to_owned(), root.not_after()))
        };
        let intermediate = |pem: &String| Ok(Certificate::from_pem(pem.as_bytes())?.der);
        Ok(Self {
            trust_domain: trust.trust_domain.clone(),
            roots: trust.roots.iter().map(root).collect::<Result<_, AuthorityError>>()?,
            intermediates: trust.intermediates.iter().map(intermediate).collect::<Result<_, AuthorityError>>()?,
        })
    }

    pub fn verify(&self, leaf: &Certificate, now: Timestamp) -> Result<VerifiedDevice, VerifyError> {
        let device = self.verify_ignoring_dates(leaf, now)?;
        if now >= device.validity.until {
            Err(VerifyError::Expired)
        } else if now < device.validity.from {
            Err(VerifyError::NotYetValid)
        } else {
            Ok(device)
        }
    }

    /// Checks the chain as of the moment nearest `now` at which the leaf is good, and leaves the dates to the caller.
    /// So a stranger's expired certificate is called untrusted, and only one of ours is called expired.
    pub fn verify_ignoring_dates(&self, leaf: &Certificate, now: Timestamp) -> Result<VerifiedDevice, VerifyError> {
        let at = now.max(leaf.not_before()).min(leaf.not_after());
        let at = UnixTime::since_unix_epoch(at.since(Timestamp::EPOCH));
        let entity = EndEntityCert::try_from(&leaf.der).map_err(|_| VerifyError::Untrusted)?;
        let mut validity = None;
        for (anchor, root_ends) in &self.roots {
            let (anchors, usage) = (std::slice::from_ref(anchor), KeyUsage::client_auth());
            match entity.verify_for_usage(ALL_VERIFICATION_ALGS, anchors, &self.intermediates, at, usage, None, None) {
                Ok(path) => {
                    let mut span = Validity { from: leaf.not_before(), until: leaf.not_after().min(*root_ends) };
                    for link in path.intermediate_certificates() {
                        let link = Certificate::from_der(&link.der()).map_err(|_| VerifyError::Untrusted)?;
                        span.from = span.from.max(link.not_before());
                        span.until = span.until.min(link.not_after());
                    }
                    validity = Some(span);
                    break;
                }
                Err(webpki::Error::RequiredEkuNotFoundContext(_)) => return Err(VerifyError::WrongUsage),
                Err(_) => {}
            }
        }
        let validity = validity.ok_or(VerifyError::Untrusted)?;
        Ok(VerifiedDevice { identity: self.identity(leaf)?, validity })
    }

    fn identity(&self, leaf: &Certificate) -> Result<DeviceIdentity, VerifyError> {
        let parsed = parse(leaf.der()).map_err(|_| VerifyError::Untrusted)?;
        // webpki lets a certificate without the extension serve any purpose.
        if !matches!(parsed.extended_key_usage(), Ok(Some(usage)) if usage.value.client_auth) {
            return Err(VerifyError::WrongUsage);
        }
        let names = parsed.subject_alternative_name().ok().flatten().ok_or(VerifyError::NoIdentity)?;
        let mut uris = names.value.general_names.iter().filter_map(|name| match name {
            GeneralName::URI(uri) => Some(*uri),
            _ => None,
        });
        match (uris.next(), uris.next()) {
            (Some(uri), None) => DeviceIdentity::from_uri(uri, &self.trust_domain).ok_or(VerifyError::NoIdentity),
            _ => Err(VerifyError::NoIdentity),
        }
    }
}
