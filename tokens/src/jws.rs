//! The compact form of a signed token (RFC 7515 §7.1), taken apart but not yet trusted.

use std::borrow::Cow;
use std::sync::LazyLock;

use base64::Engine as _;
use base64::engine::Simd;
use base64::engine::general_purpose::NO_PAD;
use serde::Deserialize;
use serde::de::IgnoredAny;

/// The longest token that is read or minted.
pub const MAX_TOKEN_BYTES: usize = 16 * 1024;

/// Refuses padding and stray trailing bits, so that a token has exactly one spelling.
pub(crate) static BASE64URL: LazyLock<Simd> = LazyLock::new(|| Simd::url_safe(NO_PAD));

pub struct Jws<'a> {
    pub(crate) signed: &'a [u8],
    pub(crate) signature: Vec<u8>,
    pub(crate) encoded_signature: &'a str,
    payload: Vec<u8>,
    algorithm: Option<Algorithm>,
    kid: Option<String>,
    plain_type: bool,
}

#[derive(Deserialize)]
struct Header<'a> {
    #[serde(borrow)]
    alg: Cow<'a, str>,
    kid: Option<String>,
    typ: Option<String>,
    crit: Option<IgnoredAny>,
}

impl<'a> Jws<'a> {
    pub fn parse(token: &'a [u8]) -> Result<Self, TokenError> {
        if token.len() > MAX_TOKEN_BYTES {
            return Err(TokenError::TooLong);
        }
        let text = std::str::from_utf8(token).map_err(|_| TokenError::Malformed)?;
        let (signed, signature) = text.rsplit_once('.').ok_or(TokenError::Malformed)?;
        let (header, payload) = signed.split_once('.').ok_or(TokenError::Malformed)?;
        let decode = |part: &str| BASE64URL.decode(part).map_err(|_| TokenError::Malformed);

        let header = decode(header)?;
        let header: Header<'_> = serde_json::from_slice(&header).map_err(|_| TokenError::Malformed)?;
        // RFC 7515 §4.1.11: a critical extension that is not understood invalidates the token. None is.
        if header.crit.is_some() {
            return Err(TokenError::Malformed);
        }
        Ok(Self {
            signed: signed.as_bytes(),
            signature: decode(signature)?,
            encoded_signature: signature,
            payload: decode(payload)?,
            algorithm: Algorithm::named(&header.alg),
            kid: header.kid,
            plain_type: header.typ.as_deref().is_none_or(is_plain_type),
        })
    }

    /// `None` for `none`, the HMAC family and anything unknown.
    pub fn algorithm(&self) -> Option<Algorithm> {
        self.algorithm
    }

    pub fn kid(&self) -> Option<&str> {
        self.kid.as_deref()
    }

    /// False when `typ` marks a token of some other purpose, such as a logout token or an assertion.
    pub fn may_be_access_token(&self) -> bool {
        self.plain_type
    }

    /// The payload's bytes. Believe them only after [`KeySet::verify`](crate::KeySet::verify).
    pub fn payload(&self) -> &[u8] {
        &self.payload
    }
}

fn is_plain_type(typ: &str) -> bool {
    let typ = typ.strip_prefix("application/").unwrap_or(typ);
    ["jwt", "at+jwt", "jose"].iter().any(|plain| typ.eq_ignore_ascii_case(plain))
}

/// The signature algorithms that verify. All are asymmetric.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    Rs256,
    Rs384,
    Rs512,
    Ps256,
    Ps384,
    Ps512,
    Es256,
    Es384,
    Es512,
    EdDsa,
}

impl Algorithm {
    pub const ALL: [Self; 10] = [
        Self::Rs256,
        Self::Rs384,
        Self::Rs512,
        Self::Ps256,
        Self::Ps384,
        Self::Ps512,
        Self::Es256,
        Self::Es384,
        Self::Es512,
        Self::EdDsa,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Rs256 => "RS256",
            Self::Rs384 => "RS384",
            Self::Rs512 => "RS512",
            Self::Ps256 => "PS256",
            Self::Ps384 => "PS384",
            Self::Ps512 => "PS512",
            Self::Es256 => "ES256",
            Self::Es384 => "ES384",
            Self::Es512 => "ES512",
            Self::EdDsa => "EdDSA",
        }
    }

    /// `None` for the one that jsonwebtoken lacks.
    pub(crate) fn in_library(self) -> Option<jsonwebtoken::Algorithm> {
        self.name().parse().ok()
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        // RFC 9864 gives EdDSA on Ed25519 a second name.
        let name = if name == "Ed25519" { "EdDSA" } else { name };
        Self::ALL.into_iter().find(|algorithm| algorithm.name() == name)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TokenError {
    #[error("the token is longer than 16 KiB")]
    TooLong,
    #[error("the token is not a well-formed JWT")]
    Malformed,
    #[error("the token's algorithm is not accepted")]
    UnsupportedAlgorithm,
    #[error("the token's signing key is not known")]
    UnknownKey,
    #[error("the token's signature is wrong")]
    BadSignature,
    #[error("the token has no exp claim")]
    NoExpiry,
    #[error("the token has expired")]
    Expired,
    #[error("the token is not valid yet")]
    NotYetValid,
}
