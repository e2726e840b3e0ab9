//! Checking and reading the claims of a token that is known to be its issuer's.

use std::borrow::Cow;
use std::sync::atomic::AtomicU64;

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gatepass_tokens::feed::Subject;
use gatepass_tokens::{Jws, Payload, TenantId, Timestamp, TokenError};

use super::outside;
use crate::engine::address::Ranges;
use crate::engine::credential::Credential;
use crate::model::{CallerKind, Field, Identity, Reason, Refusal, Trace, encode_item};
use crate::settings::{ClaimPath, IssuerRules, Tenancy};
use crate::trust::Issuer;

/// No byte separates the items of a header that has one value.
const SINGLE: u8 = 0;

/// Checks and reads claims that are known to be the issuer's. `signed` is a JWT, and the ID of the key that signed it.
pub(super) fn accept(
    claims: &Payload<'_>,
    issuer: &Issuer,
    index: usize,
    signed: Option<(&Jws<'_>, Option<&str>)>,
    trace: &mut impl Trace,
) -> Result<Credential, Refusal> {
    let rules = &*issuer.rules;
    trace.step("token type");
    let access = claims.text("token_use")?.map_or(!rules.is_gatepass(), |usage| usage == "access");
    let typed_for_access = signed.is_none_or(|(jws, _)| jws.may_be_access_token());
    if !access || !typed_for_access || !(rules.is_gatepass() || outside::may_be_access_token(claims)) {
        return Err(Reason::WrongTokenType.because("the token is not an access token"));
    }
    trace.passed(|| "an access token".to_owned());

    if let Some(audiences) = &rules.audiences {
        trace.step("audience");
        let named = claims.list("aud")?;
        let ours = audiences.iter().find(|audience| named.iter().any(|name| name == *audience));
        let ours = ours.ok_or(Reason::WrongAudience.because("the token is meant for another audience"))?;
        trace.passed(|| ours.clone());
    }

    trace.step("claims");
    let machine = match signed.filter(|_| !rules.is_gatepass()) {
        Some((jws, _)) => is_machine(claims, jws.payload(), rules)?,
        None => false,
    };
    let credential = read(claims, issuer, index, signed.and_then(|(_, kid)| kid), machine)?;
    trace.passed(|| format!("{:?} of the tenant {}", credential.kind, credential.tenant()).to_lowercase());
    Ok(credential)
}

fn is_machine(claims: &Payload<'_>, json: &[u8], rules: &IssuerRules) -> Result<bool, Refusal> {
    let Some(expression) = &rules.machine_when else {
        let client = rules.client_claim.iter().find_map(|path| claims.nested(&path.0));
        return Ok(outside::is_machine(claims, client.and_then(|json| identifier(json).ok()).as_deref()));
    };
    expression
        .holds(json)
        .ok_or(Reason::MissingClaim.because("the token's claims do not say whether it is a machine's"))
}

fn read(
    claims: &Payload<'_>,
    issuer: &Issuer,
    index: usize,
    kid: Option<&str>,
    machine: bool,
) -> Result<Credential, Refusal> {
    let rules = &*issuer.rules;
    let tenant = tenant(claims, rules)?;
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
        certificate_sha256: binding(claims)?,
        validity: claims.validity(rules.clock_skew)?,
        stale_at: Timestamp::NEVER,
        issued_at: Timestamp::EPOCH,
        subjects: Box::default(),
        cleared: AtomicU64::new(0),
        issuer: index,
        generation: issuer.generation,
        identity,
    };
    if rules.is_gatepass() {
        let issued_at = claims.raw("iat_ms").and_then(|millis| millis.parse().ok()).map(Timestamp::from_millis);
        credential.issued_at = issued_at.unwrap_or(Timestamp::EPOCH);
        let others = claims.list("allowed_tenants")?.into_iter();
        credential.other_tenants =
            others.filter(|other| *other != tenant && rules.speaks_for(other)).map(Box::from).collect();
        credential.cross_tenant =
            kind == CallerKind::Client && tenant == TenantId::SYSTEM && claims.raw("cross_tenant") == Some("true");
        credential.addresses = claims.raw("allowed_addresses").map(Ranges::read).transpose()?.map(Box::new);

        let (jti, session, identity) = (claims.text("jti")?, claims.text("sid")?, &credential.identity);
        let (home, membership) = (claims.text("home_tenant_id")?, membership(identity, kind)?);
        let subjects = [
            (Subject::Key, kid),
            (Subject::Tenant, Some(&*tenant)),
            (Subject::Tenant, home.as_deref()),
            (Subject::Membership, membership.as_deref()),
            (Subject::Token, jti.as_deref()),
            (Subject::Session, session.as_deref()),
            (Subject::User, identity.get(Field::User)),
            (Subject::Client, identity.get(Field::Client)),
            (Subject::Device, identity.get(Field::Device)),
        ];
        credential.subjects = issuer.revocations.keys(subjects);
    }
    Ok(credential)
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

fn tenant<'a>(claims: &Payload<'a>, rules: &'a IssuerRules) -> Result<Cow<'a, str>, Refusal> {
    let tenant = match &rules.tenancy {
        Tenancy::Fixed(tenant) => return Ok(tenant.as_str().into()),
        Tenancy::Claim { claim, .. } => claims.nested(&claim.0).map(identifier).transpose()?,
    };
    match tenant {
        None => Err(Reason::MissingClaim.because("the token lacks the claim that names its tenant")),
        Some(tenant) if rules.speaks_for(&tenant) => Ok(tenant),
        Some(_) => Err(Reason::WrongTenant.because("the token's issuer may not speak for its tenant")),
    }
}

fn identity(claims: &Payload<'_>, rules: &IssuerRules, tenant: &str, machine: bool) -> Result<Identity, TokenError> {
    let first = |paths: &[ClaimPath]| paths.iter().find_map(|path| claims.nested(&path.0));
    let ours = |name| if rules.is_gatepass() { claims.raw(name) } else { None };
    let user = first(&rules.user_claim);
    Identity::build(|field, out| {
        let json = match field {
            Field::Tenant => {
                out.push_str(tenant);
                None
            }
            Field::User => user.filter(|_| !machine),
            Field::Client if machine => first(&rules.client_claim).or(user).or(claims.raw("sub")),
            Field::Client => first(&rules.client_claim),
            Field::Scopes => first(&rules.scopes_claim),
            Field::Roles => first(&rules.roles_claim).filter(|_| user.is_some() || machine),
            Field::Device => ours("device_id"),
            Field::DeviceType => ours("device_type"),
            Field::Workspace => ours("workspace_id"),
            Field::WorkspaceRole => ours("workspace_role"),
            Field::Agency => ours("agency_id"),
            Field::AgencyRole => ours("agency_role"),
        };
        let Some(json) = json else { return Ok(()) };
        match field {
            Field::Scopes if json.starts_with('"') => join(Payload::text_of(json)?.split(' '), b' ', out),
            // Providers fill these two with all manner of things. What is no list of names grants nothing.
            Field::Scopes => join(Payload::list_of(json).unwrap_or_default(), b' ', out),
            Field::Roles => join(Payload::list_of(json).unwrap_or_default(), b',', out),
            _ => encode_item(&identifier(json)?, SINGLE, out),
        }
        Ok(())
    })
}

/// A string, or the whole number that some providers give as an ID.
fn identifier(json: &str) -> Result<Cow<'_, str>, TokenError> {
    if json.bytes().all(|byte| byte.is_ascii_digit()) { Ok(json.into()) } else { Payload::text_of(json) }
}

fn join(items: impl IntoIterator<Item = impl AsRef<str>>, separator: u8, out: &mut String) {
    for (position, item) in items.into_iter().filter(|item| !item.as_ref().is_empty()).enumerate() {
        if position > 0 {
            out.push(char::from(separator));
        }
        encode_item(item.as_ref(), separator, out);
    }
}

/// A string as it is, a list of strings joined by commas, and anything else as JSON.
fn mapped_value(json: &str) -> String {
    let mut value = String::new();
    match Payload::list_of(json) {
        Ok(items) => join(items, if json.starts_with('[') { b',' } else { SINGLE }, &mut value),
        Err(_) => encode_item(json, SINGLE, &mut value),
    }
    value
}

/// The certificate that the token is bound to (RFC 8705 §3.1). No other kind of binding can be checked here.
fn binding(claims: &Payload<'_>) -> Result<Option<Box<[u8; 32]>>, Refusal> {
    let Some(confirmation) = claims.raw("cnf") else { return Ok(None) };
    let hash = Payload::parse(confirmation.as_bytes())?.text("x5t#S256")?;
    let hash = hash.and_then(|hash| URL_SAFE_NO_PAD.decode(&*hash).ok()?.try_into().ok());
    hash.map(Some)
        .ok_or(Reason::CertificateMismatch.because("the token is bound to something other than a certificate"))
}
