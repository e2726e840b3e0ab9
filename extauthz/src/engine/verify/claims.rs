//! Checking and reading the claims of a token that is known to be its issuer's.

use std::borrow::Cow;
use std::sync::atomic::AtomicU64;

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gatepass_tokens::feed::Subject;
use gatepass_tokens::{Payload, TenantId, Timestamp, TokenError};

use super::identity::{identifier, identity, mapped_value, tenant};
use super::outside;
use crate::engine::Failure;
use crate::engine::address::Ranges;
use crate::engine::credential::{Credential, ForRoutes};
use crate::model::{CallerKind, Field, Identity, Reason, Refusal, Trace};
use crate::policy::Claims;
use crate::trust::Issuer;

/// Claims that a signature or an introspection has shown to be the issuer's.
pub(super) struct TrustedClaims<'s> {
    pub(super) claims: &'s Payload<'s>,
    pub(super) json: &'s [u8],
    pub(super) issuer: &'s Issuer,
    /// The issuer's place in the settings.
    pub(super) index: usize,
    pub(super) kid: Option<&'s str>,
    /// What a JWT's header says.
    pub(super) typed_for_access: bool,
}

impl TrustedClaims<'_> {
    pub(super) fn accept(&self, trace: &mut impl Trace) -> Result<Credential, Failure> {
        self.check(trace).map_err(|refusal| {
            let (claims, rules) = (self.claims, &*self.issuer.rules);
            let machine = self.expression_claims().and_then(|read| self.is_machine(&read)).unwrap_or(false);
            match identity(claims, rules, &tenant(claims, rules).unwrap_or_default(), machine) {
                Ok(identity) => Failure::RefuseSigned(refusal, Box::new(identity)),
                Err(_) => refusal.into(),
            }
        })
    }

    fn check(&self, trace: &mut impl Trace) -> Result<Credential, Refusal> {
        let (claims, rules) = (self.claims, &*self.issuer.rules);
        trace.step("token type");
        let access = claims.text("token_use")?.map_or(!rules.is_gatepass(), |usage| usage == "access");
        if !access || !self.typed_for_access || !(rules.is_gatepass() || outside::may_be_access_token(claims)) {
            return Err(Reason::WrongTokenType.because("the token is not an access token"));
        }
        trace.passed(|| "an access token".to_owned());

        if let Some(audiences) = &rules.audiences {
            trace.step("audience");
            let named = self.audiences()?;
            let ours = audiences.iter().find(|audience| named.iter().any(|name| name == *audience));
            let ours = ours.ok_or(Reason::WrongAudience.because("the token is meant for another audience"))?;
            trace.passed(|| ours.clone());
        }

        trace.step("claims");
        let read = self.expression_claims()?;
        trace.details(|| rules.machine_when.iter().flat_map(|machine_when| machine_when.explain_on(&read)).collect());
        let credential = self.read(self.is_machine(&read)?)?;
        trace.passed(|| format!("{} of the tenant {}", credential.kind.as_str(), credential.tenant()));

        if let Some(when) = &rules.when {
            trace.step("issuer's when");
            trace.details(|| when.explain_on(&read));
            if !matches!(when.evaluate_on(&read), Ok(true)) {
                return Err(Reason::ConditionFailed.because("the token does not meet the condition set for its issuer"));
            }
            trace.passed(|| "true".to_owned());
        }
        Ok(credential)
    }

    fn audiences(&self) -> Result<Vec<Cow<'_, str>>, TokenError> {
        self.claims.nested(&self.issuer.rules.audience_claim.0).map_or(Ok(Vec::new()), Payload::list_of)
    }

    fn expression_claims(&self) -> Result<Claims, Refusal> {
        Ok(Claims::select(&self.issuer.rules.expression_claims, self.claims, self.json)?)
    }

    fn is_machine(&self, read: &Claims) -> Result<bool, Refusal> {
        let rules = &*self.issuer.rules;
        match &rules.machine_when {
            _ if rules.is_gatepass() => Ok(false),
            Some(machine_when) => machine_when
                .evaluate_on(read)
                .map_err(|_| Reason::MissingClaim.because("the token's claims do not say whether it is a machine's")),
            None => {
                let client = rules.client_claim.iter().find_map(|path| self.claims.nested(&path.0));
                Ok(outside::is_machine(self.claims, client.and_then(|json| identifier(json).ok()).as_deref()))
            }
        }
    }

    fn read(&self, machine: bool) -> Result<Credential, Refusal> {
        let (claims, rules) = (self.claims, &*self.issuer.rules);
        let tenant = tenant(claims, rules)?;
        if !rules.speaks_for(&tenant) {
            return Err(Reason::WrongTenant.because("the token's issuer may not speak for its tenant"));
        }
        let identity = identity(claims, rules, &tenant, machine)?;
        let kind = match (identity.get(Field::Device), identity.get(Field::User), identity.get(Field::Client)) {
            (Some(_), ..) => CallerKind::Device,
            (None, Some(_), _) => CallerKind::User,
            (None, None, Some(_)) if machine || claims.raw("sub").is_none() => CallerKind::Client,
            _ => return Err(Reason::MissingClaim.because("the token lacks the claim that names its user")),
        };
        let mapped = rules.headers.iter().filter_map(|(name, claim)| {
            let value = mapped_value(claims.nested(&claim.0)?);
            (!value.is_empty()).then(|| (name.clone(), value.into()))
        });
        let mut credential = Credential {
            kind,
            mapped: mapped.collect(),
            other_tenants: Box::default(),
            cross_tenant: false,
            addresses: None,
            for_routes: self.for_routes()?,
            certificate_sha256: binding(claims)?,
            validity: claims.validity(rules.clock_skew)?,
            stale_at: Timestamp::NEVER,
            issued_at: Timestamp::EPOCH,
            subjects: Box::default(),
            cleared: AtomicU64::new(0),
            issuer: self.index,
            generation: self.issuer.generation,
            identity,
        };
        if rules.is_gatepass() {
            self.read_gatepass_claims(&mut credential, &tenant)?;
        }
        Ok(credential)
    }

    fn for_routes(&self) -> Result<Option<Box<ForRoutes>>, TokenError> {
        let retained = &self.issuer.rules.retained;
        let claims = Claims::select(&retained.claims, self.claims, self.json)?;
        // An audience that is no string matches no route's.
        let named = if retained.audiences.is_empty() { Vec::new() } else { self.audiences().unwrap_or_default() };
        let audiences: Box<[_]> = named.iter().filter_map(|name| retained.audiences.get(&**name).cloned()).collect();
        Ok((!claims.is_empty() || !audiences.is_empty()).then(|| Box::new(ForRoutes { claims, audiences })))
    }

    /// No other issuer is believed about these.
    fn read_gatepass_claims(&self, credential: &mut Credential, tenant: &str) -> Result<(), Refusal> {
        let (claims, rules) = (self.claims, &*self.issuer.rules);
        let issued_at = claims.raw("iat_ms").and_then(|millis| millis.parse().ok()).map(Timestamp::from_millis);
        credential.issued_at = issued_at.unwrap_or(Timestamp::EPOCH);
        let others = claims.list("allowed_tenants")?.into_iter();
        credential.other_tenants =
            others.filter(|other| *other != tenant && rules.speaks_for(other)).map(Box::from).collect();
        let is_system_client = credential.kind == CallerKind::Client && tenant == TenantId::SYSTEM;
        credential.cross_tenant = is_system_client && claims.raw("cross_tenant") == Some("true");
        credential.addresses = claims.raw("allowed_addresses").map(Ranges::read).transpose()?.map(Box::new);

        let (jti, session, identity) = (claims.text("jti")?, claims.text("sid")?, &credential.identity);
        let (home, membership) = (claims.text("home_tenant_id")?, membership(identity, credential.kind)?);
        let subjects = [
            (Subject::Key, self.kid),
            (Subject::Tenant, Some(tenant)),
            (Subject::Tenant, home.as_deref()),
            (Subject::Membership, membership.as_deref()),
            (Subject::Token, jti.as_deref()),
            (Subject::Session, session.as_deref()),
            (Subject::User, identity.get(Field::User)),
            (Subject::Client, identity.get(Field::Client)),
            (Subject::Device, identity.get(Field::Device)),
        ];
        credential.subjects = self.issuer.revocations.keys(subjects);
        Ok(())
    }
}

/// The ID by which the token's place in a workspace or agency is revoked. A context that has none is refused.
fn membership(identity: &Identity, kind: CallerKind) -> Result<Option<String>, Refusal> {
    let malformed = |why| Err(Reason::MalformedToken.because(why));
    let context = [Field::Workspace, Field::WorkspaceRole, Field::Agency, Field::AgencyRole];
    match (context.map(|field| identity.get(field)), identity.get(Field::User).filter(|_| kind == CallerKind::User)) {
        ([None, None, None, None], _) => Ok(None),
        ([Some(id), _, None, None] | [None, None, Some(id), _], Some(user)) => {
            Ok(Some(Subject::membership_id(user, id)))
        }
        ([_, _, None, None] | [None, None, _, _], _) => {
            malformed("the token's workspace or agency lacks its ID or user")
        }
        _ => malformed("the token is for both a workspace and an agency"),
    }
}

/// The certificate that the token is bound to (RFC 8705 §3.1). No other kind of binding can be checked here.
fn binding(claims: &Payload<'_>) -> Result<Option<Box<[u8; 32]>>, Refusal> {
    let Some(confirmation) = claims.raw("cnf") else { return Ok(None) };
    let hash = Payload::parse(confirmation.as_bytes())?.text("x5t#S256")?;
    let hash = hash.and_then(|hash| URL_SAFE_NO_PAD.decode(&*hash).ok()?.try_into().ok());
    hash.map(Some)
        .ok_or(Reason::CertificateMismatch.because("the token is bound to something other than a certificate"))
}
