//! The keys that derive from the data key, which the master secret seals. They make the keyed hashes and encrypt small
//! secrets, which therefore survive a change of the master secret.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::hmac;
use base64::Engine as _;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Master, random};
use crate::{Fault, Result};

pub struct Vault {
    master: Master,
    /// As it was stored at the start. Another replica changes it along with the master secret.
    sealed_data_key: String,
    hashing: hmac::Key,
    encrypting: LessSafeKey,
    /// Apart from `encrypting`, because any visitor can have something encrypted with it.
    sealing: LessSafeKey,
}

impl Vault {
    pub fn new(master: Master, data_key: &[u8], sealed_data_key: String) -> Result<Self> {
        let derive = |purpose: &[u8]| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, data_key), purpose);
        Ok(Self {
            master,
            sealed_data_key,
            hashing: hmac::Key::new(hmac::HMAC_SHA256, derive(b"hashing").as_ref()),
            encrypting: cipher(derive(b"encrypting").as_ref())?,
            sealing: cipher(derive(b"sealing").as_ref())?,
        })
    }

    pub fn sealed_data_key(&self) -> &str {
        &self.sealed_data_key
    }

    pub async fn seal_key(&self, private_key: Vec<u8>) -> Result<String> {
        self.master.seal(private_key).await
    }

    pub async fn unseal_key(&self, sealed: &str) -> Result<Vec<u8>> {
        self.master.unseal(sealed).await
    }

    /// A keyed hash in base64url. The first part names the purpose.
    pub fn hash(&self, parts: &[&str]) -> String {
        let mut context = hmac::Context::with_key(&self.hashing);
        for part in parts {
            context.update(&(part.len() as u64).to_be_bytes());
            context.update(part.as_bytes());
        }
        URL_SAFE_NO_PAD.encode(context.sign())
    }

    /// Encrypts a secret that only the row `owner` can give back.
    pub fn encrypt(&self, owner: &str, secret: &str) -> Result<String> {
        Ok(STANDARD.encode(encrypt(&self.encrypting, owner.as_bytes(), secret.into())?))
    }

    pub fn decrypt(&self, owner: &str, encrypted: &str) -> Result<String> {
        let plain = decrypt(&self.encrypting, owner.as_bytes(), &STANDARD.decode(encrypted).map_err(Fault::internal)?)?;
        String::from_utf8(plain).map_err(Fault::internal)
    }

    /// Encrypts state for a browser to carry. It can be read back only for the same `purpose`.
    pub fn seal_for_url(&self, purpose: &str, state: &impl Serialize) -> Result<String> {
        Ok(URL_SAFE_NO_PAD.encode(encrypt(&self.sealing, purpose.as_bytes(), serde_json::to_vec(state)?)?))
    }

    pub fn unseal_from_url<T: DeserializeOwned>(&self, purpose: &str, sealed: &str) -> Option<T> {
        serde_json::from_slice(&decrypt(&self.sealing, purpose.as_bytes(), &URL_SAFE_NO_PAD.decode(sealed).ok()?).ok()?)
            .ok()
    }
}

pub(super) fn cipher(key: &[u8]) -> Result<LessSafeKey> {
    Ok(LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key)?))
}

pub(super) fn encrypt(key: &LessSafeKey, context: &[u8], mut data: Vec<u8>) -> Result<Vec<u8>> {
    let iv = random::<NONCE_LEN>()?;
    key.seal_in_place_append_tag(Nonce::assume_unique_for_key(iv), Aad::from([context, &iv].concat()), &mut data)?;
    Ok([&iv[..], &data].concat())
}

pub(super) fn decrypt(key: &LessSafeKey, context: &[u8], encrypted: &[u8]) -> Result<Vec<u8>> {
    let (iv, data) = encrypted.split_first_chunk::<NONCE_LEN>().ok_or_else(damaged)?;
    let mut data = data.to_vec();
    let plain = key.open_in_place(Nonce::assume_unique_for_key(*iv), Aad::from([context, iv].concat()), &mut data);
    Ok(plain.map_err(|_| damaged())?.to_vec())
}

pub(super) fn damaged() -> Fault {
    Fault::internal("a stored secret cannot be decrypted")
}
