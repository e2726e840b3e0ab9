//! An engine with a Gatepass issuer's keys and CA, and short ways to put requests to it.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::LazyLock;
use std::time::Duration;

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gatepass_certs::{Authority, Certificate, DeviceIdentity, DeviceKey, RequestedKey};
use gatepass_extauthz::{Caller, Decision, Engine, Follower, Gateway, Headers, Request, Settings, Verdict};
use gatepass_settings::Source;
use gatepass_tokens::feed::{DeviceTrust, Message, Revocation, Subject, Trust};
use gatepass_tokens::{KeyKind, SigningKey, Timestamp};
use serde_json::{Value, json};

/// Only for engines, which do no I/O.
pub(crate) const ISSUER: &str = "https://id.example.com";
pub(crate) const HOUR: Duration = Duration::from_secs(3600);
pub(crate) const OPAQUE_KEY: &str = "the key of the mark";
const DOMAIN: &str = "gatepass.test";

/// A whole second, near the real time, so that gateways agree with engines.
pub(crate) static NOW: LazyLock<Timestamp> = LazyLock::new(|| Timestamp::from_seconds(Timestamp::now().seconds()));
pub(crate) static KEY: LazyLock<SigningKey> = LazyLock::new(|| SigningKey::generate(KeyKind::Rsa2048).unwrap());
pub(crate) static CA: LazyLock<Ca> = LazyLock::new(Ca::new);

pub(crate) fn new_key() -> SigningKey {
    SigningKey::generate(KeyKind::Ed25519).unwrap()
}

pub(crate) fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub(crate) fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub(crate) struct Ca {
    root: Authority,
    intermediate: Authority,
}

impl Ca {
    pub(crate) fn new() -> Self {
        let root = Authority::root("Root", *NOW, HOUR * 1000).unwrap();
        Self { intermediate: root.intermediate("Devices", *NOW, HOUR * 100).unwrap(), root }
    }

    /// A certificate for two hours. `device` is the SPIFFE ID's end, such as `pos/dev_1`.
    pub(crate) fn issue(&self, tenant: &str, device: &str) -> Certificate {
        let uri = format!("spiffe://{DOMAIN}/tenant/{tenant}/device/{device}");
        let key = RequestedKey::from_csr(&DeviceKey::generate().unwrap().csr().unwrap()).unwrap();
        let identity = DeviceIdentity::from_uri(&uri, DOMAIN).unwrap();
        self.intermediate.issue_device(&key, &identity, DOMAIN, *NOW, HOUR * 2).unwrap()
    }

    pub(crate) fn trust(&self, keys: &[&SigningKey]) -> Message {
        let devices = DeviceTrust {
            trust_domain: DOMAIN.into(),
            roots: vec![self.root.certificate().pem()],
            intermediates: vec![self.intermediate.certificate().pem()],
        };
        Message::Trust(Trust {
            keys: keys.iter().map(|key| key.jwk().clone()).collect(),
            devices,
            opaque_key: Some(OPAQUE_KEY.into()),
        })
    }
}

/// `claims` with `changes` laid over it. A null removes a claim.
pub(crate) fn with(mut claims: Value, changes: Value) -> Value {
    let members = claims.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    claims
}

/// The claims of a user of `wallet`, good for an hour.
pub(crate) fn user_claims(changes: Value) -> Value {
    let claims = json!({
        "iss": ISSUER, "iat": NOW.seconds(), "iat_ms": NOW.millis(), "exp": (*NOW + HOUR).seconds(), "jti": "jti_1",
        "tenant_id": "wallet", "token_use": "access", "sub": "usr_1", "sid": "ses_1", "client_id": "cli_1",
        "scope": "read write", "role": ["member", "teller"], "allowed_tenants": ["wallet", "transit"],
    });
    with(claims, changes)
}

pub(crate) fn user(changes: Value) -> String {
    KEY.sign("JWT", &user_claims(changes)).unwrap()
}

pub(crate) fn client(changes: Value) -> String {
    let mut claims = json!({"sub": null, "sid": null, "role": null, "allowed_tenants": null});
    claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    user(claims)
}

pub(crate) fn device_token(certificate: &Certificate) -> String {
    let cnf = json!({"x5t#S256": base64url(certificate.sha256())});
    client(json!({"client_id": null, "scope": null, "device_id": "dev_1", "device_type": "pos", "cnf": cnf}))
}

pub(crate) fn revocation(subject: Subject, id: &str, at: Timestamp, blocked: bool) -> Revocation {
    Revocation { subject, id: id.into(), at, blocked, expires_at: at + HOUR * 3 }
}

pub(crate) fn load(text: &str) -> Settings {
    Settings::load(&Source::from_text(text)).unwrap()
}

/// A Gatepass issuer's table. `more` may add keys to it, and then other tables.
pub(crate) fn issuer_table(url: &str, more: &str) -> String {
    format!("[[issuers]]\nurl = '{url}'\nclient_id = 'cli_gateway'\nclient_secret = 'secret'\n{more}\n")
}

#[derive(Clone, Default)]
pub(crate) struct Call {
    method: String,
    host: String,
    path: String,
    authorization: Option<String>,
    cookie: Option<String>,
    certificate: Option<String>,
    route: Option<String>,
    address: Option<IpAddr>,
    forwarded_for: Option<String>,
    headers: Vec<(String, String)>,
    some_headers_held_back: bool,
}

pub(crate) fn get(path: &str) -> Call {
    Call::default().method("GET").host("api.example.com").path(path)
}

pub(crate) fn bearing(token: &str) -> Call {
    get("/").token(token)
}

impl Call {
    pub(crate) fn method(self, method: &str) -> Self {
        Self { method: method.into(), ..self }
    }

    pub(crate) fn host(self, host: &str) -> Self {
        Self { host: host.into(), ..self }
    }

    pub(crate) fn path(self, path: &str) -> Self {
        Self { path: path.into(), ..self }
    }

    pub(crate) fn address(self, address: &str) -> Self {
        Self { address: Some(address.parse().unwrap()), ..self }
    }

    pub(crate) fn forwarded_for(self, header: &str) -> Self {
        Self { forwarded_for: Some(header.into()), ..self }
    }

    pub(crate) fn authorization(self, header: &str) -> Self {
        Self { authorization: Some(header.into()), ..self }
    }

    pub(crate) fn token(self, token: &str) -> Self {
        self.authorization(&format!("Bearer {token}"))
    }

    pub(crate) fn cookie(self, header: &str) -> Self {
        Self { cookie: Some(header.into()), ..self }
    }

    pub(crate) fn certificate(self, certificate: &Certificate) -> Self {
        self.certificate_text(&certificate.pem())
    }

    pub(crate) fn certificate_text(self, text: &str) -> Self {
        Self { certificate: Some(text.into()), ..self }
    }

    pub(crate) fn route(self, name: &str) -> Self {
        Self { route: Some(name.into()), ..self }
    }

    pub(crate) fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    pub(crate) fn some_headers_held_back(self) -> Self {
        Self { some_headers_held_back: true, ..self }
    }

    /// Lends the request with its view of the headers.
    pub(crate) fn with_request<T>(&self, read: impl FnOnce(&Request<'_>) -> T) -> T {
        let list: Vec<_> = self.headers.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes())).collect();
        let mut request = self.request();
        request.headers = if self.some_headers_held_back { Headers::partial(&list) } else { Headers::complete(&list) };
        read(&request)
    }

    pub(crate) fn request(&self) -> Request<'_> {
        let mut request = Request::new(self.method.as_bytes(), self.host.as_bytes(), self.path.as_bytes());
        request.authorization = self.authorization.as_deref().map(str::as_bytes);
        request.cookie = self.cookie.as_deref().map(str::as_bytes);
        request.certificate = self.certificate.as_deref().map(str::as_bytes);
        request.route = self.route.as_deref().map(str::as_bytes);
        request.address = self.address;
        request.forwarded_for = self.forwarded_for.as_deref().map(str::as_bytes);
        request
    }

    /// A gateway's [`outcome`] for this call.
    pub(crate) async fn through(&self, gateway: &Gateway) -> &'static str {
        outcome(&gateway.check(&self.request()).await)
    }

    /// Polls until the gateway gives this outcome.
    pub(crate) async fn comes_to(&self, gateway: &Gateway, wanted: &str) {
        let deadline = tokio::time::Instant::now() + seconds(60);
        loop {
            let last = self.through(gateway).await;
            if last == wanted {
                return;
            }
            assert!(tokio::time::Instant::now() < deadline, "still {last}, and not {wanted}");
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

/// `allow`, or the refusal's reason.
pub(crate) fn outcome(verdict: &Verdict) -> &'static str {
    verdict.as_ref().map_or_else(|refusal| refusal.reason().as_str(), |_| "allow")
}

/// The headers as `name=value`, without `x-`, in order of name and separated by `|`.
pub(crate) fn headers(caller: &Caller) -> String {
    let sorted: BTreeMap<_, _> = caller.headers().collect();
    let each = sorted.iter().map(|(name, value)| format!("{}={value}", name.trim_start_matches("x-")));
    each.collect::<Vec<_>>().join("|")
}

pub(crate) async fn eventually(what: &str, holds: impl Fn() -> bool) {
    let deadline = tokio::time::Instant::now() + seconds(60);
    while !holds() {
        assert!(tokio::time::Instant::now() < deadline, "it never came true that {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

/// An engine and its feed, with a clock that the test sets.
pub(crate) struct Rig {
    pub(crate) engine: Engine,
    follower: Follower,
    pub(crate) now: Timestamp,
}

impl Rig {
    /// `top` holds top-level keys, and `more` is as for [`issuer_table`].
    pub(crate) fn unfed(top: &str, more: &str) -> Self {
        let engine = Engine::new(&load(&format!("{top}\n{}", issuer_table(ISSUER, more)))).unwrap();
        Self { follower: engine.follower(ISSUER).unwrap(), engine, now: *NOW }
    }

    pub(crate) fn new(top: &str, more: &str) -> Self {
        let mut rig = Self::unfed(top, more);
        rig.hear(CA.trust(&[&KEY]));
        rig.heartbeat();
        rig
    }

    /// `routes` is the inside of a TOML array of inline tables.
    pub(crate) fn with_routes(routes: &str) -> Self {
        Self::new(&format!("routes = [{routes}]"), "")
    }

    pub(crate) fn hear(&mut self, message: Message) {
        self.follower.apply(message, self.now).unwrap();
    }

    pub(crate) fn introspected(&self, token: &str, reply: &Value) {
        self.follower.introspected(token, reply.to_string().as_bytes(), self.now).unwrap();
    }

    pub(crate) fn heartbeat(&mut self) {
        self.hear(Message::Current { cursor: "1".into() });
    }

    pub(crate) fn revoke(&mut self, entry: Revocation) {
        self.hear(Message::Revocations { items: vec![entry] });
        self.heartbeat();
    }

    /// Decides three times, to meet a miss and both levels of the cache, and holds each against `explain`.
    pub(crate) fn verdict(&self, call: &Call) -> Verdict {
        let (_, uncached) = call.with_request(|request| self.engine.explain(None, request, self.now));
        for _ in 0..3 {
            assert_eq!(summary(&self.decide(call)), summary(&uncached), "the cache changed the decision");
        }
        uncached
    }

    pub(crate) fn decide(&self, call: &Call) -> Verdict {
        call.with_request(|request| match self.engine.decide(request, self.now) {
            Decision::Allow(caller) => Ok(caller),
            Decision::Refuse(refusal) => Err(refusal),
            Decision::Fetch(_) => self.engine.explain(None, request, self.now).1,
        })
    }

    pub(crate) fn outcome(&self, call: &Call) -> &'static str {
        outcome(&self.verdict(call))
    }

    pub(crate) fn headers(&self, call: &Call) -> String {
        headers(&self.verdict(call).unwrap())
    }

    pub(crate) fn expect<const N: usize>(&self, cases: [(&str, Call, &str); N]) {
        for (name, call, wanted) in cases {
            assert_eq!(self.outcome(&call), wanted, "{name}");
        }
    }
}

/// The headers, or the refusal's reason.
pub(crate) fn summary(verdict: &Verdict) -> String {
    verdict.as_ref().map_or_else(|refusal| refusal.reason().as_str().to_owned(), headers)
}
