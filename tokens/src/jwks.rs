//! Public keys (RFC 7517), parsed once and ready to verify.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::signature::{self, ParsedPublicKey, RsaPublicKeyComponents, VerificationAlgorithm};
use base64::Engine as _;
use jsonwebtoken::DecodingKey;
use serde::{Deserialize, Serialize};

use crate::jws::BASE64URL;
use crate::{Algorithm, Jws, TokenError};

/// The most usable keys that are taken from one document.
const MAX_KEYS: usize = 1000;
/// The most signatures that one token can make us check.
const MAX_TRIES: usize = 16;

#[derive(Debug, Default)]
pub struct KeySet {
    keys: Vec<PublicKey>,
    skipped: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("not a JWKS document: {0}")]
pub struct InvalidKeySet(serde_json::Error);

impl KeySet {
    /// Reads a JWKS document. Keys that cannot verify a token are skipped, and the rest load.
    pub fn from_json(json: &[u8]) -> Result<Self, InvalidKeySet> {
        #[derive(Deserialize)]
        struct Document {
            keys: Vec<serde_json::Value>,
        }

        let json = json.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(json);
        let document: Document = serde_json::from_slice(json).map_err(InvalidKeySet)?;
        let mut set = Self::default();
        for (index, key) in document.keys.into_iter().enumerate() {
            match serde_json::from_value(key) {
                Ok(jwk) => set.add(jwk),
                Err(error) => set.skipped.push(format!("key {}: {error}", index + 1)),
            }
        }
        Ok(set)
    }

    pub fn new(jwks: impl IntoIterator<Item = Jwk>) -> Self {
        let mut set = Self::default();
        jwks.into_iter().for_each(|jwk| set.add(jwk));
        set
    }

    fn add(&mut self, jwk: Jwk) {
        match if self.keys.len() < MAX_KEYS { verifiers(&jwk) } else { Err("the set has more than 1,000 keys") } {
            Ok((key, verifiers)) => self.keys.push(PublicKey { jwk, key, verifiers }),
            Err(why) => self.skipped.push(format!("key {:?}: {why}", jwk.kid.as_deref().unwrap_or("without kid"))),
        }
    }

    pub fn jwks(&self) -> impl ExactSizeIterator<Item = &Jwk> {
        self.keys.iter().map(|key| &key.jwk)
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// Why each skipped key was skipped.
    pub fn skipped(&self) -> &[String] {
        &self.skipped
    }

    /// Returns the key that signed the token. The key decides which algorithms fit, never the token.
    pub fn verify(&self, jws: &Jws<'_>) -> Result<&PublicKey, TokenError> {
        self.find_signer(jws, |key, algorithm, parsed| match algorithm.in_library() {
            Some(algorithm) => {
                jsonwebtoken::crypto::verify(jws.encoded_signature, jws.signed, &key.key, algorithm).unwrap_or(false)
            }
            // jsonwebtoken has no ES512.
            None => parsed.verify_sig(jws.signed, &jws.signature).is_ok(),
        })
    }

    /// The same as [`verify`](Self::verify), for a request that is waiting at the gateway.
    ///
    /// jsonwebtoken parses the key for each signature. Not doing so saves a gateway that meets new tokens more than 3%
    /// of its CPU (`bench/benches/libraries.rs`).
    pub fn verify_preparsed(&self, jws: &Jws<'_>) -> Result<&PublicKey, TokenError> {
        self.find_signer(jws, |_, _, parsed| parsed.verify_sig(jws.signed, &jws.signature).is_ok())
    }

    fn find_signer(
        &self,
        jws: &Jws<'_>,
        signed_by: impl Fn(&PublicKey, Algorithm, &ParsedPublicKey) -> bool,
    ) -> Result<&PublicKey, TokenError> {
        let algorithm = jws.algorithm().ok_or(TokenError::UnsupportedAlgorithm)?;
        let named = jws.kid().is_some() && self.keys.iter().any(|key| key.kid() == jws.kid());
        let candidates = self.keys.iter().filter(|key| match jws.kid() {
            Some(_) if named => key.kid() == jws.kid(),
            Some(_) => key.kid().is_none(),
            None => true,
        });
        let mut fitting = candidates.filter_map(|key| Some((key, key.verifier(algorithm)?))).take(MAX_TRIES);
        match fitting.find(|(key, parsed)| signed_by(key, algorithm, parsed)) {
            Some((key, _)) => Ok(key),
            None if named || jws.kid().is_none() => Err(TokenError::BadSignature),
            None => Err(TokenError::UnknownKey),
        }
    }
}

#[derive(Debug)]
pub struct PublicKey {
    jwk: Jwk,
    key: DecodingKey,
    /// The algorithms that fit the key.
    verifiers: Vec<(Algorithm, ParsedPublicKey)>,
}

impl PublicKey {
    pub fn kid(&self) -> Option<&str> {
        self.jwk.kid.as_deref()
    }

    /// The one issuer that the key signs for, where its set says so, as Entra's does. It may hold `{tenantid}`.
    pub fn issuer(&self) -> Option<&str> {
        self.jwk.issuer.as_ref()?.as_str()
    }

    fn verifier(&self, wanted: Algorithm) -> Option<&ParsedPublicKey> {
        self.verifiers.iter().find(|(algorithm, _)| *algorithm == wanted).map(|(_, verifier)| verifier)
    }
}

/// The public members of a JSON Web Key. Any others are dropped on reading.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Jwk {
    pub(crate) kty: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) kid: Option<String>,
    #[serde(rename = "use", skip_serializing_if = "Option::is_none")]
    pub(crate) usage: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) key_ops: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) alg: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) n: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) e: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) crv: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) x: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) y: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) issuer: Option<serde_json::Value>,
}

impl Jwk {
    /// The SHA-256 thumbprint of RFC 7638: the required members, in order of name, without white space.
    pub fn thumbprint(&self) -> String {
        let Self { kty, n, e, crv, x, y, .. } = self;
        let members = [("crv", crv.as_ref()), ("e", e.as_ref()), ("kty", Some(kty)), ("n", n.as_ref())];
        let members = members.into_iter().chain([("x", x.as_ref()), ("y", y.as_ref())]);
        let members: Vec<_> = members.filter_map(|(name, value)| Some(format!(r#""{name}":"{}""#, value?))).collect();
        BASE64URL.encode(digest(&SHA256, format!("{{{}}}", members.join(",")).as_bytes()))
    }
}

type Verifiers = Result<(DecodingKey, Vec<(Algorithm, ParsedPublicKey)>), &'static str>;

fn verifiers(jwk: &Jwk) -> Verifiers {
    let signs = jwk.usage.as_deref().is_none_or(|usage| matches!(usage, "sig" | "jwt-svid"));
    if !signs || jwk.key_ops.as_ref().is_some_and(|ops| !ops.iter().any(|op| op == "verify")) {
        return Err("it is not meant for signatures");
    }
    let (key, mut verifiers) = match (jwk.kty.as_str(), jwk.crv.as_deref()) {
        ("RSA", _) => rsa(jwk),
        ("EC", Some("P-256")) => curve(jwk, Algorithm::Es256, &signature::ECDSA_P256_SHA256_FIXED, 32),
        ("EC", Some("P-384")) => curve(jwk, Algorithm::Es384, &signature::ECDSA_P384_SHA384_FIXED, 48),
        ("EC", Some("P-521")) => curve(jwk, Algorithm::Es512, &signature::ECDSA_P521_SHA512_FIXED, 66),
        ("OKP", Some("Ed25519")) => parse(Algorithm::EdDsa, &signature::ED25519, &member(jwk.x.as_deref())?),
        _ => Err("its type or curve is not supported"),
    }?;
    if let Some(only) = &jwk.alg {
        verifiers.retain(|(algorithm, _)| Some(*algorithm) == Algorithm::named(only));
    }
    if verifiers.is_empty() { Err("its alg is not a signature algorithm that fits it") } else { Ok((key, verifiers)) }
}

fn rsa(jwk: &Jwk) -> Verifiers {
    let key = RsaPublicKeyComponents { n: number(jwk.n.as_deref())?, e: number(jwk.e.as_deref())? };
    let bits = key.n.len() * 8 - key.n.first().map_or(0, |top| top.leading_zeros() as usize);
    if !(2048..=8192).contains(&bits) {
        return Err("an RSA key needs 2048 to 8192 bits");
    }
    let schemes = [
        (Algorithm::Rs256, &signature::RSA_PKCS1_2048_8192_SHA256),
        (Algorithm::Rs384, &signature::RSA_PKCS1_2048_8192_SHA384),
        (Algorithm::Rs512, &signature::RSA_PKCS1_2048_8192_SHA512),
        (Algorithm::Ps256, &signature::RSA_PSS_2048_8192_SHA256),
        (Algorithm::Ps384, &signature::RSA_PSS_2048_8192_SHA384),
        (Algorithm::Ps512, &signature::RSA_PSS_2048_8192_SHA512),
    ];
    let parse = |(algorithm, scheme)| Ok((algorithm, key.to_parsed_public_key(scheme).map_err(|_| INVALID)?));
    let verifiers = schemes.into_iter().map(parse).collect::<Result<_, &str>>()?;
    Ok((DecodingKey::from_rsa_raw_components(&key.n, &key.e), verifiers))
}

fn curve(jwk: &Jwk, algorithm: Algorithm, scheme: &'static dyn VerificationAlgorithm, width: usize) -> Verifiers {
    let mut point = vec![0x04];
    for coordinate in [number(jwk.x.as_deref())?, number(jwk.y.as_deref())?] {
        point.resize(point.len() + width.checked_sub(coordinate.len()).ok_or(INVALID)?, 0);
        point.extend(coordinate);
    }
    parse(algorithm, scheme, &point)
}

fn parse(algorithm: Algorithm, scheme: &'static dyn VerificationAlgorithm, key: &[u8]) -> Verifiers {
    let parsed = ParsedPublicKey::new(scheme, key).map_err(|_| INVALID)?;
    let key = if algorithm == Algorithm::EdDsa { DecodingKey::from_ed_der(key) } else { DecodingKey::from_ec_der(key) };
    Ok((key, vec![(algorithm, parsed)]))
}

const INVALID: &str = "its members do not form a key";

/// Providers publish members with padding, and in either base64 alphabet.
fn member(text: Option<&str>) -> Result<Vec<u8>, &'static str> {
    let text = text.ok_or(INVALID)?.trim().trim_end_matches('=').replace('+', "-").replace('/', "_");
    BASE64URL.decode(text).map_err(|_| INVALID)
}

/// A big-endian number, without the leading zeros that some providers leave on.
fn number(text: Option<&str>) -> Result<Vec<u8>, &'static str> {
    Ok(member(text)?.into_iter().skip_while(|byte| *byte == 0).collect())
}
