//! One verifier for each kind of credential. Each checks all that stays true while its issuer's keys and rules do.

mod certificate;
mod claims;
mod identity;
mod jwt;
mod opaque;
mod outside;

pub(super) use certificate::decode as decode_certificate;
use gatepass_certs::VerifyError;
use gatepass_tokens::{OpaqueMark, Timestamp, TokenError};

use super::Failure;
use super::cache::Namespace;
use super::credential::Credential;
use crate::model::{Reason, Refusal, Trace};
use crate::trust::Trust;

#[derive(Clone, Copy)]
pub(super) enum CredentialKind {
    Jwt,
    Opaque,
    Certificate,
}

impl CredentialKind {
    pub(super) fn of_token(token: &[u8]) -> Self {
        if OpaqueMark::could_be_on(token) { Self::Opaque } else { Self::Jwt }
    }

    pub(super) fn verify(
        self,
        trust: &Trust,
        sent: &[u8],
        now: Timestamp,
        trace: &mut impl Trace,
    ) -> Result<Credential, Failure> {
        match self {
            Self::Jwt => jwt::verify(trust, sent, trace),
            Self::Opaque => opaque::verify(trust, sent, now, trace),
            Self::Certificate => certificate::verify(trust, sent, now, trace),
        }
    }

    pub(super) fn namespace(self) -> Namespace {
        match self {
            Self::Jwt | Self::Opaque => Namespace::Token,
            Self::Certificate => Namespace::Certificate,
        }
    }

    pub(super) fn out_of_date(self, error: TokenError) -> Refusal {
        match self {
            Self::Jwt | Self::Opaque => error.into(),
            Self::Certificate if error == TokenError::Expired => VerifyError::Expired.into(),
            Self::Certificate => VerifyError::NotYetValid.into(),
        }
    }

    pub(super) fn revoked(self) -> Refusal {
        Reason::Revoked.because(match self {
            Self::Jwt | Self::Opaque => "the token has been revoked",
            Self::Certificate => "the device has been revoked or suspended",
        })
    }
}
