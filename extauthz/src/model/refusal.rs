//! Why a request is refused, and how that goes on the wire.

use gatepass_certs::VerifyError;
use gatepass_tokens::TokenError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    reason: Reason,
    /// Never text from the request, and free of `"` and `\`, so it is safe in JSON and in a header.
    description: &'static str,
}

macro_rules! reasons {
    ($($variant:ident $status:literal $name:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Reason {
            $($variant,)*
        }

        impl Reason {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn status(self) -> u16 {
                match self {
                    $(Self::$variant => $status,)*
                }
            }

            /// The `reason` of a refusal's body, which is also its metric label.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

reasons! {
    AmbiguousPath 400 "ambiguous_path",
    MissingCredentials 401 "missing_credentials",
    MalformedToken 401 "malformed_token",
    Expired 401 "expired",
    NotYetValid 401 "not_yet_valid",
    UnknownIssuer 401 "unknown_issuer",
    UnknownKey 401 "unknown_key",
    BadSignature 401 "bad_signature",
    WrongAudience 401 "wrong_audience",
    WrongTokenType 401 "wrong_token_type",
    MissingClaim 401 "missing_claim",
    Revoked 401 "revoked",
    UntrustedCertificate 401 "untrusted_certificate",
    CertificateMismatch 401 "certificate_mismatch",
    WrongTenant 403 "wrong_tenant",
    CallerNotAllowed 403 "caller_not_allowed",
    InsufficientScope 403 "insufficient_scope",
    MissingRole 403 "missing_role",
    NoRoute 403 "no_route",
    RequestTooLarge 413 "request_too_large",
    NotReady 503 "not_ready",
    StaleTrust 503 "stale_trust",
    IssuerUnavailable 503 "issuer_unavailable",
    ConditionFailed 403 "condition_failed",
}

impl Reason {
    /// `description` must hold no `"` or `\`.
    pub const fn because(self, description: &'static str) -> Refusal {
        Refusal { reason: self, description }
    }
}

impl Refusal {
    pub fn reason(self) -> Reason {
        self.reason
    }

    pub fn description(self) -> &'static str {
        self.description
    }

    pub fn status(self) -> u16 {
        self.reason.status()
    }

    pub fn body(self) -> String {
        self.body_for(None)
    }

    /// `request_id` is as [`Request::id`](super::Request::id) gives it.
    pub(crate) fn body_for(self, request_id: Option<&str>) -> String {
        let (error, description, reason) = (self.error(), self.description, self.reason.as_str());
        let request_id = request_id.map(|id| format!(r#","request_id":"{id}""#)).unwrap_or_default();
        format!(r#"{{"error":"{error}","error_description":"{description}","reason":"{reason}"{request_id}}}"#)
    }

    /// The response's headers, with the challenge of RFC 6750 §3.
    pub fn headers(self) -> Vec<(&'static str, String)> {
        let mut headers = vec![("content-type", "application/json".into()), ("cache-control", "no-store".into())];
        let realm = r#"Bearer realm="gatepass""#;
        headers.push(match (self.reason, self.status()) {
            (_, 503) => ("retry-after", "1".to_owned()),
            (Reason::MissingCredentials, _) => ("www-authenticate", realm.to_owned()),
            _ => {
                let (error, description) = (self.error(), self.description);
                ("www-authenticate", format!(r#"{realm}, error="{error}", error_description="{description}""#))
            }
        });
        headers
    }

    fn error(self) -> &'static str {
        match (self.reason, self.status()) {
            (Reason::MissingCredentials, _) => "unauthorized",
            (_, 400 | 413) => "invalid_request",
            (_, 401) => "invalid_token",
            (_, 403) => "insufficient_scope",
            _ => "temporarily_unavailable",
        }
    }
}

impl From<TokenError> for Refusal {
    fn from(error: TokenError) -> Self {
        match error {
            TokenError::TooLong => Reason::MalformedToken.because("the token is longer than 16 KiB"),
            TokenError::Malformed => Reason::MalformedToken.because("the token is not a well-formed JWT"),
            TokenError::UnsupportedAlgorithm => Reason::BadSignature.because("the token's algorithm is not accepted"),
            TokenError::UnknownKey => Reason::UnknownKey.because("the token's signing key is not known"),
            TokenError::BadSignature => Reason::BadSignature.because("the token's signature is wrong"),
            TokenError::NoExpiry => Reason::MissingClaim.because("the token has no exp claim"),
            TokenError::Expired => Reason::Expired.because("the token has expired"),
            TokenError::NotYetValid => Reason::NotYetValid.because("the token is not valid yet"),
        }
    }
}

impl From<VerifyError> for Refusal {
    fn from(error: VerifyError) -> Self {
        let untrusted = Reason::UntrustedCertificate;
        match error {
            VerifyError::Untrusted => untrusted.because("the certificate was not issued by a trusted CA"),
            VerifyError::WrongUsage => untrusted.because("the certificate is not meant for client authentication"),
            VerifyError::NoIdentity => untrusted.because("the certificate does not name exactly one device"),
            VerifyError::Expired => Reason::Expired.because("the certificate has expired"),
            VerifyError::NotYetValid => Reason::NotYetValid.because("the certificate is not valid yet"),
        }
    }
}
