use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use axum::routing::get;
use axum::{Json, Router};
use gatepass_tokens::{KeyKind, SigningKey, Timestamp};
use serde_json::{Value, json};
use tokio::sync::RwLock;

/// An issuer other than Gatepass, found by discovery.
pub(crate) struct OutsideIssuer {
    url: String,
    /// The last one signs.
    keys: Mutex<Vec<SigningKey>>,
    fetches: AtomicUsize,
    /// While a test holds this for writing, the keys are not served.
    pub(crate) gate: RwLock<()>,
}

impl OutsideIssuer {
    pub(crate) async fn start() -> Arc<Self> {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let issuer =
            Arc::new(Self { url: url.clone(), keys: Mutex::default(), fetches: 0.into(), gate: RwLock::new(()) });
        issuer.rotate();
        let (metadata, shared) = (json!({ "issuer": url, "jwks_uri": format!("{url}/keys") }), issuer.clone());
        let routes = Router::new()
            .route("/.well-known/openid-configuration", get(async || Json(metadata)))
            .route("/keys", get(async move || Json(shared.jwks().await)));
        tokio::spawn(axum::serve(listener, routes).into_future());
        issuer
    }

    /// Its `[[issuers]]` table, for the tenant `wallet`.
    pub(crate) fn table(&self, more: &str) -> String {
        format!("[[issuers]]\nurl = {:?}\naudiences = [\"api\"]\ntenant = \"wallet\"\n{more}\n", self.url)
    }

    pub(crate) fn rotate(&self) {
        self.keys.lock().unwrap().push(SigningKey::generate(KeyKind::P256).unwrap());
    }

    pub(crate) fn fetches(&self) -> usize {
        self.fetches.load(Ordering::Relaxed)
    }

    pub(crate) fn token(&self, more: Value) -> String {
        let mut claims =
            json!({ "iss": self.url, "aud": "api", "sub": "outsider", "exp": Timestamp::now().seconds() + 600 });
        claims.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        self.keys.lock().unwrap().last().unwrap().sign("JWT", &claims).unwrap()
    }

    async fn jwks(&self) -> Value {
        self.fetches.fetch_add(1, Ordering::Relaxed);
        let _open = self.gate.read().await;
        json!({ "keys": self.keys.lock().unwrap().iter().map(SigningKey::jwk).collect::<Vec<_>>() })
    }
}
