//! The circumstances of one request.

use std::net::IpAddr;
use std::sync::Arc;

use data_encoding::BASE64URL_NOPAD;
use gatepass_certs::Certificate;
use gatepass_platform::messages::Language;
use gatepass_platform::{Result, Settings, network_of};
use gatepass_store::audit::{Entry, Event};
use gatepass_store::tenants::Tenant;
use gatepass_tokens::Timestamp;

use super::App;

#[derive(Clone)]
pub struct Call {
    pub(crate) app: Arc<App>,
    pub now: Timestamp,
    /// `None` for the issuer's own work.
    pub address: Option<IpAddr>,
    /// The certificate whose key the caller proved. Nothing else about it has been checked.
    pub certificate: Option<Arc<Certificate>>,
    /// The host name that was asked for, in lower case and without a port.
    pub host: Option<String>,
    pub user_agent: Option<String>,
    /// The one that the caller prefers, of those that there are.
    pub language: Option<Language>,
    /// The ID of the authenticated user, client or device.
    pub(crate) actor: Option<String>,
}

impl Call {
    /// By a caller of whom nothing is known yet.
    pub fn new(app: &Arc<App>) -> Self {
        let (app, now) = (app.clone(), app.clock.now());
        Self { app, now, address: None, certificate: None, host: None, user_agent: None, language: None, actor: None }
    }

    /// For work that no request asked for.
    pub(crate) fn internal(app: &Arc<App>) -> Self {
        Self { actor: Some("gatepass".to_owned()), ..Self::new(app) }
    }

    pub fn app(&self) -> &Arc<App> {
        &self.app
    }

    pub fn settings(&self) -> &Settings {
        &self.app.settings
    }

    /// The caller's certificate as `x5t#S256` names it (RFC 8705 §3.1).
    pub(crate) fn thumbprint(&self) -> Option<String> {
        self.certificate.as_ref().map(|certificate| BASE64URL_NOPAD.encode(certificate.sha256().as_ref()))
    }

    /// Whether the caller's address is in one of these CIDR ranges.
    pub(crate) fn is_from(&self, ranges: &[String]) -> bool {
        let mut ranges = ranges.iter().filter_map(|range| range.parse::<ipnet::IpNet>().ok());
        self.address.is_some_and(|address| ranges.any(|range| range.contains(&address.to_canonical())))
    }

    /// What per-address limits count by.
    pub(crate) fn network(&self) -> String {
        self.address.map(|address| network_of(address).to_string()).unwrap_or_default()
    }

    /// The caller's language, else the user's preferred locale, else English.
    pub(crate) fn language_for(&self, preferred_locale: Option<&str>) -> Language {
        self.language.or_else(|| Language::named(preferred_locale?)).unwrap_or_default()
    }

    /// The tag to keep as a new user's preferred locale.
    pub(crate) fn locale(&self) -> Option<String> {
        self.language.map(|language| language.tag().to_owned())
    }

    /// Records an event that comes with no change. The row is committed by the time that this returns.
    pub(crate) async fn record(&self, tenant: &Tenant, event: Event) -> Result {
        match self.audit_entry(tenant, event) {
            Some(entry) => self.app.audit.write(entry).await,
            None => Ok(()),
        }
    }

    pub(super) fn audit_entry(&self, tenant: &Tenant, event: Event) -> Option<Entry> {
        event.entry(tenant, self.actor.as_deref(), self.address, self.now)
    }
}
