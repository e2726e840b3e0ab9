//! Calls to the URLs that a tenant supplied: its webhooks, providers and upstreams.

use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Context, anyhow};
use reqwest::{Client, Method, RequestBuilder, header};
use url::Url;

use super::guard::{Guard, is_loopback};
use crate::{Invalid, Settings};

/// It connects only to addresses that the guard has passed.
pub struct TenantClient {
    guard: Guard,
    https_only: bool,
    timeout: Duration,
    /// Made at first use, since loading the system's CAs takes memory.
    client: OnceLock<Client>,
}

impl TenantClient {
    pub fn new(settings: &Settings, timeout: Duration) -> Self {
        let guard = Guard(settings.outbound.allow_private.clone());
        Self { guard, https_only: settings.is_https(), timeout, client: OnceLock::new() }
    }

    /// What can be told of a URL without resolving it.
    pub fn reachable_url(&self, field: &str, typed: &str) -> Result<Url, Invalid> {
        self.guard.check(typed).map_err(|why| Invalid::new(field, why))
    }

    /// A URL that secrets and tokens will be sent to, as it was typed.
    pub fn checked_url(&self, field: &str, typed: &str) -> Result<String, Invalid> {
        let url = self.reachable_url(field, typed)?;
        if self.https_only && url.scheme() != "https" && !is_loopback(&url) {
            return Err(Invalid::new(field, "must start with https://"));
        }
        Ok(typed.trim().to_owned())
    }

    /// A request that asks for JSON.
    pub fn request(&self, method: Method, url: &str) -> anyhow::Result<RequestBuilder> {
        Ok(self.bare_request(method, url)?.header(header::ACCEPT, "application/json"))
    }

    pub fn bare_request(&self, method: Method, url: &str) -> anyhow::Result<RequestBuilder> {
        // An address in the URL is never resolved.
        let url = self.guard.parse(url).map_err(|why| anyhow!("the URL {why}"))?;
        Ok(self.client()?.request(method, url))
    }

    fn client(&self) -> anyhow::Result<&Client> {
        if let Some(client) = self.client.get() {
            return Ok(client);
        }
        // A proxy would resolve the name itself, out of the guard's sight.
        let builder = super::builder().timeout(self.timeout).no_proxy().dns_resolver(self.guard.clone());
        let made = builder.build().context("cannot set up an HTTP client")?;
        Ok(self.client.get_or_init(|| made))
    }
}
