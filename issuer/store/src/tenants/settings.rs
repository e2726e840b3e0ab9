//! What a tenant can choose. Stored as JSON, so a new field needs only a default.

use std::ops::RangeInclusive;

use gatepass_platform::Invalid;
use gatepass_platform::input::{list, required, text};
use gatepass_tokens::{DeviceType, TenantId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::db::text_enum;

const HOUR: u32 = 3600;
const DAY: u32 = 24 * HOUR;

/// Lifetimes are in seconds.
#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct TenantSettings {
    pub name: String,
    /// Disabling refuses the tenant's tokens and devices at once. Only a platform administrator sets it.
    pub status: TenantStatus,
    /// Host names of the issuer that stand for this tenant. Only a platform administrator sets them.
    pub hosts: Vec<String>,
    /// The tenant above this one. Only a platform administrator sets it.
    pub parent_id: Option<TenantId>,
    pub auth_methods: Vec<AuthMethod>,
    /// Whether someone with no account may make one.
    pub allow_signup: bool,
    /// Whether a password works only once the email is verified.
    pub require_verified_email: bool,
    /// Whether administrators must give a second factor.
    pub require_second_factor: bool,
    /// A page of the tenant's own, in place of the hosted `/login`.
    pub login_url: Option<String>,
    /// A page of the tenant's own, in place of the hosted `/register`.
    pub register_url: Option<String>,
    /// Where a browser is sent for the check that a client with `require_verification` needs.
    pub verifier_url: Option<String>,
    pub password_policy: PasswordPolicy,
    /// The country of numbers typed without a country code, such as `SA`.
    pub phone_region: Option<String>,
    /// The only countries that codes are sent to. Empty means all.
    pub phone_countries: Vec<String>,
    pub google_client_ids: Vec<String>,
    pub apple_client_ids: Vec<String>,
    /// The audiences that identity assertions may name.
    pub assertion_audiences: Vec<String>,
    pub audit_enabled: bool,
    /// `null` keeps audit rows for ever.
    pub audit_retention_days: Option<u32>,
    /// The life of a user's access token, in seconds like all lifetimes.
    pub access_token_ttl: u32,
    pub client_token_ttl: u32,
    pub device_token_ttl: u32,
    /// Counted from the latest refresh.
    pub refresh_token_ttl: u32,
    /// How long a browser stays signed in at the hosted pages and the console.
    pub browser_session_ttl: u32,
    pub certificate_ttl: CertificateTtl,
    /// How long after its certificate expired a device may still renew it.
    pub recovery_window: u32,
}

text_enum!(TenantStatus { Active = "active", Disabled = "disabled", });
text_enum!(AuthMethod { Password = "password", Otp = "otp", Google = "google", Apple = "apple", });

#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct PasswordPolicy {
    /// In characters, from 6 to 128.
    pub min_length: u32,
    pub refuse_common: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct CertificateTtl {
    pos: u32,
    gate: u32,
    kiosk: u32,
    scanner: u32,
}

impl TenantSettings {
    /// Checks every field, and puts each in its usual spelling.
    pub fn checked(mut self) -> Result<Self, Invalid> {
        self.name = required("name", text("name", Some(&self.name), 120)?)?;
        self.hosts = list("hosts", &self.hosts, "a host name without a port or a wildcard", |host| {
            url::Host::parse(host.trim_end_matches('.'))
                .ok()
                .map(|host| host.to_string())
                .filter(|host| !host.contains('*'))
        })?;
        let country = |code: &str| {
            Some(code.to_ascii_uppercase()).filter(|code| code.parse::<phonenumber::country::Id>().is_ok())
        };
        let expected = "a two-letter country code";
        self.phone_region = list("phone_region", self.phone_region.as_slice(), expected, country)?.pop();
        self.phone_countries = list("phone_countries", &self.phone_countries, expected, country)?;
        for (field, items) in [
            ("google_client_ids", &mut self.google_client_ids),
            ("apple_client_ids", &mut self.apple_client_ids),
            ("assertion_audiences", &mut self.assertion_audiences),
        ] {
            *items =
                list(field, items, "a name without spaces", |item| (!item.contains(' ')).then(|| item.to_owned()))?;
        }
        for (field, url) in [
            ("login_url", &mut self.login_url),
            ("register_url", &mut self.register_url),
            ("verifier_url", &mut self.verifier_url),
        ] {
            *url = text(field, url.as_ref(), 500)?.map(|typed| page_url(field, &typed)).transpose()?;
        }
        check_ttl("browser_session_ttl", self.browser_session_ttl)?;
        let mut seen = Vec::new();
        self.auth_methods.retain(|method| (!seen.contains(method), seen.push(*method)).0);

        within("password_policy.min_length", self.password_policy.min_length, 6..=128)?;
        within("audit_retention_days", self.audit_retention_days.unwrap_or(1), 1..=36_500)?;
        check_ttl("access_token_ttl", self.access_token_ttl)?;
        check_ttl("client_token_ttl", self.client_token_ttl)?;
        check_ttl("device_token_ttl", self.device_token_ttl)?;
        check_ttl("refresh_token_ttl", self.refresh_token_ttl)?;
        for kind in DeviceType::ALL {
            check_ttl(&format!("certificate_ttl.{kind}"), self.certificate_ttl.of(kind))?;
        }
        within("recovery_window", self.recovery_window, 0..=730 * DAY)?;
        Ok(self)
    }

    pub(super) fn longest_token_ttl(&self) -> u32 {
        self.access_token_ttl.max(self.client_token_ttl).max(self.device_token_ttl)
    }

    pub(super) fn longest_certificate_ttl(&self) -> u32 {
        DeviceType::ALL.into_iter().map(|kind| self.certificate_ttl.of(kind)).fold(0, u32::max)
    }
}

/// From a second to a year.
pub fn check_ttl(field: &str, seconds: u32) -> Result<(), Invalid> {
    within(field, seconds, 1..=366 * DAY)
}

fn within(field: &str, value: u32, range: RangeInclusive<u32>) -> Result<(), Invalid> {
    match range.contains(&value) {
        true => Ok(()),
        false => Err(Invalid::new(field, format_args!("must be from {} to {}", range.start(), range.end()))),
    }
}

fn page_url(field: &str, typed: &str) -> Result<String, Invalid> {
    let url = url::Url::parse(typed).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.map(String::from).ok_or_else(|| Invalid::new(field, "must start with https:// or http://"))
}

impl AuthMethod {
    pub fn label(self) -> &'static str {
        match self {
            Self::Password => "Password",
            Self::Otp => "OTP",
            Self::Google => "Google",
            Self::Apple => "Apple",
        }
    }
}

impl CertificateTtl {
    pub fn of(&self, kind: DeviceType) -> u32 {
        match kind {
            DeviceType::Pos => self.pos,
            DeviceType::Gate => self.gate,
            DeviceType::Kiosk => self.kiosk,
            DeviceType::Scanner => self.scanner,
        }
    }
}

impl Default for TenantSettings {
    fn default() -> Self {
        Self {
            name: String::new(),
            status: TenantStatus::Active,
            hosts: Vec::new(),
            parent_id: None,
            auth_methods: vec![AuthMethod::Password],
            allow_signup: true,
            require_verified_email: false,
            require_second_factor: false,
            login_url: None,
            register_url: None,
            verifier_url: None,
            password_policy: PasswordPolicy::default(),
            phone_region: None,
            phone_countries: Vec::new(),
            google_client_ids: Vec::new(),
            apple_client_ids: Vec::new(),
            assertion_audiences: Vec::new(),
            audit_enabled: true,
            audit_retention_days: Some(400),
            access_token_ttl: DAY,
            client_token_ttl: HOUR,
            device_token_ttl: HOUR,
            refresh_token_ttl: 30 * DAY,
            browser_session_ttl: 7 * DAY,
            certificate_ttl: CertificateTtl::default(),
            recovery_window: 365 * DAY,
        }
    }
}

impl Default for PasswordPolicy {
    fn default() -> Self {
        Self { min_length: 8, refuse_common: true }
    }
}

impl Default for CertificateTtl {
    fn default() -> Self {
        Self { pos: 30 * DAY, gate: 30 * DAY, kiosk: 30 * DAY, scanner: 30 * DAY }
    }
}
