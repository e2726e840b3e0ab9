//! Reading a signing key that the operator brings.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use gatepass_tokens::SigningKey;

use crate::Invalid;

const MAX_KID: usize = 128;

/// Reads PKCS#8 as PEM, as PEM in base64, or as DER in base64. No error quotes the text.
pub fn parse_signing_key(typed: &str, kid: Option<&str>) -> Result<SigningKey, Invalid> {
    let refused = |why: &str| Invalid::new("private_key", why);
    // An `.env` file keeps a PEM on one line, with quotes and `\n`.
    let text =
        typed.trim_start_matches('\u{feff}').trim().trim_matches(['"', '\'']).replace("\\r", "").replace("\\n", "\n");
    let bytes = match text.contains("-----BEGIN") {
        true => text.into_bytes(),
        false => {
            let letters: String = text.split_whitespace().collect();
            STANDARD_NO_PAD.decode(letters.trim_end_matches('=')).map_err(|_| refused("is neither PEM nor base64"))?
        }
    };
    let der = match String::from_utf8_lossy(&bytes).contains("-----BEGIN") {
        false => bytes,
        true => {
            let blocks = pem::parse_many(&bytes).map_err(|_| refused("is damaged PEM"))?;
            match blocks.into_iter().find(|block| block.tag().ends_with("PRIVATE KEY")) {
                Some(block) if block.tag() == "PRIVATE KEY" => block.into_contents(),
                Some(_) => {
                    return Err(refused("is not unencrypted PKCS#8; convert it with `openssl pkcs8 -topk8 -nocrypt`"));
                }
                None => return Err(refused("holds no whole private key")),
            }
        }
    };
    let key = SigningKey::from_pkcs8(&der).map_err(|why| refused(&why.to_string()))?;
    match kid.map(str::trim).filter(|kid| !kid.is_empty()) {
        None => Ok(key),
        Some(kid)
            if kid.len() <= MAX_KID
                && kid.bytes().all(|byte| byte.is_ascii_graphic())
                && kid.contains(|letter| letter != '.') =>
        {
            Ok(key.named(kid))
        }
        Some(_) => Err(Invalid::new("kid", "must be up to 128 ASCII characters, without spaces")),
    }
}
