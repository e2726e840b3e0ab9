//! One `[[issuers]]` table as it is written, and how to reach the issuer.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use gatepass_settings::{Period, Source, read_text};
use gatepass_tokens::feed::MAX_CLOCK_SKEW;
use gatepass_tokens::{KeySet, TenantId};
use secrecy::SecretString;
use serde::Deserialize;
use url::{Host, Url};

use super::headers::mapped_name;
use super::issuer_rules::{
    ANY_DIRECTORY, CLIENT_CLAIMS, ClaimPath, IssuerRules, KeySource, Retained, Tenancy, is_outside_tenant, is_system,
};
use crate::policy::{ClaimNames, Expression};

const NOWHERE: &str = "https://issuer.invalid";
const MAX_INTROSPECTION_TTL: Duration = Duration::from_secs(3600);

#[derive(Default, Deserialize)]
pub(super) struct Entry {
    pub(super) url: String,
    client_id: Option<String>,
    client_secret: Option<SecretString>,
    connect_url: Option<String>,
    ca_file: Option<PathBuf>,
    #[serde(default)]
    allow_insecure_http: bool,
    jwks_url: Option<String>,
    jwks_file: Option<PathBuf>,
    jwks_refresh: Option<Period>,
    audiences: Option<Vec<String>>,
    audience_claim: Option<ClaimPath>,
    tenant: Option<String>,
    tenant_claim: Option<ClaimPath>,
    tenants: Option<Vec<String>>,
    user_claim: Option<ClaimPath>,
    client_claim: Option<ClaimPath>,
    scopes_claim: Option<ClaimPath>,
    roles_claim: Option<ClaimPath>,
    when: Option<Expression>,
    machine_when: Option<Expression>,
    clock_skew: Option<Period>,
    introspection_ttl: Option<Period>,
    #[serde(default)]
    headers: BTreeMap<String, ClaimPath>,
}

#[derive(Clone)]
pub(crate) struct IssuerSettings {
    pub(crate) rules: Arc<IssuerRules>,
    pub(crate) connection: Connection,
}

#[derive(Clone)]
pub(crate) struct Connection {
    /// Where requests go, without a final slash.
    pub(crate) base_url: String,
    pub(crate) credentials: Option<(String, SecretString)>,
    /// What a Gatepass issuer lists this gateway as.
    pub(crate) gateway_name: Option<String>,
    pub(crate) roots: Vec<reqwest::Certificate>,
    pub(crate) allow_insecure_http: bool,
    pub(crate) jwks_refresh: Duration,
}

impl Entry {
    /// The same rules, with nothing that a file, a secret or the network must supply.
    pub(super) fn for_tests(self) -> Self {
        let ours = self.is_gatepass_by_its_rules();
        Self {
            client_id: ours.then(String::new),
            client_secret: ours.then(SecretString::default),
            connect_url: Some(NOWHERE.to_owned()),
            ca_file: None,
            jwks_url: None,
            jwks_file: None,
            ..self
        }
    }

    /// A Gatepass issuer with no rules of its own.
    pub(super) fn plain() -> Self {
        Self { url: NOWHERE.to_owned(), ..Self::default() }
    }

    /// Its `client_id` may come from a variable that only production has.
    pub(super) fn is_gatepass_by_its_rules(&self) -> bool {
        self.client_id.is_some() || (self.tenant.is_none() && self.tenant_claim.is_none())
    }

    pub(super) fn check(
        self,
        source: &Source,
        gateway_name: Option<&str>,
        retained: &Arc<Retained>,
    ) -> anyhow::Result<IssuerSettings> {
        let connection = self.connection(source, gateway_name)?;
        let keys = self.key_source(&connection, source)?;
        let ours = keys == KeySource::Feed;
        let clock_skew = self.clock_skew.map_or(Duration::from_secs(30), |skew| skew.0);
        ensure!(clock_skew <= MAX_CLOCK_SKEW, "clock_skew may be at most {}s", MAX_CLOCK_SKEW.as_secs());
        ensure!(
            ours || self.introspection_ttl.is_none(),
            "introspection_ttl is for a Gatepass issuer, which has a client_id"
        );
        let introspection_ttl = self.introspection_ttl.map_or(Duration::from_secs(30), |ttl| ttl.0);
        let bounded = (Duration::from_secs(1)..=MAX_INTROSPECTION_TTL).contains(&introspection_ttl);
        ensure!(bounded, "introspection_ttl must be from 1s to 1h");

        let mut expression_claims = ClaimNames::NONE;
        for (key, expression) in [("when", &self.when), ("machine_when", &self.machine_when)] {
            let Some(expression) = expression else { continue };
            expression.ensure_reads_only_claims().context(key)?;
            expression.add_claims_to(&mut expression_claims);
        }
        let claims = |set: &Option<ClaimPath>, defaults: &[&str]| match set {
            Some(claim) => vec![claim.clone()],
            None => defaults.iter().map(|name| ClaimPath::named(name)).collect(),
        };
        let rules = IssuerRules {
            url: if ours { self.url.trim().trim_end_matches('/') } else { self.url.trim() }.to_owned(),
            audiences: self.audiences(ours)?,
            audience_claim: self.audience_claim.clone().unwrap_or_else(|| ClaimPath::named("aud")),
            tenancy: self.tenancy(ours)?,
            user_claim: claims(&self.user_claim, &["sub"]),
            client_claim: claims(&self.client_claim, if ours { &["client_id"] } else { &CLIENT_CLAIMS }),
            scopes_claim: claims(&self.scopes_claim, if ours { &["scope"] } else { &["scope", "scp"] }),
            roles_claim: claims(&self.roles_claim, if ours { &["role"] } else { &["roles", "role"] }),
            machine_when: self.machine_when,
            when: self.when,
            expression_claims,
            retained: retained.clone(),
            headers: self.headers.iter().map(mapped_header).collect::<anyhow::Result<_>>()?,
            clock_skew,
            introspection_ttl,
            keys,
        };
        for (at, (name, _)) in rules.headers.iter().enumerate() {
            ensure!(rules.headers[..at].iter().all(|(other, _)| other != name), "headers: {name} is listed twice");
        }
        rules.warn_if_open_to_anyone();
        Ok(IssuerSettings { rules: Arc::new(rules), connection })
    }

    fn connection(&self, source: &Source, gateway_name: Option<&str>) -> anyhow::Result<Connection> {
        ensure!(!self.url.trim().is_empty(), "url is empty");
        let credentials = match (&self.client_id, &self.client_secret) {
            (Some(id), Some(secret)) => Some((id.trim().to_owned(), secret.clone())),
            (None, None) => None,
            _ => bail!("client_id and client_secret (or client_secret_file) go together"),
        };
        let mut roots = Vec::new();
        if let Some(path) = self.ca_file.as_ref().map(|path| source.resolve(path)) {
            let pem = read_text(&path).with_context(|| format!("cannot read ca_file {}", path.display()))?;
            roots = reqwest::Certificate::from_pem_bundle(pem.as_bytes()).unwrap_or_default();
            ensure!(!roots.is_empty(), "ca_file {} holds no PEM certificate", path.display());
        }
        let jwks_refresh = self.jwks_refresh.map_or(Duration::from_secs(300), |period| period.0);
        ensure!(jwks_refresh >= Duration::from_secs(1), "jwks_refresh must be at least 1s");
        let elsewhere = self.url.replacen(ANY_DIRECTORY, "", 1);
        ensure!(
            !self.url.contains(ANY_DIRECTORY) || (credentials.is_none() && !elsewhere.contains(['{', '}'])),
            "url may have {ANY_DIRECTORY} once, and only for an outside issuer"
        );
        // Entra serves the keys of all directories under this name.
        let base_url = self.connect_url.as_ref().unwrap_or(&self.url).replace(ANY_DIRECTORY, "common");
        let base_url = base_url.trim().trim_end_matches('/').to_owned();
        Ok(Connection {
            base_url,
            credentials,
            gateway_name: gateway_name.map(str::to_owned),
            roots,
            allow_insecure_http: self.allow_insecure_http,
            jwks_refresh,
        })
    }

    fn key_source(&self, connection: &Connection, source: &Source) -> anyhow::Result<KeySource> {
        if connection.credentials.is_some() {
            let foreign = [
                ("jwks_url", self.jwks_url.is_some()),
                ("jwks_file", self.jwks_file.is_some()),
                ("jwks_refresh", self.jwks_refresh.is_some()),
                ("audience_claim", self.audience_claim.is_some()),
                ("tenant", self.tenant.is_some()),
                ("tenant_claim", self.tenant_claim.is_some()),
                ("user_claim", self.user_claim.is_some()),
                ("client_claim", self.client_claim.is_some()),
                ("scopes_claim", self.scopes_claim.is_some()),
                ("roles_claim", self.roles_claim.is_some()),
                ("machine_when", self.machine_when.is_some()),
            ];
            if let Some((name, _)) = foreign.iter().find(|(_, set)| *set) {
                bail!("{name} is for outside issuers, and client_id marks this one as a Gatepass issuer");
            }
        }
        match (&self.jwks_url, &self.jwks_file) {
            (Some(_), Some(_)) => bail!("set jwks_url or jwks_file, not both"),
            (Some(url), None) => connection.check_url(url.trim()).map(|()| KeySource::Url(url.trim().to_owned())),
            (None, Some(path)) => {
                let path = source.resolve(path);
                let read = || anyhow::Ok(KeySet::from_json(read_text(&path)?.as_bytes())?);
                let keys = read().with_context(|| format!("jwks_file {}", path.display()))?;
                let skipped = keys.skipped().join("; ");
                ensure!(!keys.is_empty(), "jwks_file {} holds no usable key. {skipped}", path.display());
                Ok(KeySource::File(path))
            }
            (None, None) => {
                connection.check_url(&connection.base_url)?;
                Ok(if connection.credentials.is_some() { KeySource::Feed } else { KeySource::Discovery })
            }
        }
    }

    fn audiences(&self, ours: bool) -> anyhow::Result<Option<Vec<String>>> {
        match &self.audiences {
            None if ours => Ok(None),
            Some(audiences) if audiences.iter().any(|audience| audience == "*") => Ok(None),
            Some(audiences) if !audiences.is_empty() => Ok(Some(audiences.clone())),
            _ => {
                bail!(r#"audiences is required (["*"] turns the check off); a Gatepass issuer needs client_id instead"#)
            }
        }
    }

    fn tenancy(&self, ours: bool) -> anyhow::Result<Tenancy> {
        let checked = |name: &String| {
            let name = name.trim();
            ensure!(ours || !is_system(name), "an outside issuer cannot speak for the tenant `system`");
            if ours || !is_outside_tenant(name) {
                name.parse::<TenantId>().with_context(|| format!("{name:?}"))?;
            }
            Ok(name.to_owned())
        };
        let only = match &self.tenants {
            Some(names) if names.iter().all(|name| name != "*") => {
                ensure!(!names.is_empty(), "tenants is empty");
                Some(names.iter().map(checked).collect::<anyhow::Result<_>>().context("tenants")?)
            }
            _ => None,
        };
        match (&self.tenant, &self.tenant_claim, &self.tenants) {
            _ if ours => Ok(Tenancy::Claim { claim: ClaimPath::named("tenant_id"), only }),
            (Some(tenant), None, None) => Ok(Tenancy::Fixed(checked(tenant).context("tenant")?)),
            (None, Some(claim), Some(_)) => Ok(Tenancy::Claim { claim: claim.clone(), only }),
            _ => bail!(r#"set either tenant, or tenant_claim with tenants (["*"] for any)"#),
        }
    }
}

fn mapped_header((name, claim): (&String, &ClaimPath)) -> anyhow::Result<(Arc<str>, ClaimPath)> {
    Ok((mapped_name(name).context("headers")?.into(), claim.clone()))
}

impl Connection {
    /// Keys that travel in the clear could be swapped on the way, so plain HTTP needs loopback or consent.
    pub(crate) fn check_url(&self, text: &str) -> anyhow::Result<()> {
        let url = Url::parse(text).with_context(|| format!("{text:?} is not a URL"))?;
        match url.scheme() {
            "https" => Ok(()),
            "http" if is_loopback(&url) || self.allow_insecure_http => Ok(()),
            "http" => bail!("{text} is plain HTTP; use https, or set allow_insecure_http = true"),
            _ => bail!("{text} is not an http or https URL"),
        }
    }
}

pub(crate) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}
