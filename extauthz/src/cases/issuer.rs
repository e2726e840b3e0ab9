//! Stands in for every issuer of the settings, with one key and one CA that last for the run.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gatepass_certs::{Authority, Certificate, DeviceIdentity, DeviceKey, RequestedKey};
use gatepass_tokens::feed::DeviceTrust;
use gatepass_tokens::{DeviceType, KeyKind, KeySet, SigningKey, Timestamp};
use serde_json::{Value, json};

use super::case::TestCaller;
use crate::engine::Engine;
use crate::model::CallerKind;
use crate::settings::{ClaimPath, IssuerRules, Settings, Tenancy};
use crate::trust::DeviceCas;

const TRUST_DOMAIN: &str = "gatepass.test";
const HOUR: Duration = Duration::from_secs(3600);
/// From 1970, so that the CA is good at any time that a case names.
const CA_LIFETIME: Duration = Duration::from_secs(300 * 365 * 24 * 3600);
const CA_START: Duration = Duration::from_secs(24 * 3600);

pub(super) struct TestIssuer {
    issuers: Vec<Arc<IssuerRules>>,
    key: SigningKey,
    ca: Authority,
}

#[derive(Default)]
pub(super) struct Credentials {
    pub(super) token: Option<String>,
    pub(super) certificate: Option<String>,
}

impl TestIssuer {
    pub(super) fn new(engine: &Engine, settings: &Settings) -> anyhow::Result<Self> {
        let (key, start) = (SigningKey::generate(KeyKind::Ed25519)?, Timestamp::EPOCH + CA_START);
        let root = Authority::root("Policy tests", start, CA_LIFETIME)?;
        let ca = root.intermediate("Devices", start, CA_LIFETIME)?;
        let (roots, intermediates) = (vec![root.certificate().pem()], vec![ca.certificate().pem()]);
        let published = DeviceTrust { trust_domain: TRUST_DOMAIN.to_owned(), roots, intermediates };
        for issuer in &engine.trust.load().issuers {
            let devices = DeviceCas::new(published.clone())?;
            issuer.handle.set_synced_at(Timestamp::NEVER);
            engine.trust.update(&issuer.handle, |issuer| {
                issuer.set_keys(KeySet::new([key.jwk().clone()]));
                issuer.set_devices(devices);
                issuer.cursor = Some("".into());
            });
        }
        Ok(Self { issuers: settings.issuers.iter().map(|issuer| issuer.rules.clone()).collect(), key, ca })
    }

    pub(super) fn credentials(&self, caller: Option<&TestCaller>, now: Timestamp) -> anyhow::Result<Credentials> {
        let Some(caller) = caller else { return Ok(Credentials::default()) };
        let rules = match &caller.issuer {
            Some(url) => {
                let named = self.issuers.iter().find(|rules| rules.url == *url || rules.directory_in(url).is_some());
                named.with_context(|| format!("the settings have no issuer {url}"))?
            }
            None => self.issuers.iter().find(|rules| rules.is_gatepass()).context("the settings have no issuer")?,
        };
        let is_scanner = caller.device_type == Some(DeviceType::Scanner);
        let kind = caller.kind.unwrap_or(match (&caller.user_id, &caller.device_id, &caller.client_id) {
            (Some(_), ..) if !is_scanner => CallerKind::User,
            (_, Some(_), _) => CallerKind::Device,
            (None, None, Some(_)) => CallerKind::Client,
            _ => CallerKind::User,
        });
        if rules.is_gatepass() {
            let (key, id) = match kind {
                CallerKind::User => ("user_id", &caller.user_id),
                CallerKind::Client => ("client_id", &caller.client_id),
                CallerKind::Device => ("device_id", &caller.device_id),
            };
            ensure!(id.is_some(), "the caller needs a {key}; for a request with no credential, leave caller out");
            ensure!(caller.tenant_id.is_some(), "the caller needs a tenant_id");
        }
        let has_device = caller.device_id.is_some() || caller.device_type.is_some();
        let certificate = has_device.then(|| self.certificate(caller, now)).transpose()?;
        let needs_token = kind != CallerKind::Device
            || [&caller.scopes, &caller.roles, &caller.audiences].iter().any(|list| list.is_some())
            || caller.client_id.is_some()
            || !caller.claims.is_empty();
        let claims = needs_token.then(|| claims(caller, kind, rules, certificate.as_ref(), now));
        let token = claims.map(|claims| self.key.sign("JWT", &claims)).transpose()?;
        Ok(Credentials { token, certificate: certificate.map(|certificate| certificate.pem()) })
    }

    fn certificate(&self, caller: &TestCaller, now: Timestamp) -> anyhow::Result<Certificate> {
        let device_type = caller.device_type.context("a device needs a device_type")?;
        let owner = (device_type == DeviceType::Scanner)
            .then(|| caller.user_id.as_deref().context("a scanner needs a user_id"));
        let identity = DeviceIdentity {
            tenant_id: caller.tenant_id.as_deref().context("a device needs a tenant_id")?.parse()?,
            device_id: caller.device_id.as_deref().context("a device needs a device_id")?.parse()?,
            device_type,
            owner: owner.transpose()?.map(str::parse).transpose()?,
        };
        let key = RequestedKey::from_csr(&DeviceKey::generate()?.csr()?)?;
        Ok(self.ca.issue_device(&key, &identity, TRUST_DOMAIN, now, HOUR)?)
    }
}

/// The claims in which this issuer would say what the case says of its caller, with the case's own laid over them.
fn claims(
    caller: &TestCaller,
    kind: CallerKind,
    rules: &IssuerRules,
    certificate: Option<&Certificate>,
    now: Timestamp,
) -> Value {
    let issuer = caller.issuer.as_deref().unwrap_or(&rules.url);
    let mut claims =
        json!({"iss": issuer, "tid": rules.directory_in(issuer), "iat": now.seconds(), "exp": (now + HOUR).seconds()});
    let user_id = caller.user_id.as_ref().filter(|_| kind == CallerKind::User);
    if rules.is_gatepass() {
        let ours = [
            ("token_use", json!("access")),
            ("user_id", json!(user_id)),
            ("workspace_id", json!(caller.workspace_id)),
            ("workspace_role", json!(caller.workspace_role)),
            ("agency_id", json!(caller.agency_id)),
            ("agency_role", json!(caller.agency_role)),
        ];
        ours.into_iter().for_each(|(name, value)| claims[name] = value);
    }
    if let Some(certificate) = certificate.filter(|_| kind == CallerKind::Device) {
        (claims["device_id"], claims["device_type"]) = (json!(caller.device_id), json!(caller.device_type));
        claims["cnf"] = json!({"x5t#S256": URL_SAFE_NO_PAD.encode(certificate.sha256())});
    }

    // A case that names no audience means a token that the issuer's table accepts.
    let audiences = caller.audiences.as_deref().or(rules.audiences.as_deref().and_then(|listed| listed.get(..1)));
    let audience = if let Some([one]) = audiences { json!(one) } else { json!(audiences) };
    let tenant_claim = if let Tenancy::Claim { claim, .. } = &rules.tenancy { Some(claim) } else { None };
    let placed = [
        (Some(&rules.audience_claim), audience),
        (tenant_claim, json!(caller.tenant_id)),
        (rules.user_claim.first(), json!(user_id)),
        (rules.client_claim.first(), json!(caller.client_id)),
        (rules.scopes_claim.first(), json!(caller.scopes.as_ref().map(|scopes| scopes.join(" ")))),
        (rules.roles_claim.first(), json!(caller.roles)),
    ];
    for (path, value) in placed.into_iter().filter(|(_, value)| !value.is_null()) {
        path.into_iter().for_each(|path| place(&mut claims, path, value.clone()));
    }
    for (name, value) in &caller.claims {
        claims[name] = value.clone();
    }
    claims
}

fn place(claims: &mut Value, path: &ClaimPath, value: Value) {
    let mut target = claims;
    for name in &path.0 {
        if !target.is_object() {
            *target = json!({});
        }
        target = &mut target[name];
    }
    *target = value;
}
