//! What a CA publishes: its revocation list, and certificates in the form that EST wants.

use std::time::Duration;

use cms::content_info::ContentInfo;
use gatepass_tokens::Timestamp;
use rcgen::{CertificateRevocationListParams, KeyIdMethod, RevocationReason, RevokedCertParams, SerialNumber};
use x509_cert::der::{Decode, Encode};
use x509_parser::extensions::ParsedExtension;

use crate::authority::{BACKDATE, date, parse};
use crate::{Authority, AuthorityError, Certificate};

pub struct RevokedCertificate {
    /// In hexadecimal, as [`Certificate::serial`] gives it.
    pub serial: String,
    pub at: Timestamp,
    /// Suspended: a later list may leave it out again.
    pub on_hold: bool,
}

impl Authority {
    /// A signed revocation list, as DER. Its number is `now` in milliseconds.
    pub fn crl(
        &self,
        revoked: &[RevokedCertificate],
        now: Timestamp,
        life: Duration,
    ) -> Result<Vec<u8>, AuthorityError> {
        let entry = |certificate: &RevokedCertificate| {
            let serial = u128::from_str_radix(&certificate.serial, 16).map_err(|_| AuthorityError::NotACertificate)?;
            Ok(RevokedCertParams {
                serial_number: SerialNumber::from_slice(&serial.to_be_bytes()),
                revocation_time: date(certificate.at),
                reason_code: certificate.on_hold.then_some(RevocationReason::CertificateHold),
                invalidity_date: None,
            })
        };
        let own = parse(self.certificate().der())?;
        let key_id = own.extensions().iter().find_map(|extension| match extension.parsed_extension() {
            ParsedExtension::SubjectKeyIdentifier(id) => Some(KeyIdMethod::PreSpecified(id.0.to_vec())),
            _ => None,
        });
        let params = CertificateRevocationListParams {
            this_update: date(now - BACKDATE),
            next_update: date(now + life),
            crl_number: now.millis().unsigned_abs().into(),
            issuing_distribution_point: None,
            revoked_certs: revoked.iter().map(entry).collect::<Result<_, AuthorityError>>()?,
            key_identifier_method: key_id.unwrap_or(KeyIdMethod::Sha256),
        };
        Ok(params.signed_by(&self.issuer)?.der().to_vec())
    }
}

pub fn crl_pem(der: &[u8]) -> String {
    let config = pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF);
    pem::encode_config(&pem::Pem::new("X509 CRL", der), config)
}

/// A certs-only PKCS#7 message (RFC 7030 §4.1.3), as DER.
pub fn certs_only<'a>(certificates: impl IntoIterator<Item = &'a Certificate>) -> Result<Vec<u8>, AuthorityError> {
    let parsed = certificates.into_iter().map(|certificate| x509_cert::Certificate::from_der(certificate.der()));
    let message = parsed.collect::<Result<Vec<_>, _>>().and_then(ContentInfo::try_from);
    message.and_then(|message| message.to_der()).map_err(|_| AuthorityError::NotACertificate)
}
