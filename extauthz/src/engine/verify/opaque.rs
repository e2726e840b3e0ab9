//! Reading an opaque token that the cache does not hold, from what its issuer last said of it.

use std::time::Duration;

use gatepass_tokens::{Payload, Timestamp, TokenError};

use super::claims::TrustedClaims;
use crate::engine::credential::Credential;
use crate::engine::{Failure, Need};
use crate::model::{Reason, Refusal, Trace};
use crate::trust::{Answer, Status, Trust};

/// How long a failure to ask stands, so that a caller who retries at once does not hammer the issuer.
const FAILURE_TTL: Duration = Duration::from_secs(1);

const REVOKED: Refusal = Reason::Revoked.because("the token has been revoked");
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
        let stale_at = stale_at(answer, ttl);
        (now < stale_at).then_some((&answer.status, stale_at))
    });
    let (json, stale_at) = match current {
        // Until the revocations are whole, not even an active token may pass.
        _ if !issuer.is_loaded() => return Err(trust.unavailable().into()),
        Some((Status::Active(json), stale_at)) => (json, stale_at),
        Some((Status::Expired, _)) => return Err(TokenError::Expired.into()),
        Some((Status::Revoked, _)) => return Err(REVOKED.into()),
        Some((Status::Unknown, _)) => return Err(UNAVAILABLE.into()),
        None => {
            let need = Need::introspection(issuer, sent, answer.as_ref().map(|answer| answer.at));
            let ttl = issuer.rules.introspection_ttl;
            let has_expired = answer.is_some_and(|answer| stale_at(&answer, ttl) < answer.at + ttl);
            return Err(Failure::Needs(need, if has_expired { TokenError::Expired.into() } else { UNAVAILABLE }));
        }
    };
    let claims = Payload::parse(json)?;
    if claims.text("iss")?.is_none_or(|named| named != issuer.rules.url) {
        return Err(Reason::UnknownIssuer.because("the token's issuer is not trusted here").into());
    }
    trace.passed(|| format!("active, and believed until {stale_at}"));

    let mut credential =
        TrustedClaims { claims: &claims, json, issuer, index, kid: None, typed_for_access: true }.accept(trace)?;
    // The issuer would call it expired by now, so no skew lengthens its life.
    credential.validity.until = claims.validity(Duration::ZERO)?.until;
    if stale_at <= credential.validity.until {
        credential.stale_at = stale_at;
    }
    // An API key outlives a change to its client, which revokes only what was said of it before.
    if let Some(answer) = answer.as_ref().filter(|answer| answer.is_older_than(&issuer.revocations))
        && may_be_api_key(&claims)
        && credential.is_revoked(&issuer.revocations, now)
        && !credential.is_blocked(&issuer.revocations, now)
    {
        trace.step("revocation");
        return Err(Failure::Needs(Need::introspection(issuer, sent, Some(answer.at)), REVOKED));
    }
    Ok(credential)
}

/// What is said of a session's token is final, and needs no second question.
fn may_be_api_key(claims: &Payload<'_>) -> bool {
    claims.raw("sid").is_none()
}

/// An API key may never expire. Its `exp` then only says when to ask again, so no answer counts beyond that.
fn stale_at(answer: &Answer, ttl: Duration) -> Timestamp {
    let claims = match &answer.status {
        Status::Active(json) => Payload::parse(json).ok(),
        Status::Expired | Status::Revoked | Status::Unknown => None,
    };
    let expires_at = claims.filter(may_be_api_key).and_then(|claims| claims.time("exp").ok()?);
    // One that had expired by this clock when the answer came would be asked about at every request.
    expires_at.filter(|expires_at| *expires_at > answer.at).unwrap_or(Timestamp::NEVER).min(answer.at + ttl)
}
