//! Verifying a signed token.

use gatepass_tokens::{Jws, Payload, TokenError};

use super::claims::accept;
use crate::engine::Failure;
use crate::engine::credential::Credential;
use crate::model::{Reason, Trace};
use crate::trust::Trust;

pub(super) fn verify(trust: &Trust, token: &[u8], trace: &mut impl Trace) -> Result<Credential, Failure> {
    trace.step("token format");
    let jws = Jws::parse(token)?;
    let claims = Payload::parse(jws.payload())?;
    trace.passed(|| {
        let algorithm = jws.algorithm().map_or("not accepted", |algorithm| algorithm.name());
        format!("a JWT, alg {algorithm}, kid {}", jws.kid().unwrap_or("absent").escape_debug())
    });

    trace.step("issuer");
    let named = claims.text("iss")?.ok_or(Reason::MissingClaim.because("the token has no iss claim"))?;
    let found = trust.issuers.iter().enumerate().find(|(_, issuer)| issuer.rules.url == named);
    let (index, issuer) = found.ok_or(Reason::UnknownIssuer.because("the token's issuer is not trusted here"))?;
    let rules = &*issuer.rules;
    trace.passed(|| rules.url.clone());

    trace.step("signature");
    let key = match issuer.keys.as_ref().map(|keys| keys.verify_preparsed(&jws)) {
        _ if rules.is_gatepass() && !issuer.is_loaded() => return Err(trust.unavailable().into()),
        Some(Ok(key)) => key,
        None => return Err(Failure::keys(issuer, trust.unavailable())),
        Some(Err(error @ TokenError::UnknownKey)) => return Err(Failure::keys(issuer, error.into())),
        // With no `kid` to go by, a wrong signature may be that of a new key.
        Some(Err(TokenError::BadSignature)) if jws.kid().is_none() && !rules.is_gatepass() => {
            return Err(Failure::keys(issuer, TokenError::BadSignature.into()));
        }
        Some(Err(error)) => return Err(error.into()),
    };
    trace.passed(|| format!("made by the key {}", key.kid().unwrap_or("without a kid")));
    Ok(accept(&claims, issuer, index, Some((&jws, key.kid())), trace)?)
}
