//! Codes that people type, to pair a device or recover an account: ten Crockford base32 characters, which is 50 bits.

use std::fmt;

use super::{Vault, random};
use crate::contact::digits;
use crate::{Invalid, Result};

const ALPHABET: &[u8; 32] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";

pub struct ShortCode(String);

impl ShortCode {
    pub fn generate() -> Result<Self> {
        Ok(Self(random::<10>()?.iter().map(|byte| char::from(ALPHABET[usize::from(byte % 32)])).collect()))
    }

    /// Letter case, spaces and dashes play no part, and O, I and L are read as the digits that they look like.
    pub fn field(typed: &str) -> Result<Self, Invalid> {
        let code = digits(typed).to_ascii_uppercase().replace('O', "0").replace(['I', 'L'], "1");
        match code.len() == 10 && code.bytes().all(|byte| ALPHABET.contains(&byte)) {
            true => Ok(Self(code)),
            false => Err(Invalid::new("code", "is ten letters and digits, such as 7KQ2M-X9D4R")),
        }
    }

    pub fn hash(&self, vault: &Vault) -> String {
        vault.hash(&["pairing code", &self.0])
    }
}

impl fmt::Display for ShortCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", &self.0[..5], &self.0[5..])
    }
}
