//! The issuer's settings file.

mod clients;
mod endpoints;
mod keys;
mod limits;
mod supplied_ca;
mod transports;
mod urls;

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
pub use clients::DeclaredClient;
pub use endpoints::Endpoints;
use gatepass_certs::{Authority, Certificate};
use gatepass_settings::{Period, Source, TrustedProxies, clashing_listeners};
use gatepass_tokens::TenantId;
pub use keys::Keys;
pub use limits::{Limits, Rate};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
pub use transports::{EmailTransport, SmsTransport};
use url::Url;

const HOUR: u64 = 3600;

pub struct Settings {
    /// The `iss` of every token, without a final slash.
    pub url: String,
    pub mtls_url: Option<Url>,
    pub listen: Listen,
    pub database: Database,
    pub master_secret: SecretString,
    pub previous_master_secret: Option<SecretString>,
    pub tls: Option<TlsFiles>,
    /// From failing readiness to closing the listeners.
    pub drain_delay: Duration,
    pub request_log: RequestLog,
    pub otlp_url: Option<Url>,
    pub redis_url: Option<SecretString>,
    pub default_tenant: Option<TenantId>,
    pub trusted_proxies: TrustedProxies,
    pub bcrypt_cost: u32,
    pub keys: Keys,
    pub sessions: Sessions,
    pub devices: Devices,
    pub limits: Limits,
    pub sms: Option<SmsTransport>,
    pub email: Option<EmailTransport>,
    pub google: Provider,
    pub apple: Provider,
    pub webhooks: Webhooks,
    pub outbound: Outbound,
    pub endpoints: Endpoints,
    pub clients: Vec<DeclaredClient>,
}

#[derive(Deserialize)]
struct File {
    url: String,
    mtls_url: Option<Url>,
    #[serde(default)]
    listen: Listen,
    database_url: Option<SecretString>,
    database_connections: Option<u32>,
    master_secret: Option<SecretString>,
    previous_master_secret: Option<SecretString>,
    tls: Option<TlsFiles>,
    drain_delay: Option<Period>,
    #[serde(default)]
    request_log: RequestLog,
    otlp_url: Option<Url>,
    redis_url: Option<SecretString>,
    default_tenant: Option<TenantId>,
    #[serde(default)]
    trusted_proxies: TrustedProxies,
    bcrypt_cost: Option<u32>,
    #[serde(default)]
    keys: Keys,
    #[serde(default)]
    sessions: Sessions,
    #[serde(default)]
    devices: Devices,
    #[serde(default)]
    limits: Limits,
    sms: Option<transports::Sms>,
    email: Option<transports::Email>,
    outbox_file: Option<PathBuf>,
    #[serde(default)]
    google: Provider,
    #[serde(default)]
    apple: Provider,
    #[serde(default)]
    webhooks: Webhooks,
    #[serde(default)]
    outbound: Outbound,
    #[serde(default)]
    endpoints: Endpoints,
    #[serde(default)]
    clients: Vec<DeclaredClient>,
}

pub enum Database {
    Sqlite(PathBuf),
    Postgres { url: SecretString, connections: u32 },
}

#[derive(Deserialize)]
#[serde(default)]
pub struct Listen {
    pub http: SocketAddr,
    pub mtls: Option<SocketAddr>,
    pub admin: Option<SocketAddr>,
}

#[derive(Clone, Deserialize)]
pub struct TlsFiles {
    pub certificate_file: PathBuf,
    pub key_file: PathBuf,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RequestLog {
    Off,
    Refusals,
    #[default]
    All,
}

#[derive(Deserialize)]
#[serde(default)]
pub struct Sessions {
    pub refresh_retry_window: Period,
    pub recent_sign_in: Period,
}

#[derive(Deserialize)]
#[serde(default)]
pub struct Devices {
    pub trust_domain: Option<String>,
    /// How long a new intermediate is published before it signs.
    pub ca_overlap: Period,
    pub root_certificate: Option<String>,
    pub intermediate_certificate: Option<String>,
    pub intermediate_key: Option<SecretString>,
}

#[derive(Default, Deserialize)]
pub struct Provider {
    pub jwks_url: Option<Url>,
}

#[derive(Deserialize)]
#[serde(default)]
pub struct Webhooks {
    pub timeout: Period,
    pub retry_after: Vec<Period>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Outbound {
    /// The private ranges that a tenant's URL may reach all the same.
    pub allow_private: TrustedProxies,
}

impl Settings {
    /// The declared clients and the files of `[tls]` are checked by the layers that use them.
    pub fn load(source: &Source) -> anyhow::Result<Self> {
        Self::check(source.parse()?, source).with_context(|| source.name())
    }

    pub fn is_https(&self) -> bool {
        self.url.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("https:"))
    }

    /// The path of `url`, under which a proxy serves the issuer. Usually empty.
    pub fn base_path(&self) -> &str {
        let after_scheme = self.url.split_once("//").map_or("", |(_, rest)| rest);
        after_scheme.find('/').map_or("", |at| &after_scheme[at..])
    }

    fn check(file: File, source: &Source) -> anyhow::Result<Self> {
        let url = Url::parse(file.url.trim()).context("url is not a URL")?;
        let plain = url.query().is_none() && url.fragment().is_none() && url.username().is_empty();
        ensure!(matches!(url.scheme(), "http" | "https") && plain, "url must look like https://id.example.com");
        let master_secret = file.master_secret.context(
            "master_secret (or master_secret_file) is required; make one with `openssl rand -base64 32`, and keep it safe",
        )?;
        ensure!(master_secret.expose_secret().len() >= 16, "master_secret must have at least 16 characters");
        let bcrypt_cost = file.bcrypt_cost.unwrap_or(10);
        ensure!((4..=16).contains(&bcrypt_cost), "bcrypt_cost must be from 4 to 16");
        ensure!(file.mtls_url.as_ref().is_none_or(|url| url.scheme() == "https"), "mtls_url must start with https://");
        ensure!(file.mtls_url.is_none() || file.listen.mtls.is_some(), "mtls_url needs listen.mtls");
        ensure!(file.default_tenant.as_ref().is_none_or(|id| !id.is_system()), "default_tenant cannot be `system`");
        let timeout = file.webhooks.timeout.0;
        ensure!(!timeout.is_zero() && timeout <= Duration::from_secs(60), "webhooks.timeout must be at most 60s");
        if let Some(url) = &file.redis_url {
            urls::check_redis(url.expose_secret()).context("redis_url must look like redis://host:6379")?;
        }
        let Listen { http, mtls, admin } = file.listen;
        if let Some((a, b)) = clashing_listeners(&[("http", Some(http)), ("mtls", mtls), ("admin", admin)]) {
            bail!("listen.{a} and listen.{b} have the same port");
        }
        let domain = file.devices.trust_domain.as_deref();
        ensure!(
            domain.is_none_or(gatepass_certs::is_trust_domain),
            "devices.trust_domain must be a lower-case host name"
        );
        if let Some((root, intermediate)) = file.devices.supplied()?.filter(|_| file.listen.mtls.is_some()) {
            let host = file.mtls_url.as_ref().unwrap_or(&url).host_str().unwrap_or_default();
            supplied_ca::check_for_server(&root, &intermediate, host).context("devices.intermediate_certificate")?;
        }

        let tls = file.tls.map(|files| TlsFiles {
            certificate_file: source.resolve(&files.certificate_file),
            key_file: source.resolve(&files.key_file),
        });
        ensure!(tls.is_none() || url.scheme() == "https", "with [tls], url must start with https://");
        let web = |url: &Url| matches!(url.scheme(), "http" | "https");
        ensure!(file.otlp_url.as_ref().is_none_or(web), "otlp_url must look like http://collector:4318");
        file.limits.check()?;
        let outbox = file.outbox_file.map(|path| source.resolve(&path));
        Ok(Self {
            url: file.url.trim().trim_end_matches('/').to_owned(),
            mtls_url: file.mtls_url,
            listen: file.listen,
            database: database(file.database_url, file.database_connections, source)?,
            master_secret,
            previous_master_secret: file.previous_master_secret,
            tls,
            drain_delay: file.drain_delay.map_or(Duration::from_secs(2), |delay| delay.0),
            request_log: file.request_log,
            otlp_url: file.otlp_url,
            redis_url: file.redis_url,
            default_tenant: file.default_tenant,
            trusted_proxies: file.trusted_proxies,
            bcrypt_cost,
            keys: file.keys.checked(source)?,
            sessions: file.sessions,
            devices: file.devices,
            limits: file.limits,
            sms: file.sms.map(|sms| sms.check(outbox.as_deref())).transpose().context("[sms]")?,
            email: file.email.map(|email| email.check(outbox.as_deref())).transpose().context("[email]")?,
            google: file.google,
            apple: file.apple,
            webhooks: file.webhooks,
            outbound: file.outbound,
            endpoints: file.endpoints,
            clients: file.clients,
        })
    }
}

fn database(url: Option<SecretString>, connections: Option<u32>, source: &Source) -> anyhow::Result<Database> {
    let text = url.as_ref().map_or("sqlite:gatepass.db", |url| url.expose_secret().trim());
    ensure!(connections.is_none_or(|count| count >= 2), "database_connections must be at least 2");
    match text.split_once(':') {
        Some(("postgres" | "postgresql", _)) => {
            urls::check_postgres(text).context("database_url is not valid")?;
            Ok(Database::Postgres { url: text.into(), connections: connections.unwrap_or(16) })
        }
        Some(("sqlite", rest)) => {
            let path = rest.strip_prefix("//").unwrap_or(rest).split('?').next().unwrap_or_default();
            ensure!(!path.is_empty() && path != ":memory:", "database_url must name a file, as in sqlite:gatepass.db");
            Ok(Database::Sqlite(source.resolve(path.as_ref())))
        }
        _ => bail!("database_url must start with sqlite: or postgres://"),
    }
}

impl Devices {
    /// The operator's own root, and the intermediate under it.
    pub fn supplied(&self) -> anyhow::Result<Option<(Certificate, Authority)>> {
        match (&self.root_certificate, &self.intermediate_certificate, &self.intermediate_key) {
            (None, None, None) => Ok(None),
            (Some(root), Some(certificate), Some(key)) => {
                let root = Certificate::from_pem(root.as_bytes()).context("devices.root_certificate")?;
                let intermediate = Authority::from_pem(certificate, key.expose_secret())
                    .context("devices.intermediate_certificate with devices.intermediate_key (unencrypted PEM)")?;
                supplied_ca::check_for_devices(&root, &intermediate).context("devices.intermediate_certificate")?;
                Ok(Some((root, intermediate)))
            }
            _ => bail!("devices.root_certificate, intermediate_certificate and intermediate_key go together"),
        }
    }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let database = if matches!(self.database, Database::Sqlite(_)) { "SQLite" } else { "PostgreSQL" };
        write!(f, "{} on {database}", self.url)
    }
}

/// Without the URL's password.
impl fmt::Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => path.display().fmt(f),
            Self::Postgres { url, .. } => match url.expose_secret().parse::<sqlx::postgres::PgConnectOptions>() {
                Ok(options) => write!(f, "the PostgreSQL database at {}:{}", options.get_host(), options.get_port()),
                Err(_) => f.write_str("the PostgreSQL database"),
            },
        }
    }
}

impl Default for Listen {
    fn default() -> Self {
        Self { http: ([127, 0, 0, 1], 8080).into(), mtls: None, admin: None }
    }
}

impl Default for Sessions {
    fn default() -> Self {
        Self { refresh_retry_window: Period::seconds(300), recent_sign_in: Period::seconds(900) }
    }
}

impl Default for Devices {
    fn default() -> Self {
        Self {
            trust_domain: None,
            ca_overlap: Period::seconds(HOUR),
            root_certificate: None,
            intermediate_certificate: None,
            intermediate_key: None,
        }
    }
}

impl Default for Webhooks {
    fn default() -> Self {
        let gaps = [5, 300, 1800, 2 * HOUR, 5 * HOUR, 10 * HOUR, 14 * HOUR, 20 * HOUR, 24 * HOUR];
        Self { timeout: Period::seconds(15), retry_after: gaps.map(Period::seconds).into() }
    }
}
