//! An issuer on loopback: discovery, a JWKS, a token endpoint, introspection and a feed, all under the test's control.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri};
use gatepass_tokens::SigningKey;
use gatepass_tokens::feed::{self, Message};
use serde_json::{Value, json};
use tokio::sync::RwLock;
use tokio::task::JoinHandle;

use crate::support::{HOUR, KEY, NOW, with};

pub(crate) struct StandIn {
    pub(crate) url: String,
    state: Arc<Mutex<Served>>,
    server: JoinHandle<()>,
}

#[derive(Default)]
pub(crate) struct Served {
    pub(crate) down: bool,
    /// What it calls itself, in discovery and in the gateway's token.
    pub(crate) issuer: String,
    pub(crate) jwks_uri: String,
    pub(crate) jwks: String,
    /// Every connection to the feed gets these and then `Current`, and ends.
    pub(crate) feed: Vec<Message>,
    pub(crate) feed_headers: HeaderMap,
    /// The reply for each opaque token. Any other is inactive.
    pub(crate) introspections: HashMap<String, Value>,
    /// How many of the next introspections get 401.
    pub(crate) unauthorized: usize,
    gate: Arc<RwLock<()>>,
    pub(crate) requests: Vec<String>,
}

pub(crate) fn jwks(keys: &[&SigningKey]) -> String {
    json!({"keys": keys.iter().map(|key| key.jwk()).collect::<Vec<_>>()}).to_string()
}

/// The claims of an outside issuer's user.
pub(crate) fn outside_claims(issuer: &str, changes: Value) -> Value {
    with(json!({"iss": issuer, "aud": "api", "sub": "ext_1", "exp": (*NOW + HOUR).seconds()}), changes)
}

impl StandIn {
    pub(crate) async fn start(keys: &[&SigningKey]) -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let jwks_uri = format!("{url}/.well-known/jwks.json");
        let served = Served { issuer: url.clone(), jwks_uri, jwks: jwks(keys), ..Served::default() };
        let state = Arc::new(Mutex::new(served));
        let router = Router::new().fallback(answer).with_state(state.clone());
        Self { url, state, server: tokio::spawn(async { axum::serve(listener, router).await.unwrap() }) }
    }

    pub(crate) fn served(&self) -> MutexGuard<'_, Served> {
        self.state.lock().unwrap()
    }

    /// While a test holds this for writing, no introspection is answered.
    pub(crate) fn gate(&self) -> Arc<RwLock<()>> {
        self.served().gate.clone()
    }

    /// How many requests had this in their target.
    pub(crate) fn requests(&self, part: &str) -> usize {
        self.served().requests.iter().filter(|target| target.contains(part)).count()
    }

    /// Its table as an outside issuer of the tenant `acme`.
    pub(crate) fn table(&self, more: &str) -> String {
        format!("[[issuers]]\nurl = '{}'\naudiences = ['api']\ntenant = 'acme'\n{more}\n", self.url)
    }

    pub(crate) fn token(&self, key: &SigningKey) -> String {
        key.sign("JWT", &outside_claims(&self.url, json!({}))).unwrap()
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        self.server.abort();
    }
}

async fn answer(
    State(state): State<Arc<Mutex<Served>>>,
    uri: Uri,
    headers: HeaderMap,
    body: String,
) -> Result<String, StatusCode> {
    state.lock().unwrap().requests.push(uri.to_string());
    if uri.path() == "/oauth2/introspect" {
        let gate = state.lock().unwrap().gate.clone();
        drop(gate.read().await);
    }
    let mut served = state.lock().unwrap();
    Ok(match uri.path() {
        _ if served.down => return Err(StatusCode::BAD_GATEWAY),
        path if path.ends_with("/.well-known/openid-configuration") => {
            json!({"issuer": served.issuer, "jwks_uri": served.jwks_uri}).to_string()
        }
        "/.well-known/jwks.json" => served.jwks.clone(),
        "/v1/auth/token" => {
            json!({"access_token": KEY.sign("JWT", &json!({"iss": served.issuer})).unwrap()}).to_string()
        }
        "/oauth2/introspect" if served.unauthorized > 0 || !headers.contains_key("authorization") => {
            served.unauthorized = served.unauthorized.saturating_sub(1);
            return Err(StatusCode::UNAUTHORIZED);
        }
        "/oauth2/introspect" => {
            let reply = body.strip_prefix("token=").and_then(|token| served.introspections.get(token));
            reply.unwrap_or(&json!({"active": false})).to_string()
        }
        feed::PATH => {
            served.feed_headers = headers;
            let current = Message::Current { cursor: format!("after-{}", served.feed.len()) };
            served.feed.iter().chain([&current]).map(|message| serde_json::to_string(message).unwrap() + "\n").collect()
        }
        _ => return Err(StatusCode::NOT_FOUND),
    })
}
