//! Reading an opaque token that the cache does not hold, from what its issuer last said of it.

use std::time::Duration;

use gatepass_tokens::{Payload, Timestamp, TokenError};

use crate::engine::credential::Credential;
use crate::engine::{Failure, Need};
use crate::model::{Reason, Refusal, Trace};
use crate::trust::{Status, Trust};

/// How long a failure to ask stands, so that a caller who retries at once does not hammer the issuer.
const FAILURE_TTL: Duration = Duration::from_secs(1);

const UNAVAILABLE: Refusal = Reason::IssuerUnavailable.because("the issuer cannot be asked about the opaque token");

pub(super) fn verify(
    trust: &Trust,
    sent: &[u8],
    now: Timestamp,
    trace: &mut impl Trace,
) -> Result<Credential, Failure> {
    trace.step("token format");
    let mut ours = trust.issuers.iter().enumerate().filter(|(_, issuer)| issuer.rules.is_gatepass());
    let Some((index, issuer)) = ours.clone().find(|(_, issuer)| issuer.has_marked(sent)) else {
        return Err(Failure::Refuse(match ours.all(|(_, issuer)| issuer.is_loaded()) {
            true => Reason::MalformedToken.because("the token is neither a JWT nor a trusted issuer's opaque token"),
            false => trust.unavailable(),
        }));
    };
    trace.passed(|| format!("an opaque token with the mark of {}", issuer.rules.url));

    trace.step("introspection");
    let answer = issuer.handle.introspections.answer(sent);
    let current = answer.as_deref().and_then(|answer| {
        let ttl = if matches!(answer.status, Status::Unknown) { FAILURE_TTL } else { issuer.rules.introspection_ttl };
        (now < answer.at + ttl).then_some((&answer.status, answer.at + ttl))
    });
    let (claims, stale_at) = match current {
        // Until the revocations are whole, not even an active token may pass.
        _ if !issuer.is_loaded() => return Err(trust.unavailable().into()),
        Some((Status::Active(claims), stale_at)) => (Payload::parse(claims)?, stale_at),
        Some((Status::Expired, _)) => return Err(TokenError::Expired.into()),
        Some((Status::Revoked, _)) => return Err(Reason::Revoked.because("the token has been revoked").into()),
        Some((Status::Unknown, _)) => return Err(UNAVAILABLE.into()),
        None => {
            let need = Need::introspection(issuer, sent, answer.as_ref().map(|answer| answer.at));
            return Err(Failure::Needs(need, UNAVAILABLE));
        }
    };
    if claims.text("iss")?.is_none_or(|named| named != issuer.rules.url) {
        return Err(Reason::UnknownIssuer.because("the token's issuer is not trusted here").into());
    }
    trace.passed(|| format!("active, and believed until {stale_at}"));

    let mut credential = super::claims::accept(&claims, issuer, index, None, trace)?;
    // The issuer would call it expired by now, so no skew lengthens its life.
    credential.validity.until = claims.validity(Duration::ZERO)?.until;
    // One that expires first needs no second question.
    if stale_at < credential.validity.until {
        credential.stale_at = stale_at;
    }
    Ok(credential)
}
