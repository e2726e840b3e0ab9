//! What apps and administrators do, in the tenant `wallet`.

use futures_util::future::join_all;
use gatepass_certs::DeviceKey;
use serde_json::{Value, json};

use super::stand_in::StandIn;
use crate::support::{Api, Credentials, Reply, World};

pub(crate) const MOBILE: &str = "+966501234567";
pub(crate) const EMAIL: &str = "name@example.com";
pub(crate) const OTHER_PASSWORD: &str = "another horse, another staple";
pub(crate) const LOOPBACK: &str = "[outbound]\nallow_private = ['127.0.0.0/8']";

/// Makes two tests of a function that takes the settings of a store.
macro_rules! on_both_stores {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[tokio::test]
            async fn in_sql() {
                super::$test("").await;
            }

            #[tokio::test]
            #[ignore = "needs Redis"]
            async fn in_redis() {
                let url = std::env::var("TEST_REDIS_URL").expect("run under tests/with-services");
                super::$test(&format!("redis_url = '{url}'")).await;
            }
        }
    )*};
}
pub(crate) use on_both_stores;

pub(crate) fn merged(mut base: Value, over: Value) -> Value {
    base.as_object_mut().unwrap().extend(over.as_object().unwrap().clone());
    base
}

/// Asserts that `actual` has each field of `expected`.
#[track_caller]
pub(crate) fn assert_has(actual: &Value, expected: Value) {
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(actual.get(field), Some(value), "{field} in {actual}");
    }
}

pub(crate) async fn grant(api: &Api, body: Value) -> Reply {
    api.post("/v1/auth/token", body).await
}

pub(crate) async fn by_password(api: &Api, email: &str, password: &str) -> Reply {
    grant(api, json!({ "grant_type": "password", "email": email, "password": password })).await
}

pub(crate) async fn by_code(api: &Api, mobile: &str, otp: &str) -> Reply {
    grant(api, json!({ "grant_type": "otp", "mobile": mobile, "otp": otp })).await
}

pub(crate) async fn refresh(api: &Api, token: &str) -> Reply {
    grant(api, json!({ "grant_type": "refresh_token", "refresh_token": token })).await
}

pub(crate) async fn me(api: &Api, token: &str) -> Reply {
    api.get("/v1/users/me").bearer(token).await
}

pub(crate) async fn ask_code(api: &Api, mobile: &str) -> Reply {
    api.post("/v1/auth/otp/send", json!({ "mobile": mobile })).await
}

pub(crate) async fn new_code(w: &World, mobile: &str) -> String {
    ask_code(w, mobile).await.expect(200);
    last_code(w, mobile)
}

pub(crate) async fn by_phone(w: &World, mobile: &str) -> Reply {
    by_code(w, mobile, &new_code(w, mobile).await).await
}

pub(crate) fn last_text(w: &World, to: &str) -> String {
    w.outbox(to).last().unwrap_or_else(|| panic!("nothing was sent to {to}"))["text"].as_str().unwrap().to_owned()
}

pub(crate) fn last_code(w: &World, to: &str) -> String {
    code_in(&last_text(w, to))
}

pub(crate) fn code_in(text: &str) -> String {
    text.split(|letter: char| !letter.is_ascii_digit()).find(|digits| digits.len() == 6).unwrap().to_owned()
}

/// Another code than `code`, for each `step` from 1 up.
pub(crate) fn wrong_code(code: &str, step: u32) -> String {
    format!("{:06}", (code.parse::<u32>().unwrap() + step) % 1_000_000)
}

pub(crate) fn link_in(text: &str) -> String {
    text.split_whitespace().find(|word| word.starts_with("http")).unwrap_or_else(|| panic!("no link: {text}")).into()
}

pub(crate) fn last_link(w: &World, to: &str) -> String {
    link_in(&last_text(w, to))
}

pub(crate) fn token_of(link: &str) -> &str {
    link.split_once("token=").unwrap().1
}

pub(crate) async fn sign_up(api: &Api, email: &str, password: &str) -> Reply {
    api.post("/v1/auth/signup", json!({ "email": email, "password": password })).await
}

pub(crate) async fn reset_link(w: &World, email: &str) -> String {
    w.post("/v1/auth/password/forgot", json!({ "email": email })).await.expect(202);
    last_link(w, email)
}

pub(crate) async fn reset(api: &Api, link: &str, password: &str) -> Reply {
    api.post("/v1/auth/password/reset", json!({ "token": token_of(link), "password": password })).await
}

/// Adds a `mobile` or an `email` to the account, with the code that is sent to it.
pub(crate) async fn prove(w: &World, token: &str, kind: &str, contact: &str) -> Reply {
    w.post(&format!("/v1/users/me/{kind}"), json!({ kind: contact })).bearer(token).await.expect(200);
    let proof = json!({ kind: contact, "otp": last_code(w, contact) });
    w.post(&format!("/v1/users/me/{kind}/verify"), proof).bearer(token).await
}

/// Returns the scanner's path.
pub(crate) async fn pair_scanner(w: &World, token: &str) -> String {
    let asked = json!({ "device_type": "scanner", "name": "Kitchen scanner" });
    let code = w.post("/v1/pairings", asked).bearer(token).await.expect(201).text("code");
    let csr = DeviceKey::generate().unwrap().csr().unwrap();
    let paired = w.post("/v1/devices/pair", json!({ "code": code, "csr": csr })).await;
    format!("/v1/devices/{}", paired.text("device_id"))
}

pub(crate) async fn read(w: &World, path: &str) -> Reply {
    w.get(path).by(&w.wallet.admin).await.expect(200)
}

/// What a client learns of a token.
pub(crate) async fn introspect(api: &Api, asker: &Credentials, token: &str) -> Value {
    api.form("/oauth2/introspect", &[("token", token)]).basic(&asker.id, &asker.secret).await.expect(200).json
}

/// The details of the wallet's audit rows for an event, oldest first.
pub(crate) async fn details(w: &World, event: &str) -> Vec<Value> {
    w.audit("wallet", &format!("event={event}")).await.into_iter().rev().map(|row| row["details"].clone()).collect()
}

/// The reasons in those rows.
pub(crate) async fn reasons(w: &World, event: &str) -> Vec<String> {
    details(w, event).await.iter().filter_map(|details| details["reason"].as_str().map(str::to_owned)).collect()
}

/// The replies to requests that are all sent at once.
pub(crate) async fn at_once<F: Future<Output = Reply>>(count: u32, request: impl Fn(u32) -> F) -> Vec<Reply> {
    join_all((0..count).map(request)).await
}

pub(crate) fn count(replies: &[Reply], status: u16) -> usize {
    replies.iter().filter(|reply| reply.status == status).count()
}

#[track_caller]
pub(crate) fn assert_limited(reply: &Reply, what: &str) {
    reply.refused(429, what);
    assert!((1..=3600).contains(&reply.header("retry-after").parse::<u32>().unwrap()));
}

pub(crate) struct Webhook {
    pub(crate) path: String,
    pub(crate) secret: String,
}

impl Webhook {
    pub(crate) async fn add(w: &World, url: &str, events: &[&str]) -> Self {
        let made =
            w.post("/v1/webhooks", json!({ "url": url, "events": events })).by(&w.wallet.admin).await.expect(201);
        Self { path: format!("/v1/webhooks/{}", made.text("webhook_id")), secret: made.text("secret") }
    }

    /// One for the events about users, to an endpoint that takes them.
    pub(crate) async fn for_users(w: &World) -> Self {
        Self::add(w, &StandIn::answering(&[204]).await.url, &["user.created", "user.identity_linked"]).await
    }

    /// Newest first.
    pub(crate) async fn deliveries(&self, w: &World) -> Vec<Value> {
        read(w, &format!("{}/deliveries?limit=1000", self.path)).await.items()
    }

    /// The data of the events of one type, oldest first. An event is stored before its request is answered.
    pub(crate) async fn told(&self, w: &World, event: &str) -> Vec<Value> {
        let deliveries = self.deliveries(w).await.into_iter().rev().filter(|delivery| delivery["event"] == event);
        deliveries.map(|delivery| delivery["payload"]["data"].clone()).collect()
    }
}
