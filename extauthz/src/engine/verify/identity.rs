//! Reading a token's claims as the values of headers.

use std::borrow::Cow;
use std::collections::BTreeMap;

use gatepass_tokens::{Payload, TokenError};
use serde_json::value::RawValue;

use crate::model::{Field, Identity, Reason, Refusal, encode_item};
use crate::settings::{ClaimPath, IssuerRules, Tenancy};

/// No byte separates the items of a header that has one value.
const SINGLE: u8 = 0;

/// The tenant that the token names, whether or not its issuer may speak for that.
pub(super) fn tenant<'a>(claims: &Payload<'a>, rules: &'a IssuerRules) -> Result<Cow<'a, str>, Refusal> {
    let missing = Reason::MissingClaim.because("the token lacks the claim that names its tenant");
    let json = match &rules.tenancy {
        Tenancy::Fixed(tenant) => return Ok(tenant.into()),
        Tenancy::Claim { claim, .. } => claims.nested(&claim.0).ok_or(missing)?,
    };
    // Keycloak gives a user's organizations as a list, or as an object's keys.
    if rules.is_gatepass() || !json.starts_with(['[', '{']) {
        return Ok(identifier(json)?);
    }
    let mut tenants = names(json)?;
    if tenants.len() > 1 {
        return Err(Reason::WrongTenant.because("the token names several tenants, and must be for one"));
    }
    tenants.pop().ok_or(missing)
}

/// One name, a list of them, or an object's keys. A key whose value is `false` or `null` is denied, not granted.
fn names(json: &str) -> Result<Vec<Cow<'_, str>>, TokenError> {
    if !json.starts_with('{') {
        return Payload::list_of(json);
    }
    let members: BTreeMap<String, &RawValue> = serde_json::from_str(json).map_err(|_| TokenError::Malformed)?;
    let granted = members.into_iter().filter(|(_, value)| !matches!(value.get(), "false" | "null"));
    Ok(granted.map(|(name, _)| name.into()).collect())
}

pub(super) fn identity(
    claims: &Payload<'_>,
    rules: &IssuerRules,
    tenant: &str,
    machine: bool,
) -> Result<Identity, TokenError> {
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
            Field::Roles => join(names(json).unwrap_or_default(), b',', out),
            _ => encode_item(&identifier(json)?, SINGLE, out),
        }
        Ok(())
    })
}

/// A string, or the whole number that some providers give as an ID.
pub(super) fn identifier(json: &str) -> Result<Cow<'_, str>, TokenError> {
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
pub(super) fn mapped_value(json: &str) -> String {
    let mut value = String::new();
    match Payload::list_of(json) {
        Ok(items) => join(items, if json.starts_with('[') { b',' } else { SINGLE }, &mut value),
        Err(_) => encode_item(json, SINGLE, &mut value),
    }
    value
}
