//! The issuer's feed, and a gateway's real engine on the other end of it.

use gatepass_extauthz::{Decision, Engine, Follower, Request};
use gatepass_issuer::Clock;
use gatepass_settings::Source;
use gatepass_tokens::feed::{Message, Revocation};

use super::{Api, Credentials, ISSUER, World, in_time};

/// One open stream.
pub(crate) struct Feed {
    response: reqwest::Response,
    unread: Vec<u8>,
}

/// What a stream sent up to its next `current` message.
#[derive(Default)]
pub(crate) struct Batch {
    pub(crate) messages: Vec<Message>,
    /// The epoch, if it began with a snapshot.
    pub(crate) snapshot: Option<String>,
    pub(crate) revocations: Vec<Revocation>,
    pub(crate) cursor: String,
}

pub(crate) struct Gateway {
    engine: Engine,
    follower: Follower,
    clock: Clock,
    client: Credentials,
    cursor: String,
}

impl Feed {
    /// An empty cursor asks for a snapshot.
    pub(crate) async fn open(api: &Api, client: &Credentials, cursor: &str) -> Self {
        let request = api.http.get(format!("{}/v1/feed?cursor={cursor}", api.url));
        let response = request.bearer_auth(api.token(client).await).send().await.unwrap();
        assert_eq!(response.status(), 200);
        Self { response, unread: Vec::new() }
    }

    /// `None` once the issuer has ended the stream.
    pub(crate) async fn next(&mut self) -> Option<Message> {
        loop {
            if let Some(end) = self.unread.iter().position(|byte| *byte == b'\n') {
                return Some(serde_json::from_slice(&self.unread.drain(..=end).collect::<Vec<_>>()).unwrap());
            }
            self.unread.extend(in_time("a line of the feed", self.response.chunk()).await.unwrap()?);
        }
    }

    pub(crate) async fn batch(&mut self) -> Batch {
        let mut batch = Batch::default();
        while batch.cursor.is_empty() {
            let message = self.next().await.expect("the feed ended");
            match &message {
                Message::Snapshot { epoch } => batch.snapshot = Some(epoch.clone()),
                Message::Revocations { items } => batch.revocations.extend(items.iter().cloned()),
                Message::Current { cursor } => batch.cursor = cursor.clone(),
                Message::Trust(_) | Message::Unknown => {}
            }
            batch.messages.push(message);
        }
        batch
    }
}

impl Gateway {
    /// It has no routes, so any authenticated caller passes.
    pub(crate) async fn of(w: &World) -> Self {
        let Credentials { id, secret } = &w.gateway;
        let text = format!("[[issuers]]\nurl = {ISSUER:?}\nclient_id = {id:?}\nclient_secret = {secret:?}");
        let engine = Engine::new(&gatepass_extauthz::Settings::load(&Source::from_text(&text)).unwrap()).unwrap();
        let (follower, clock) = (engine.follower(ISSUER).unwrap(), w.site.clock.clone());
        let mut gateway = Self { engine, follower, clock, client: w.gateway.clone(), cursor: String::new() };
        gateway.catch_up(w).await;
        gateway
    }

    /// Connects with its cursor, and applies what comes until the issuer calls it current.
    pub(crate) async fn catch_up(&mut self, api: &Api) -> Batch {
        let batch = Feed::open(api, &self.client, &self.cursor).await.batch().await;
        for message in &batch.messages {
            self.follower.apply(message.clone(), self.clock.now()).unwrap();
        }
        self.cursor = batch.cursor.clone();
        batch
    }

    /// `allowed`, or the reason for refusing.
    pub(crate) fn decide(&self, token: Option<&str>, certificate: Option<&str>) -> &'static str {
        let authorization = token.map(|token| format!("Bearer {token}"));
        let mut request = Request::new(b"GET", b"api.example.com", b"/balance");
        request.authorization = authorization.as_deref().map(str::as_bytes);
        request.certificate = certificate.map(str::as_bytes);
        match self.engine.decide(&request, self.clock.now()) {
            Decision::Allow(_) => "allowed",
            Decision::Refuse(refusal) => refusal.reason().as_str(),
            Decision::Fetch(_) => "unknown_key",
        }
    }

    pub(crate) fn on_token(&self, token: &str) -> &'static str {
        self.decide(Some(token), None)
    }

    pub(crate) fn on_certificate(&self, certificate: &str) -> &'static str {
        self.decide(None, Some(certificate))
    }
}
