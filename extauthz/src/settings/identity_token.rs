//! The `[identity_token]` table: the key that signs `x-identity-token`, and those published beside it.

use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use aws_lc_rs::encoding::AsDer as _;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, RsaKeyPair};
use gatepass_settings::{Source, read_text};
use gatepass_tokens::{Jwk, SigningKey};
use rustls_pki_types::PrivateKeyDer;
use rustls_pki_types::pem::PemObject as _;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;

pub(crate) const IDENTITY_TOKEN_HEADER: &str = "x-identity-token";
const MAX_EXTRA_KEYS: usize = 10;

#[derive(Deserialize)]
pub(super) struct Entry {
    /// Usually given as `key_file`.
    key: Option<SecretString>,
    #[serde(default)]
    extra_key_files: Vec<PathBuf>,
    issuer: Option<String>,
}

pub(crate) struct IdentityTokenKeys {
    pub(crate) issuer: String,
    pub(crate) signing: SigningKey,
    /// The signing key first.
    pub(crate) published: Vec<Jwk>,
}

impl Entry {
    pub(super) fn check(self, source: &Source) -> anyhow::Result<IdentityTokenKeys> {
        let signing = parse(self.key.context("key_file is required")?.expose_secret()).context("key_file")?;
        ensure!(self.extra_key_files.len() <= MAX_EXTRA_KEYS, "at most {MAX_EXTRA_KEYS} extra_key_files are supported");
        let mut published = vec![signing.jwk().clone()];
        for path in self.extra_key_files.iter().map(|path| source.resolve(path)) {
            let read = || parse(&read_text(&path)?);
            let key = read().with_context(|| format!("extra_key_files: {}", path.display()))?;
            if !published.contains(key.jwk()) {
                published.push(key.jwk().clone());
            }
        }
        let issuer = self.issuer.as_deref().map_or("gatepass", str::trim).to_owned();
        ensure!(!issuer.is_empty(), "issuer is empty");
        Ok(IdentityTokenKeys { issuer, signing, published })
    }
}

/// Takes each of the three forms that OpenSSL writes.
fn parse(pem: &str) -> anyhow::Result<SigningKey> {
    const UNSUPPORTED: &str = "the key must be P-256, Ed25519, or RSA of 2048 bits or more";
    let pkcs8 = match PrivateKeyDer::from_pem_slice(pem.as_bytes()) {
        Ok(PrivateKeyDer::Pkcs8(key)) => Some(key.secret_pkcs8_der().to_vec()),
        Ok(PrivateKeyDer::Sec1(key)) => {
            let pair = EcdsaKeyPair::from_private_key_der(&ECDSA_P256_SHA256_FIXED_SIGNING, key.secret_sec1_der());
            pair.ok().and_then(|pair| Some(pair.to_pkcs8v1().ok()?.as_ref().to_vec()))
        }
        Ok(PrivateKeyDer::Pkcs1(key)) => {
            let pair = RsaKeyPair::from_der(key.secret_pkcs1_der());
            pair.ok().and_then(|pair| Some(pair.as_der().ok()?.as_ref().to_vec()))
        }
        _ => bail!("it holds no unencrypted private key in PEM"),
    };
    pkcs8.and_then(|der| SigningKey::from_pkcs8(&der).ok()).context(UNSUPPORTED)
}
