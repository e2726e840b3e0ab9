//! Private keys, parsed once and ready to sign.

use std::cell::RefCell;
use std::fmt;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING as P256, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RSA_PKCS1_SHA256, RsaKeyPair,
};
use base64::Engine as _;
use jsonwebtoken::EncodingKey;
use jsonwebtoken::crypto::JwtSigner;
use jsonwebtoken::crypto::aws_lc::DEFAULT_PROVIDER;
use serde::{Deserialize, Serialize};

use crate::jws::BASE64URL;
use crate::{Algorithm, Jwk, MAX_TOKEN_BYTES};

/// The kinds of key that the issuer can make.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum KeyKind {
    #[default]
    #[serde(rename = "RS256", alias = "rs256")]
    Rsa2048,
    #[serde(rename = "RS256-3072", alias = "rs256-3072")]
    Rsa3072,
    #[serde(rename = "ES256", alias = "es256")]
    P256,
    #[serde(rename = "EdDSA", alias = "eddsa")]
    Ed25519,
}

impl KeyKind {
    pub fn algorithm(self) -> Algorithm {
        match self {
            Self::Rsa2048 | Self::Rsa3072 => Algorithm::Rs256,
            Self::P256 => Algorithm::Es256,
            Self::Ed25519 => Algorithm::EdDsa,
        }
    }
}

pub struct SigningKey {
    pair: Pair,
    jwk: Jwk,
    kid: String,
}

enum Pair {
    Rsa(RsaKeyPair),
    P256(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("not a PKCS#8 key for RSA (2048 bits or more), P-256 or Ed25519")]
    Unsupported,
    #[error("the token would be {0} bytes long, and the limit is 16 KiB")]
    TokenTooLong(usize),
    #[error("the claims cannot be written as JSON: {0}")]
    Claims(#[from] serde_json::Error),
    #[error("the crypto library failed")]
    Crypto(#[from] Unspecified),
}

impl SigningKey {
    pub fn generate(kind: KeyKind) -> Result<Self, KeyError> {
        Ok(Self::new(match kind {
            KeyKind::Rsa2048 => Pair::Rsa(RsaKeyPair::generate(KeySize::Rsa2048)?),
            KeyKind::Rsa3072 => Pair::Rsa(RsaKeyPair::generate(KeySize::Rsa3072)?),
            KeyKind::P256 => Pair::P256(EcdsaKeyPair::generate(&P256)?),
            KeyKind::Ed25519 => Pair::Ed25519(Ed25519KeyPair::generate()?),
        }))
    }

    pub fn from_pkcs8(der: &[u8]) -> Result<Self, KeyError> {
        RsaKeyPair::from_pkcs8(der)
            .map(Pair::Rsa)
            .or_else(|_| EcdsaKeyPair::from_pkcs8(&P256, der).map(Pair::P256))
            .or_else(|_| Ed25519KeyPair::from_pkcs8(der).map(Pair::Ed25519))
            .map(Self::new)
            .map_err(|_| KeyError::Unsupported)
    }

    fn new(pair: Pair) -> Self {
        let member = |bytes: &[u8]| Some(BASE64URL.encode(bytes));
        let mut jwk = match &pair {
            Pair::Rsa(pair) => {
                let key = PublicKeyComponents::<Vec<u8>>::from(pair.public_key());
                Jwk { kty: "RSA".into(), n: member(&key.n), e: member(&key.e), ..Jwk::default() }
            }
            Pair::P256(pair) => {
                let (x, y) = pair.public_key().as_ref()[1..].split_at(32);
                Jwk { kty: "EC".into(), crv: Some("P-256".into()), x: member(x), y: member(y), ..Jwk::default() }
            }
            Pair::Ed25519(pair) => {
                let x = member(pair.public_key().as_ref());
                Jwk { kty: "OKP".into(), crv: Some("Ed25519".into()), x, ..Jwk::default() }
            }
        };
        let kid = jwk.thumbprint();
        jwk.kid = Some(kid.clone());
        jwk.usage = Some("sig".into());
        jwk.alg = Some(pair.algorithm().name().into());
        Self { pair, jwk, kid }
    }

    pub fn to_pkcs8(&self) -> Result<Vec<u8>, KeyError> {
        Ok(match &self.pair {
            Pair::Rsa(pair) => pair.as_der()?.as_ref().to_vec(),
            Pair::P256(pair) => pair.to_pkcs8v1()?.as_ref().to_vec(),
            Pair::Ed25519(pair) => pair.to_pkcs8v1()?.as_ref().to_vec(),
        })
    }

    /// The same key under another ID.
    pub fn named(mut self, kid: &str) -> Self {
        self.jwk.kid = Some(kid.to_owned());
        Self { kid: kid.to_owned(), ..self }
    }

    /// An RSA key of any other size than 3072 bits counts as [`KeyKind::Rsa2048`].
    pub fn kind(&self) -> KeyKind {
        match &self.pair {
            Pair::Rsa(pair) if pair.public_modulus_len() == 3072 / 8 => KeyKind::Rsa3072,
            Pair::Rsa(_) => KeyKind::Rsa2048,
            Pair::P256(_) => KeyKind::P256,
            Pair::Ed25519(_) => KeyKind::Ed25519,
        }
    }

    /// The RFC 7638 thumbprint, unless the key was [named](Self::named).
    pub fn kid(&self) -> &str {
        &self.kid
    }

    pub fn algorithm(&self) -> Algorithm {
        self.pair.algorithm()
    }

    pub fn jwk(&self) -> &Jwk {
        &self.jwk
    }

    /// Makes a compact JWS with the given `typ`.
    pub fn sign(&self, typ: &str, claims: &impl Serialize) -> Result<String, KeyError> {
        let header = serde_json::json!({ "alg": self.algorithm().name(), "kid": self.kid, "typ": typ });
        let mut token = BASE64URL.encode(serde_json::to_vec(&header)?);
        token.push('.');
        BASE64URL.encode_string(serde_json::to_vec(claims)?, &mut token);

        // `jsonwebtoken::encode` parses the key for each token, which costs the issuer more than 3% of its CPU
        // (`bench/benches/libraries.rs`). So its signers are kept, except that for RSA, which parses the key even then.
        let signature = match &self.pair {
            Pair::Rsa(pair) => {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), token.as_bytes(), &mut signature)?;
                signature
            }
            Pair::P256(_) => self.sign_with_library(EncodingKey::from_ec_der, token.as_bytes())?,
            Pair::Ed25519(_) => self.sign_with_library(EncodingKey::from_ed_der, token.as_bytes())?,
        };
        token.push('.');
        BASE64URL.encode_string(signature, &mut token);
        if token.len() > MAX_TOKEN_BYTES { Err(KeyError::TokenTooLong(token.len())) } else { Ok(token) }
    }

    fn sign_with_library(&self, read_pkcs8: fn(&[u8]) -> EncodingKey, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        // A signer cannot be shared between threads, so each keeps its latest for each algorithm.
        thread_local!(static SIGNERS: RefCell<Vec<(Jwk, Box<dyn JwtSigner>)>> = RefCell::default());

        SIGNERS.with_borrow_mut(|signers| {
            if signers.iter().all(|(jwk, _)| *jwk != self.jwk) {
                let algorithm = self.algorithm().in_library().ok_or(Unspecified)?;
                let key = read_pkcs8(&self.to_pkcs8()?);
                let signer = (DEFAULT_PROVIDER.signer_factory)(&algorithm, &key).map_err(|_| Unspecified)?;
                signers.retain(|(_, older)| older.algorithm() != algorithm);
                signers.push((self.jwk.clone(), signer));
            }
            let (_, signer) = signers.iter().find(|(jwk, _)| *jwk == self.jwk).ok_or(Unspecified)?;
            Ok(signer.try_sign(message).map_err(|_| Unspecified)?)
        })
    }
}

impl Pair {
    fn algorithm(&self) -> Algorithm {
        match self {
            Self::Rsa(_) => Algorithm::Rs256,
            Self::P256(_) => Algorithm::Es256,
            Self::Ed25519(_) => Algorithm::EdDsa,
        }
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigningKey").field("kid", &self.kid).finish_non_exhaustive()
    }
}
