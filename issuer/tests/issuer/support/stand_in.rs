//! Servers on loopback that stand in for the outside services and for a tenant's endpoints.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::body::Bytes;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use gatepass_tokens::{KeyKind, SigningKey};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::process::Command;

use crate::support::{World, eventually};

pub(crate) const GOOGLE_APP: &str = "1234-wallet.apps.googleusercontent.com";
pub(crate) const APPLE_APP: &str = "com.example.wallet";

/// Keeps every request that it gets. It ends with the test's runtime.
pub(crate) struct StandIn {
    pub(crate) url: String,
    received: Arc<Mutex<Vec<Received>>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Received {
    /// As in `POST /emails`.
    pub(crate) line: String,
    pub(crate) body: String,
    headers: HeaderMap,
}

impl StandIn {
    /// `answer` is also told how many requests came before.
    pub(crate) async fn start(answer: impl Fn(&Received, usize) -> Response + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let (received, answer) = (Arc::new(Mutex::new(Vec::new())), Arc::new(answer));
        let log = received.clone();
        let handle = move |method: Method, uri: Uri, headers: HeaderMap, body: Bytes| {
            let body = String::from_utf8(body.into()).unwrap();
            let (request, mut log) = (Received { line: format!("{method} {uri}"), body, headers }, log.lock().unwrap());
            let response = answer(&request, log.len());
            log.push(request);
            std::future::ready(response)
        };
        tokio::spawn(axum::serve(listener, Router::new().fallback(handle)).into_future());
        Self { url, received }
    }

    /// Answers with each status in turn, and with the last from then on.
    pub(crate) async fn answering(statuses: &'static [u16]) -> Self {
        Self::start(|_, before| reply(statuses[before.min(statuses.len() - 1)], json!({}))).await
    }

    pub(crate) fn received(&self) -> Vec<Received> {
        self.received.lock().unwrap().clone()
    }

    /// Waits for the request with this position, counted from 1.
    pub(crate) async fn request(&self, position: usize) -> Received {
        eventually("a request", async || self.received().get(position - 1).cloned()).await
    }
}

impl Received {
    /// Empty if there is none.
    pub(crate) fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    pub(crate) fn field(&self, name: &str) -> Option<String> {
        form_urlencoded::parse(self.body.as_bytes()).find(|(key, _)| key == name).map(|(_, value)| value.into())
    }

    /// Whether the package `standardwebhooks` takes the signature.
    pub(crate) async fn is_signed_by(&self, secret: &str) -> bool {
        const SCRIPT: &str = "
import sys
from standardwebhooks import Webhook, WebhookVerificationError
secret, body, *values = sys.argv[1:]
try:
    Webhook(secret).verify(body, dict(zip(['webhook-id', 'webhook-timestamp', 'webhook-signature'], values)))
    print('signed')
except WebhookVerificationError:
    print('refused')";
        let headers = ["webhook-id", "webhook-timestamp", "webhook-signature"].map(|name| self.header(name));
        let output = python(SCRIPT).args([secret, &self.body]).args(headers).output().await.unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        output.stdout.starts_with(b"signed")
    }
}

pub(crate) fn reply(status: u16, body: Value) -> Response {
    (StatusCode::from_u16(status).unwrap(), axum::Json(body)).into_response()
}

pub(crate) fn python(script: &str) -> Command {
    let mut command = Command::new(std::env::var("TEST_PYTHON").expect("run under tests/with-services"));
    command.args(["-u", "-c", script]).kill_on_drop(true);
    command
}

/// Google or Apple: publishes keys and signs ID tokens.
pub(crate) struct Provider {
    pub(crate) name: &'static str,
    pub(crate) server: StandIn,
    key: SigningKey,
    /// `None` while it is down.
    published: Arc<Mutex<Option<Value>>>,
}

impl Provider {
    async fn start(name: &'static str) -> Self {
        let published = Arc::new(Mutex::new(None));
        let keys = published.clone();
        let caching = [("cache-control", "public, max-age=900, must-revalidate"), ("age", "300")];
        let server = StandIn::start(move |_, _| match keys.lock().unwrap().clone() {
            Some(keys) => (caching, reply(200, keys)).into_response(),
            None => reply(503, json!({})),
        });
        let key = SigningKey::generate(KeyKind::default()).unwrap();
        let provider = Self { name, server: server.await, key, published };
        provider.set_up(true);
        provider
    }

    pub(crate) fn set_up(&self, up: bool) {
        *self.published.lock().unwrap() = up.then(|| json!({ "keys": [self.key.jwk()] }));
    }

    pub(crate) fn rotate(&mut self) {
        self.key = SigningKey::generate(KeyKind::default()).unwrap();
        self.set_up(true);
    }

    /// A good token for the wallet's app, with `claims` laid over it. A `null` removes a claim.
    pub(crate) fn id_token(&self, w: &World, claims: Value) -> String {
        let (iss, aud) = match self.name {
            "google" => ("https://accounts.google.com", GOOGLE_APP),
            _ => ("https://appleid.apple.com", APPLE_APP),
        };
        let now = w.site.clock.now().seconds();
        let mut all = super::steps::merged(json!({ "iss": iss, "aud": aud, "iat": now, "exp": now + 600 }), claims);
        all.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        self.key.sign("JWT", &all).unwrap()
    }

    /// The body that signs in with such a token.
    pub(crate) fn grant(&self, w: &World, claims: Value) -> Value {
        json!({ "grant_type": self.name, "id_token": self.id_token(w, claims) })
    }
}

/// The settings of a tenant that has every way to sign in.
pub(crate) fn all_methods() -> Value {
    json!({
        "auth_methods": ["password", "otp", "google", "apple"],
        "google_client_ids": [GOOGLE_APP],
        "apple_client_ids": [APPLE_APP],
    })
}

/// An issuer whose webhooks may reach loopback, with Google and Apple.
pub(crate) async fn with_providers() -> (World, Provider, Provider) {
    let (google, apple) = (Provider::start("google").await, Provider::start("apple").await);
    let urls = format!("[google]\njwks_url = '{}'\n[apple]\njwks_url = '{}'", google.server.url, apple.server.url);
    let w = World::with(&format!("{urls}\n{}", super::steps::LOOPBACK)).await;
    w.change_tenant("wallet", all_methods()).await;
    (w, google, apple)
}
