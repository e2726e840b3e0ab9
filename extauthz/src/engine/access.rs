//! Whether verified credentials belong together, and satisfy a route.

use gatepass_tokens::Timestamp;
use gatepass_tokens::feed::Subject;

use super::caller::Admitted;
use super::credential::{Credential, Field};
use super::trace::Trace;
use super::{Reason, Refusal};
use crate::routes::{CallerKind, Matched};
use crate::trust::Trust;

/// A bound token needs its certificate, and a scanner its owner's token.
pub(super) fn check_pair(
    token: &Credential,
    device: Option<&Credential>,
    trace: &mut impl Trace,
) -> Result<(), Refusal> {
    if token.certificate_sha256.is_some() {
        trace.step("binding");
        if device.is_none_or(|device| device.certificate_sha256 != token.certificate_sha256) {
            return Err(
                Reason::CertificateMismatch.because("the token is bound to a certificate that was not presented")
            );
        }
        trace.passed(|| "the token is bound to this certificate".to_owned());
    }
    let Some(device) = device else { return Ok(()) };
    trace.step("token and device");
    if device.tenant() != token.tenant() {
        return Err(Reason::WrongTenant.because("the token and the certificate belong to different tenants"));
    }
    if token.kind == CallerKind::Device && token.fields.get(Field::Device) != device.fields.get(Field::Device) {
        return Err(Reason::CertificateMismatch.because("the token and the certificate belong to different devices"));
    }
    // Another issuer's user may have the same ID as the owner without being the owner.
    let owner = device.fields.get(Field::User);
    let owns = owner == token.fields.get(Field::User) && device.issuer == token.issuer;
    if owner.is_some() && token.kind != CallerKind::Device && !owns {
        return Err(Reason::CertificateMismatch.because("the scanner does not belong to the token's user"));
    }
    trace.passed(|| "they belong together".to_owned());
    Ok(())
}

/// The position of the route's tenant among the token's other tenants, or `None` if it is the caller's own.
pub(super) fn enter_tenant(
    trust: &Trust,
    matched: &Matched<'_, '_>,
    caller: &Admitted,
    now: Timestamp,
    trace: &mut impl Trace,
) -> Result<Option<usize>, Refusal> {
    let named = matched.route.tenant.as_ref().map(|tenant| tenant.as_str().as_bytes());
    let Some(wanted) = matched.tenant.or(named) else { return Ok(None) };
    trace.step("tenant");
    if caller.token.as_ref().or(caller.device.as_ref()).and_then(|own| own.fields.bytes(Field::Tenant)) == Some(wanted)
    {
        trace.passed(|| "the caller's own".to_owned());
        return Ok(None);
    }
    let wrong = Reason::WrongTenant.because("the caller may not enter this tenant");
    let token = caller.token.as_ref().filter(|_| caller.device.is_none()).ok_or(wrong)?;
    let position = token.other_tenants.iter().position(|other| other.as_bytes() == wanted).ok_or(wrong)?;
    let revocations = &token.issuer(trust).ok_or(wrong)?.revocations;
    if revocations.refuses(revocations.key(Subject::Tenant, &token.other_tenants[position]), token.issued_at, now) {
        return Err(wrong);
    }
    trace.passed(|| "one of the token's allowed_tenants".to_owned());
    Ok(Some(position))
}

pub(super) fn check_route(matched: &Matched<'_, '_>, caller: &Admitted, trace: &mut impl Trace) -> Result<(), Refusal> {
    let route = matched.route;
    if !route.allow.is_empty() {
        trace.step("kind of caller");
        if !caller.token.iter().chain(&caller.device).any(|credential| route.allow.contains(&credential.kind)) {
            return Err(Reason::CallerNotAllowed.because("the route does not take this kind of caller"));
        }
        let unlisted = |kind: &str| route.device_types.iter().all(|listed| listed.as_str() != kind);
        if !route.device_types.is_empty() && caller.field(Field::DeviceType).is_some_and(unlisted) {
            return Err(Reason::CallerNotAllowed.because("the route does not take this type of device"));
        }
        trace.passed(|| "the route takes it".to_owned());
    }
    let holds = |field, separator: u8, wanted: &String| {
        let held = caller.field(field).unwrap_or_default().as_bytes();
        held.split(|byte| *byte == separator).any(|item| item == wanted.as_bytes())
    };
    if !route.scopes.is_empty() {
        trace.step("scopes");
        if !route.scopes.iter().all(|scope| holds(Field::Scopes, b' ', scope)) {
            return Err(Reason::InsufficientScope.because("the token lacks a scope that the route requires"));
        }
        trace.passed(|| format!("has all of: {}", route.scopes.join(" ")));
    }
    if !route.roles.is_empty() {
        trace.step("roles");
        let role = route.roles.iter().find(|role| holds(Field::Roles, b',', role));
        let role = role.ok_or(Reason::MissingRole.because("the user has none of the roles that the route requires"))?;
        trace.passed(|| format!("has {role}"));
    }
    Ok(())
}
