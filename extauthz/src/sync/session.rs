//! The gateway's own token at a Gatepass issuer, which the feed and introspection share.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use gatepass_tokens::{Jws, Payload};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use tokio::sync::Mutex;

use super::{IssuerSync, http};

/// However many introspections fail, they cause one sign-in in this time.
const SIGN_IN_INTERVAL: Duration = Duration::from_secs(1);

/// The issuer counts wrong secrets by address, so quick retries would lock out the gateways that have the right one.
const LONGEST_COOLDOWN: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Session {
    held: Mutex<Held>,
    cooldown: Mutex<Option<Cooldown>>,
}

/// The pause after the issuer has refused the client. It doubles each time.
struct Cooldown {
    since: Instant,
    length: Duration,
    why: String,
}

#[derive(Default)]
struct Held {
    token: Option<Arc<SecretString>>,
    tried: Option<Instant>,
}

impl Session {
    /// A new token. The caller paces its own retries.
    pub(super) async fn renew(&self, sync: &IssuerSync) -> anyhow::Result<Arc<SecretString>> {
        let token = Arc::new(self.sign_in(sync).await?);
        self.held.lock().await.token = Some(token.clone());
        Ok(token)
    }

    /// The token in hand, or a new one if there is none or the issuer has `refused` it.
    pub(super) async fn token(
        &self,
        sync: &IssuerSync,
        refused: Option<&Arc<SecretString>>,
    ) -> anyhow::Result<Arc<SecretString>> {
        let mut held = self.held.lock().await;
        if let Some(token) = held.token.as_ref().filter(|token| refused.is_none_or(|old| !Arc::ptr_eq(old, token))) {
            return Ok(token.clone());
        }
        let may_retry = held.tried.is_none_or(|at| at.elapsed() >= SIGN_IN_INTERVAL);
        ensure!(may_retry, "the gateway has no token that the issuer takes");
        let outcome = self.sign_in(sync).await;
        held.tried = Some(Instant::now());
        Ok(held.token.insert(Arc::new(outcome?)).clone())
    }

    async fn sign_in(&self, sync: &IssuerSync) -> anyhow::Result<SecretString> {
        let mut cooldown = self.cooldown.lock().await;
        if let Some(cooldown) = cooldown.as_ref().filter(|cooldown| cooldown.since.elapsed() < cooldown.length) {
            bail!("{}", cooldown.why);
        }
        let response = ask(sync).await?;
        let refused = response.status() == reqwest::StatusCode::UNAUTHORIZED;
        let outcome = token_in(response, sync).await;
        let length = cooldown.take().map_or(SIGN_IN_INTERVAL, |last| LONGEST_COOLDOWN.min(last.length * 2));
        if let Some(error) = outcome.as_ref().err().filter(|_| refused) {
            *cooldown = Some(Cooldown { since: Instant::now(), length, why: format!("{error:#}") });
        }
        outcome
    }
}

async fn ask(sync: &IssuerSync) -> anyhow::Result<reqwest::Response> {
    let connection = &sync.settings.connection;
    let (id, secret) = connection.credentials.as_ref().context("the issuer has no client_id")?;
    let form = [
        ("grant_type", "client_credentials"),
        ("scope", "gateway"),
        ("client_id", id),
        ("client_secret", secret.expose_secret()),
    ];
    let request = sync.http.post(format!("{}/v1/auth/token", connection.base_url)).form(&form);
    Ok(request.timeout(http::TIMEOUT).send().await?)
}

async fn token_in(response: reqwest::Response, sync: &IssuerSync) -> anyhow::Result<SecretString> {
    #[derive(Deserialize)]
    struct Tokens {
        access_token: SecretString,
    }

    let (reply, url) = (http::body(response).await?, &sync.settings.rules.url);
    let tokens: Tokens = serde_json::from_slice(&reply).ok().context("the token endpoint's reply has no token")?;

    // With a wrong `url` the feed would work, and every token would be refused for its issuer.
    let jws = Jws::parse(tokens.access_token.expose_secret().as_bytes())?;
    let named = Payload::parse(jws.payload())?.text("iss")?.unwrap_or_default();
    ensure!(named == *url, "the issuer calls itself {named}; set url to that, and connect_url to where it is reached");
    Ok(tokens.access_token)
}
