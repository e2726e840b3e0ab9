//! The sidecar's settings file, checked as a whole.

mod headers;
mod identity_token;
mod issuer;
mod issuer_rules;

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use gatepass_settings::{ByteSize, Period, Source, TrustedProxies};
use gatepass_tokens::TenantId;
pub(crate) use identity_token::{IDENTITY_TOKEN_HEADER, IdentityTokenKeys};
pub(crate) use issuer::{IssuerSettings, is_loopback};
use issuer_rules::Retained;
pub(crate) use issuer_rules::{ANY_DIRECTORY, CLIENT_CLAIMS, ClaimPath, IssuerRules, KeySource, Tenancy};
use serde::Deserialize;

use crate::model::{TokenSources, is_spelling_of};
use crate::policy::{Condition, RouteEntry, Routes, staleness};

const MAX_ISSUERS: usize = 100;
const MAX_NAME_BYTES: usize = 100;

/// Everything that a gateway runs on.
pub struct Settings {
    pub(crate) process: Process,
    pub(crate) rules: Arc<Rules>,
    pub(crate) issuers: Vec<IssuerSettings>,
}

/// The settings that take a restart to change.
#[derive(Clone, PartialEq)]
pub(crate) struct Process {
    pub(crate) listen: Listen,
    pub(crate) state_dir: Option<PathBuf>,
    pub(crate) sds_file: Option<PathBuf>,
    pub(crate) cache_bytes: u64,
    pub(crate) workers: Option<usize>,
    pub(crate) drain_delay: Duration,
}

/// The settings that requests read, and that a reload replaces.
pub(crate) struct Rules {
    pub(crate) routes: Routes,
    pub(crate) token_sources: TokenSources,
    pub(crate) identity_token: Option<IdentityTokenKeys>,
    pub(crate) max_staleness: Option<Duration>,
    /// Every header that only the gateway may set, in lower case.
    pub(crate) identity_headers: Vec<String>,
    pub(crate) decision_log: DecisionLog,
    pub(crate) envoy_metadata: bool,
    /// The load balancers in front of Envoy whose `X-Forwarded-For` counts.
    pub(crate) envoy_trusted_proxies: TrustedProxies,
    /// This machine's own addresses, if one of those proxies is on loopback.
    pub(crate) machine_addresses: Vec<IpAddr>,
    pub(crate) forward_auth: ForwardAuth,
}

#[derive(Deserialize)]
struct File {
    #[serde(default)]
    listen: Listen,
    #[serde(default)]
    issuers: Vec<issuer::Entry>,
    #[serde(default)]
    routes: Vec<RouteEntry>,
    #[serde(default)]
    forward_auth: ForwardAuth,
    #[serde(default)]
    decision_log: DecisionLog,
    #[serde(default)]
    envoy_trusted_proxies: TrustedProxies,
    name: Option<String>,
    state_dir: Option<PathBuf>,
    sds_file: Option<PathBuf>,
    cache_size: Option<ByteSize>,
    workers: Option<usize>,
    drain_delay: Option<Period>,
    max_staleness: Option<Period>,
    token_cookie: Option<String>,
    token_header: Option<String>,
    token_query: Option<String>,
    identity_token: Option<identity_token::Entry>,
    envoy_metadata: Option<bool>,
}

#[derive(Clone, Default, PartialEq, Deserialize)]
pub(crate) struct Listen {
    pub(crate) grpc: Option<Address>,
    pub(crate) http: Option<SocketAddr>,
    pub(crate) admin: Option<SocketAddr>,
}

#[derive(Clone, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) enum Address {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

#[derive(Default, Deserialize)]
pub(crate) struct ForwardAuth {
    #[serde(default)]
    pub(crate) trusted_proxies: TrustedProxies,
    /// No default: a proxy that does not overwrite this header would let callers send any device's certificate.
    pub(crate) certificate_header: Option<String>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum DecisionLog {
    #[default]
    Off,
    Refusals,
    All,
}

#[derive(PartialEq)]
enum Purpose {
    Serving,
    Testing,
}

impl Settings {
    pub fn load(source: &Source) -> anyhow::Result<Self> {
        Self::check(source.parse()?, source, Purpose::Serving).with_context(|| source.name())
    }

    /// The same rules, with no key, secret or connection. At least one issuer is a Gatepass issuer.
    pub(crate) fn load_for_tests(source: &Source) -> anyhow::Result<Self> {
        let secrets = &["client_id_file", "client_secret_file", "key_file"];
        let mut file: File = source.clone().with_unread_files(secrets).parse()?;
        if !file.issuers.iter().any(issuer::Entry::is_gatepass_by_its_rules) {
            file.issuers.push(issuer::Entry::plain());
        }
        file.issuers = file.issuers.into_iter().map(issuer::Entry::for_tests).collect();
        Self::check(file, source, Purpose::Testing).with_context(|| source.name())
    }

    fn check(mut file: File, source: &Source, purpose: Purpose) -> anyhow::Result<Self> {
        ensure!(!file.issuers.is_empty(), "at least one [[issuers]] table is needed");
        ensure!(file.issuers.len() <= MAX_ISSUERS, "at most {MAX_ISSUERS} issuers are supported");
        let name = gateway_name(file.name.as_deref())?;
        let routes = Routes::new(file.routes)?;
        let retained = Arc::new(Retained::for_routes(&routes));
        let mut issuers: Vec<IssuerSettings> = Vec::new();
        for entry in file.issuers {
            let url = entry.url.trim().to_owned();
            let issuer = entry.check(source, name.as_deref(), &retained).with_context(|| format!("issuer {url}"))?;
            ensure!(issuers.iter().all(|other| other.rules.url != issuer.rules.url), "issuer {url} is listed twice");
            issuers.push(issuer);
        }

        let identity_headers = headers::identity_headers(&issuers, file.identity_token.is_some())?;
        if let Some(header) = &mut file.forward_auth.certificate_header {
            *header = header.trim().to_ascii_lowercase();
            ensure!(header.parse::<http::HeaderName>().is_ok(), "forward_auth.certificate_header is not a header name");
            if file.forward_auth.trusted_proxies == TrustedProxies::default() {
                bail!("forward_auth.certificate_header needs forward_auth.trusted_proxies");
            }
        }
        let token_sources =
            headers::token_sources(file.token_header, file.token_query, file.token_cookie, &identity_headers)?;
        let identity_token = file.identity_token.filter(|_| purpose == Purpose::Serving);
        let identity_token = identity_token.map(|entry| entry.check(source)).transpose().context("identity_token")?;
        if let Some(Address::Unix(path)) = &mut file.listen.grpc {
            *path = source.resolve(path);
        }
        ensure!(file.workers.is_none_or(|count| (1..=256).contains(&count)), "workers must be from 1 to 256");

        let settings = Self {
            process: Process {
                listen: file.listen,
                state_dir: file.state_dir.map(|path| source.resolve(&path)),
                sds_file: file.sds_file.map(|path| source.resolve(&path)),
                cache_bytes: file.cache_size.map_or(64 << 20, |size| size.0),
                workers: file.workers,
                drain_delay: file.drain_delay.map_or(Duration::from_secs(2), |delay| delay.0),
            },
            rules: Arc::new(Rules {
                routes,
                token_sources,
                identity_token,
                max_staleness: staleness(file.max_staleness)?,
                identity_headers,
                decision_log: file.decision_log,
                envoy_metadata: file.envoy_metadata.unwrap_or(false),
                machine_addresses: machine_addresses(&file.envoy_trusted_proxies),
                envoy_trusted_proxies: file.envoy_trusted_proxies,
                forward_auth: file.forward_auth,
            }),
            issuers,
        };
        settings.rules.check_routes(&settings.issuers)?;
        Ok(settings)
    }
}

impl Rules {
    /// Whether a service could take a header of this name for an identity header.
    pub(crate) fn is_identity_header(&self, name: &[u8]) -> bool {
        self.identity_headers.iter().any(|header| is_spelling_of(header, name))
    }

    /// Whether the header names a caller or a certificate. A caller may have forged it, so no expression sees it.
    pub(crate) fn is_hidden_header(&self, name: &[u8]) -> bool {
        let certificates =
            self.forward_auth.certificate_header.as_deref().into_iter().chain(["x-forwarded-client-cert"]);
        self.is_identity_header(name) || certificates.into_iter().any(|header| is_spelling_of(header, name))
    }

    /// What of the routes can be checked only beside the issuers and the other settings.
    fn check_routes(&self, issuers: &[IssuerSettings]) -> anyhow::Result<()> {
        let is_outside = |tenant: &str| issuers.iter().any(|issuer| issuer.rules.speaks_for(tenant));
        for condition in self.routes.conditions() {
            if let Condition::Tenant(tenant) = condition
                && !is_outside(tenant)
            {
                tenant.parse::<TenantId>().with_context(|| format!("a route has the tenant {tenant:?}"))?;
            }
            if let Condition::When(when) = condition
                && let Some(name) = when.headers().find(|name| self.is_hidden_header(name.as_bytes()))
            {
                tracing::warn!(
                    "a `when` never sees the header {name}, which a caller could forge; read `caller` instead"
                );
            }
        }
        Ok(())
    }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} issuer(s), {} route(s)", self.issuers.len(), self.rules.routes.len())
    }
}

/// The `name` setting, or else the host's name if it has one that fits in a header.
fn gateway_name(set: Option<&str>) -> anyhow::Result<Option<String>> {
    let fits =
        |name: &str| (1..=MAX_NAME_BYTES).contains(&name.len()) && name.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    let Some(name) = set.map(str::trim) else {
        let host = std::fs::read_to_string("/proc/sys/kernel/hostname").ok().or_else(|| std::env::var("HOSTNAME").ok());
        return Ok(host.map(|name| name.trim().to_owned()).filter(|name| fits(name)));
    };
    ensure!(fits(name), "name must be 1 to {MAX_NAME_BYTES} printable ASCII characters");
    Ok(Some(name.to_owned()))
}

fn machine_addresses(proxies: &TrustedProxies) -> Vec<IpAddr> {
    if !proxies.contains(Ipv4Addr::LOCALHOST.into()) && !proxies.contains(Ipv6Addr::LOCALHOST.into()) {
        return Vec::new();
    }
    let interfaces = if_addrs::get_if_addrs().inspect_err(|error| {
        tracing::warn!("cannot list this machine's addresses, so add Envoy's to envoy_trusted_proxies: {error}");
    });
    interfaces.unwrap_or_default().iter().map(if_addrs::Interface::ip).collect()
}

impl TryFrom<String> for Address {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        match text.trim().strip_prefix("unix:") {
            Some(path) if !path.is_empty() => Ok(Self::Unix(path.strip_prefix("//").unwrap_or(path).into())),
            _ => text.trim().parse().map(Self::Tcp).map_err(|_| "expected 127.0.0.1:9191 or unix:/path/to.sock"),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}
