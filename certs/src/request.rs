//! Certificate requests (PKCS#10): making one on the device, and taking one in at the issuer.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::signature::{self, UnparsedPublicKey, VerificationAlgorithm};
use base64::Engine as _;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use rcgen::{CertificateParams, DistinguishedName, DnType, KeyPair, PublicKeyData, SubjectPublicKeyInfo};
use x509_parser::certification_request::X509CertificationRequest;
use x509_parser::error::X509Error;
use x509_parser::oid_registry::{OID_SIG_ECDSA_WITH_SHA256, OID_SIG_ECDSA_WITH_SHA384, OID_SIG_ECDSA_WITH_SHA512};
use x509_parser::prelude::FromDer;
use x509_parser::public_key::PublicKey;

use crate::AuthorityError;

/// The public key of a request whose signature holds. Nothing else that a request asks for is ever granted.
#[derive(Clone, Debug)]
pub struct RequestedKey(pub(crate) SubjectPublicKeyInfo);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum RequestError {
    #[error("expected a PKCS#10 certificate request, as PEM or as base64 DER")]
    Malformed,
    #[error("this is a private key, which must stay on the device; send the certificate request")]
    PrivateKey,
    #[error("the RSA key has {0} bits, and 2048 to 8192 are needed")]
    RsaSize(usize),
    #[error("the key must be RSA, ECDSA (P-256, P-384 or P-521) or Ed25519")]
    UnsupportedKey,
    #[error("the request's signature algorithm is not supported; sign it with SHA-256")]
    UnsupportedSignature,
    #[error("the request's signature is wrong")]
    BadSignature,
}

impl RequestedKey {
    /// Reads PEM under either label, with any line ends and any text around it, or bare base64.
    pub fn from_csr(text: &str) -> Result<Self, RequestError> {
        if text.contains("PRIVATE KEY-----") {
            return Err(RequestError::PrivateKey);
        }
        let body = match text.split_once("CERTIFICATE REQUEST-----") {
            Some((_, rest)) => rest.split_once("-----END").ok_or(RequestError::Malformed)?.0,
            None => text,
        };
        let body: String = body.chars().filter(|c| !c.is_whitespace() && !matches!(c, '=' | '\u{feff}')).collect();
        let der = STANDARD_NO_PAD.decode(&body).or_else(|_| URL_SAFE_NO_PAD.decode(&body));
        let der = der.map_err(|_| RequestError::Malformed)?;
        match std::str::from_utf8(&der) {
            // A whole PEM file put through `base64`, as Kubernetes has it.
            Ok(pem) if pem.contains("-----BEGIN") => Self::from_csr(pem),
            _ => Self::from_der(&der),
        }
    }

    fn from_der(der: &[u8]) -> Result<Self, RequestError> {
        let (_, request) = X509CertificationRequest::from_der(der).map_err(|_| RequestError::Malformed)?;
        let key = &request.certification_request_info.subject_pki;
        if let Ok(PublicKey::RSA(rsa)) = key.parsed() {
            let modulus: Vec<u8> = rsa.modulus.iter().copied().skip_while(|byte| *byte == 0).collect();
            let bits = modulus.len() * 8 - modulus.first().map_or(0, |top| top.leading_zeros() as usize);
            if !(2048..=8192).contains(&bits) {
                return Err(RequestError::RsaSize(bits));
            }
        }
        let public = SubjectPublicKeyInfo::from_der(key.raw).map_err(|_| RequestError::UnsupportedKey)?;
        match request.verify_signature() {
            Ok(()) => Ok(Self(public)),
            Err(X509Error::SignatureUnsupportedAlgorithm) => verify_rare_ecdsa(&request).map(|()| Self(public)),
            Err(_) => Err(RequestError::BadSignature),
        }
    }

    /// The SHA-256 of the key's SubjectPublicKeyInfo, in base64url.
    pub fn fingerprint(&self) -> String {
        key_fingerprint(&self.0.subject_public_key_info())
    }
}

pub(crate) fn key_fingerprint(subject_public_key_info: &[u8]) -> String {
    URL_SAFE_NO_PAD.encode(digest(&SHA256, subject_public_key_info))
}

/// The pairs of curve and digest that x509-parser does not know: P-521, and SHA-512 on any curve.
fn verify_rare_ecdsa(request: &X509CertificationRequest<'_>) -> Result<(), RequestError> {
    let info = &request.certification_request_info;
    let point = &info.subject_pki.subject_public_key.data;
    let named = &request.signature_algorithm.algorithm;
    let scheme: &dyn VerificationAlgorithm = match point.len() {
        65 if *named == OID_SIG_ECDSA_WITH_SHA512 => &signature::ECDSA_P256_SHA512_ASN1,
        97 if *named == OID_SIG_ECDSA_WITH_SHA512 => &signature::ECDSA_P384_SHA512_ASN1,
        133 if *named == OID_SIG_ECDSA_WITH_SHA256 => &signature::ECDSA_P521_SHA256_ASN1,
        133 if *named == OID_SIG_ECDSA_WITH_SHA384 => &signature::ECDSA_P521_SHA384_ASN1,
        133 if *named == OID_SIG_ECDSA_WITH_SHA512 => &signature::ECDSA_P521_SHA512_ASN1,
        _ => return Err(RequestError::UnsupportedSignature),
    };
    let verified = UnparsedPublicKey::new(scheme, point).verify(info.raw, &request.signature_value.data);
    verified.map_err(|_| RequestError::BadSignature)
}

/// A device's private key.
pub struct DeviceKey(KeyPair);

impl DeviceKey {
    /// Makes a P-256 key.
    pub fn generate() -> Result<Self, AuthorityError> {
        Ok(Self(KeyPair::generate()?))
    }

    pub fn from_pem(pem: &str) -> Result<Self, AuthorityError> {
        Ok(Self(KeyPair::from_pem(pem)?))
    }

    pub fn to_pem(&self) -> String {
        self.0.serialize_pem()
    }

    /// As [`RequestedKey::fingerprint`] gives it.
    pub fn fingerprint(&self) -> String {
        key_fingerprint(&self.0.subject_public_key_info())
    }

    /// A certificate request for this key, as PEM.
    pub fn csr(&self) -> Result<String, AuthorityError> {
        let mut params = CertificateParams::default();
        params.distinguished_name = DistinguishedName::new();
        params.distinguished_name.push(DnType::CommonName, "device");
        Ok(params.serialize_request(&self.0)?.pem()?)
    }
}
