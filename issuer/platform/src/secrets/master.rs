//! What the master secret seals.
//!
//! A private key is stored as base64(salt ‖ IV ‖ ciphertext ‖ tag): AES-256-GCM with a 12-byte IV and a 128-bit tag,
//! under a key that PBKDF2-HMAC-SHA256 derives in 210,000 rounds from the master secret and the 16-byte salt.
//! The salt and the IV together are the additional authenticated data. The random data key is stored the same way.

use std::num::NonZeroU32;
use std::sync::Arc;

use aws_lc_rs::aead::LessSafeKey;
use aws_lc_rs::pbkdf2;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use secrecy::{ExposeSecret, SecretString};

use super::random;
use super::vault::{cipher, damaged, decrypt, encrypt};
use crate::{Fault, Result};

const ROUNDS: NonZeroU32 = NonZeroU32::new(210_000).unwrap();
const SALT_LEN: usize = 16;

#[derive(Clone)]
pub struct Master(Arc<SecretString>);

impl Master {
    pub fn new(secret: &SecretString) -> Self {
        Self(Arc::new(secret.clone()))
    }

    pub async fn seal(&self, plain: Vec<u8>) -> Result<String> {
        let salt = random::<SALT_LEN>()?;
        Ok(STANDARD.encode([&salt[..], &encrypt(&self.derive(salt).await?, &salt, plain)?].concat()))
    }

    pub async fn unseal(&self, sealed: &str) -> Result<Vec<u8>> {
        let bytes = STANDARD.decode(sealed).map_err(Fault::internal)?;
        let (salt, rest) = bytes.split_first_chunk().ok_or_else(damaged)?;
        decrypt(&self.derive(*salt).await?, salt, rest)
    }

    async fn derive(&self, salt: [u8; SALT_LEN]) -> Result<LessSafeKey> {
        let master = self.0.clone();
        let derive = move || {
            let mut key = [0; 32];
            pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, ROUNDS, &salt, master.expose_secret().as_bytes(), &mut key);
            cipher(&key)
        };
        tokio::task::spawn_blocking(derive).await?
    }
}
