//! Random values, keyed hashes, encryption at rest, bcrypt and signing.

mod hasher;
mod master;
mod private_key;
mod short_code;
mod signers;
mod vault;

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
pub use hasher::{Hasher, is_bcrypt};
pub use master::Master;
pub use private_key::parse_signing_key;
pub use short_code::ShortCode;
pub use signers::Signers;
pub use vault::Vault;

use crate::Result;

pub fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes)?;
    Ok(bytes)
}

/// 256 random bits in base64url, after `prefix`.
pub fn new_secret(prefix: &str) -> Result<String> {
    Ok(format!("{prefix}{}", URL_SAFE_NO_PAD.encode(random::<32>()?)))
}

/// A UUIDv7 after `prefix`, so that IDs sort in the order that they were made.
pub fn new_id(prefix: &str) -> String {
    format!("{prefix}{}", uuid::Uuid::now_v7().simple())
}

pub fn equal(a: impl AsRef<[u8]>, b: impl AsRef<[u8]>) -> bool {
    constant_time_eq::constant_time_eq(a.as_ref(), b.as_ref())
}
