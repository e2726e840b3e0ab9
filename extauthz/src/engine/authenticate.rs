//! From the bytes of a token or certificate to credentials that are good now, by way of the cache.

use std::sync::Arc;

use gatepass_tokens::{MAX_TOKEN_BYTES, TokenError};

use super::cache::{Digest, Namespace};
use super::credential::Credential;
use super::evaluation::Evaluation;
use super::verify::{CredentialKind, decode_certificate};
use super::{Count, Failure};
use crate::model::{API_KEY_HEADER, CallerKind, Field, Reason, Refusal, Trace};
use crate::policy::Route;

impl<T: Trace> Evaluation<'_, T> {
    pub(super) fn authenticate(&mut self, route: &Route) -> Result<(), Failure> {
        self.trace.step("credentials");
        let token = self.trust.rules.token_sources.find(self.request)?;
        let token = token.as_deref();
        let certificate = self.request.certificate.filter(|certificate| !certificate.is_empty());
        let presented = match (token, certificate) {
            (None, None) if self.request.headers.get(API_KEY_HEADER).is_some_and(|key| !key.is_empty()) => {
                Err(Reason::MalformedToken.because("x-api-key does not hold an API key"))
            }
            (None, None) if route.optional => Ok("none, and the route is optional"),
            (None, None) => Err(Reason::MissingCredentials.because("send a bearer token or a device certificate")),
            (Some(token), _) if token.len() > MAX_TOKEN_BYTES => Err(TokenError::TooLong.into()),
            (Some(_), None) => Ok("a token"),
            (None, Some(_)) => Ok("a certificate"),
            (Some(_), Some(_)) => Ok("a token and a certificate"),
        }?;
        self.trace.passed(|| presented.to_owned());

        if let Some(token) = token {
            self.accept(CredentialKind::of_token(token), token, route)?;
            if let Some(ranges) = self.checked.token.as_ref().and_then(|token| token.addresses.as_ref()) {
                ranges.check(self.origin(), self.trace)?;
            }
        }
        if let Some(certificate) = certificate {
            let is_partners =
                |token: &&Arc<Credential>| token.certificate_sha256.is_some() && token.kind != CallerKind::Device;
            match self.checked.token.as_ref().filter(is_partners).cloned() {
                Some(token) => self.accept_beside_bound_token(&token, certificate, route)?,
                None => self.accept(CredentialKind::Certificate, certificate, route)?,
            }
        }
        let partners_own = certificate.is_some() && self.checked.device.is_none();
        match &self.checked.token {
            Some(token) if !partners_own => Ok(check_pair(token, self.checked.device.as_deref(), self.trace)?),
            _ => Ok(()),
        }
    }

    /// Verifies a credential or finds it in the cache. Either way its dates and revocation are checked now.
    fn accept(&mut self, kind: CredentialKind, sent: &[u8], route: &Route) -> Result<(), Failure> {
        let (trust, now, cache) = (self.trust, self.now, &self.engine.cache);
        let digest = self.digest(kind.namespace(), sent)?;
        let current = |held: &Credential| {
            let Some(issuer) = held.issuer(trust).filter(|_| now < held.stale_at) else { return false };
            // The issuer may have a later word on a revoked opaque token.
            !(matches!(kind, CredentialKind::Opaque) && held.is_revoked(&issuer.revocations, now))
        };
        let cached = if T::BYPASSES_CACHE { None } else { cache.get(digest, current) };
        self.engine.counters.add(if cached.is_some() { Count::CacheHit } else { Count::CacheMiss });
        let credential = match cached {
            Some(credential) => credential,
            None => {
                let credential = Arc::new(kind.verify(trust, sent, now, self.trace)?);
                cache.insert(digest, &credential);
                credential
            }
        };
        let credential = match kind {
            CredentialKind::Jwt | CredentialKind::Opaque => self.checked.token.insert(credential),
            CredentialKind::Certificate => self.checked.device.insert(credential),
        };

        self.trace.step("dates");
        credential.validity.check(now).map_err(|error| kind.out_of_date(error))?;
        self.trace.passed(|| format!("accepted until {}", credential.validity.until));

        let issuer = credential.issuer(trust).ok_or_else(|| trust.unavailable())?;
        if issuer.rules.is_gatepass() {
            self.trace.step("revocation");
            if credential.is_revoked(&issuer.revocations, now) {
                return Err(kind.revoked().into());
            }
            if route.max_staleness.or(trust.rules.max_staleness).is_some_and(|most| issuer.handle.age(now) > most) {
                return Err(Reason::StaleTrust.because("the revocation feed has been silent for too long").into());
            }
            self.trace.passed(|| format!("not revoked as of {}", now - issuer.handle.age(now)));
        }
        Ok(())
    }

    /// A device's certificate is checked as ever. A partner's own counts only as what the token is bound to.
    fn accept_beside_bound_token(
        &mut self,
        token: &Arc<Credential>,
        sent: &[u8],
        route: &Route,
    ) -> Result<(), Failure> {
        // The entry is a token that the certificate has matched, so it holds the SHA-256, and no stranger can add one.
        let (trust, cache) = (self.trust, &self.engine.cache);
        let digest = self.digest(Namespace::PartnersCertificate, sent)?;
        let matched = if T::BYPASSES_CACHE { None } else { cache.get(digest, |held| held.issuer(trust).is_some()) };
        if matched.is_some_and(|held| held.certificate_sha256 == token.certificate_sha256) {
            self.engine.counters.add(Count::CacheHit);
            return Ok(());
        }
        match self.accept(CredentialKind::Certificate, sent, route) {
            Err(Failure::Refuse(refusal)) if refusal.reason() == Reason::UntrustedCertificate => {
                let sha256 = decode_certificate(sent).ok_or(refusal)?.sha256();
                self.trace.passed(|| "not a device's, so it names no caller".to_owned());
                self.trace.step("binding");
                if token.certificate_sha256.as_deref() != Some(&sha256) {
                    return Err(NOT_PRESENTED.into());
                }
                self.trace.passed(|| "the token is bound to this certificate".to_owned());
                cache.insert(digest, token);
                Ok(())
            }
            device => device,
        }
    }

    fn digest(&self, namespace: Namespace, sent: &[u8]) -> Result<Digest, Refusal> {
        self.engine.cache.digest(namespace, sent).ok_or(Reason::NotReady.because("the crypto library failed"))
    }
}

const NOT_PRESENTED: Refusal =
    Reason::CertificateMismatch.because("the token is bound to a certificate that was not presented");

/// A bound token needs its certificate, and a scanner its owner's token.
fn check_pair(token: &Credential, device: Option<&Credential>, trace: &mut impl Trace) -> Result<(), Refusal> {
    if token.certificate_sha256.is_some() {
        trace.step("binding");
        if device.is_none_or(|device| device.certificate_sha256 != token.certificate_sha256) {
            return Err(NOT_PRESENTED);
        }
        trace.passed(|| "the token is bound to this certificate".to_owned());
    }
    let Some(device) = device else { return Ok(()) };
    trace.step("token and device");
    if device.tenant() != token.tenant() {
        return Err(Reason::WrongTenant.because("the token and the certificate belong to different tenants"));
    }
    if token.kind == CallerKind::Device && token.identity.get(Field::Device) != device.identity.get(Field::Device) {
        return Err(Reason::CertificateMismatch.because("the token and the certificate belong to different devices"));
    }
    // Another issuer's user may have the same ID as the owner without being the owner.
    let owner = device.identity.get(Field::User);
    let owns = owner == token.identity.get(Field::User) && device.issuer == token.issuer;
    if owner.is_some() && token.kind != CallerKind::Device && !owns {
        return Err(Reason::CertificateMismatch.because("the scanner does not belong to the token's user"));
    }
    trace.passed(|| "they belong together".to_owned());
    Ok(())
}
