//! Verifying a signed token.

use gatepass_tokens::{Jws, Payload, PublicKey, TokenError};

use super::claims::TrustedClaims;
use crate::engine::Failure;
use crate::engine::credential::Credential;
use crate::model::{Reason, Refusal, Trace};
use crate::settings::{ANY_DIRECTORY, IssuerRules};
use crate::trust::{Issuer, Trust};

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
    let (index, issuer) = find_issuer(trust, &named, &claims)?;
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
    if !signs_for(key, &named, &claims, rules) {
        return Err(Reason::BadSignature.because("the token's key belongs to another issuer").into());
    }
    trace.passed(|| format!("made by the key {}", key.kid().unwrap_or("without a kid")));
    let typed_for_access = jws.may_be_access_token();
    TrustedClaims { claims: &claims, json: jws.payload(), issuer, index, kid: key.kid(), typed_for_access }
        .accept(trace)
}

/// An issuer of that very name comes before one whose `url` has `{tenantid}`.
fn find_issuer<'t>(trust: &'t Trust, named: &str, claims: &Payload<'_>) -> Result<(usize, &'t Issuer), Refusal> {
    let issuers = || trust.issuers.iter().enumerate();
    if let Some(exact) = issuers().find(|(_, it)| it.rules.url == named && !it.rules.has_many_directories()) {
        return Ok(exact);
    }
    let fitting = issuers().find_map(|(index, issuer)| Some((index, issuer, issuer.rules.directory_in(named)?)));
    let (index, issuer, directory) =
        fitting.ok_or(Reason::UnknownIssuer.because("the token's issuer is not trusted here"))?;
    match claims.text("tid")? {
        Some(claimed) if claimed == directory => Ok((index, issuer)),
        _ => Err(Reason::UnknownIssuer.because("the directory in the token's iss is not its tid")),
    }
}

/// Entra publishes in one set the keys of all directories, and keys that are for one alone.
fn signs_for(key: &PublicKey, named: &str, claims: &Payload<'_>, rules: &IssuerRules) -> bool {
    let Some(own) = key.issuer().filter(|own| own.contains("://")) else { return true };
    let Ok(Some(directory)) = claims.text("tid") else { return own == named };
    let own = own.replace(ANY_DIRECTORY, &directory);
    // One directory has several names, such as that of its v1 tokens, and its keys give only one.
    own == named || (!rules.has_many_directories() && own.split('/').any(|segment| segment == directory))
}
