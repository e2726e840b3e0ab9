//! The lean reader held against the messages that envoy-types generates, and the replies to them.

use std::collections::BTreeMap;
use std::net::IpAddr;

use envoy_types::pb::envoy::config::core::v3 as base;
use envoy_types::pb::envoy::service::auth::v3 as auth;
use envoy_types::pb::google::{protobuf, rpc};
use gatepass_settings::Source;
use gatepass_tokens::feed::{Message as Feed, Trust};
use gatepass_tokens::{KeyKind, SigningKey, Timestamp};
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use prost::Message as _;

use super::reply;
use super::trim::Trimmer;
use super::wire::Check;
use crate::{Denial, Engine, Reason, Request, Settings};

fn runner(cases: u32) -> TestRunner {
    TestRunner::new(Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })
}

/// Long enough, at times, to need a second byte of length.
fn text() -> impl Strategy<Value = String> {
    prop_oneof![vec(any::<char>(), 0..8), vec(any::<char>(), 0..150)].prop_map(String::from_iter)
}

#[derive(Clone, Copy, Debug)]
enum HeaderForm {
    Map,
    Value,
    RawValue,
}

#[derive(Clone, Debug)]
struct Sent {
    /// The method, host, path, certificate, and a filler for the fields that are not read.
    texts: [String; 5],
    headers: BTreeMap<&'static str, String>,
    form: HeaderForm,
    address: Option<IpAddr>,
    route: Option<String>,
}

fn sent() -> impl Strategy<Value = Sent> {
    let names = select(vec!["authorization", "cookie", "x_user_id", "x-user-id", "accept", "route", ":path"]);
    let form = select(vec![HeaderForm::Map, HeaderForm::Value, HeaderForm::RawValue]);
    let texts = [text(), text(), text(), text(), text()];
    (texts, btree_map(names, text(), 0..6), form, any::<Option<IpAddr>>(), proptest::option::of(text()))
        .prop_map(|(texts, headers, form, address, route)| Sent { texts, headers, form, address, route })
}

fn peer(address: Option<String>, certificate: &str, filler: &str) -> auth::attribute_context::Peer {
    let port_specifier = Some(base::socket_address::PortSpecifier::PortValue(443));
    let socket = address.map(|address| base::SocketAddress { address, port_specifier, ..Default::default() });
    auth::attribute_context::Peer {
        address: Some(base::Address { address: socket.map(base::address::Address::SocketAddress) }),
        certificate: certificate.into(),
        principal: filler.into(),
        ..Default::default()
    }
}

fn encode_http(http: auth::attribute_context::HttpRequest, mut context: auth::AttributeContext) -> Vec<u8> {
    let time = Some(protobuf::Timestamp { seconds: 1, nanos: 2 });
    context.request = Some(auth::attribute_context::Request { time, http: Some(http) });
    auth::CheckRequest { attributes: Some(context) }.encode_to_vec()
}

fn raw_header(name: &str, value: &str) -> base::HeaderValue {
    base::HeaderValue { key: name.into(), raw_value: value.into(), ..Default::default() }
}

/// A request for `/` with these headers, as `encode_raw_headers` sends them.
fn encode_headers(headers: &[(&str, &str)]) -> Vec<u8> {
    let headers = headers.iter().map(|(name, value)| raw_header(name, value)).collect();
    let header_map = Some(base::HeaderMap { headers });
    let http = auth::attribute_context::HttpRequest { path: "/".into(), header_map, ..Default::default() };
    encode_http(http, Default::default())
}

impl Sent {
    fn encode(&self) -> Vec<u8> {
        let [method, host, path, certificate, filler] = self.texts.clone();
        let (id, body) = (filler.clone(), filler.clone());
        let mut http =
            auth::attribute_context::HttpRequest { method, host, path, id, body, size: -1, ..Default::default() };
        for (&name, value) in &self.headers {
            let listed = match self.form {
                HeaderForm::Map => {
                    http.headers.insert(name.into(), value.clone());
                    continue;
                }
                HeaderForm::Value => base::HeaderValue { value: value.clone(), ..raw_header(name, "") },
                HeaderForm::RawValue => raw_header(name, value),
            };
            http.header_map.get_or_insert_default().headers.push(listed);
        }
        let route = self.route.clone().map(|route| ("route".to_owned(), route));
        let context = auth::AttributeContext {
            source: Some(peer(self.address.map(|address| address.to_string()), &certificate, &filler)),
            destination: Some(peer(Some("192.0.2.1".into()), "the server's own", &filler)),
            context_extensions: route.into_iter().chain([("router".to_owned(), filler)]).collect(),
            ..Default::default()
        };
        encode_http(http, context)
    }
}

/// Field 99 as a varint, as 64 bits, as bytes and as 32 bits.
const UNKNOWN_FIELDS: &[u8] = b"\x98\x06\xff\x01\x99\x0612345678\x9a\x06\x02ab\x9d\x061234";

#[test]
fn the_reader_finds_what_envoy_types_wrote_among_unknown_fields() {
    let property = |sent: Sent| {
        // A message that comes twice is merged, which puts the unknown fields inside `attributes` too.
        let inside = [&[0x0a, UNKNOWN_FIELDS.len() as u8], UNKNOWN_FIELDS].concat();
        let message = [UNKNOWN_FIELDS, &sent.encode(), &inside].concat();
        prop_assert!(auth::CheckRequest::decode(&message[..]).is_ok());
        let check = Check::read(&message).unwrap();
        let request = check.request();
        let read = [request.method, request.host, request.path, request.certificate.unwrap_or_default()];
        prop_assert_eq!(read, std::array::from_fn(|at| sent.texts[at].as_bytes()));
        prop_assert_eq!(request.authorization, sent.headers.get("authorization").map(String::as_bytes));
        prop_assert_eq!(request.cookie, sent.headers.get("cookie").map(String::as_bytes));
        prop_assert_eq!(request.route, sent.route.as_deref().map(str::as_bytes));
        prop_assert_eq!(request.address, sent.address);
        prop_assert_eq!(check.request().headers.get("x_user_id").is_some(), sent.headers.contains_key("x_user_id"));
        Ok(())
    };
    runner(256).run(&sent(), property).unwrap();
}

#[test]
fn a_truncated_message_is_unreadable_and_a_damaged_one_never_panics() {
    let property = |(sent, flip): (Sent, u8)| {
        let mut message = sent.encode();
        for at in 1..message.len() {
            prop_assert!(Check::read(&message[..at]).is_none(), "cut at {at}");
            message[at] ^= flip;
            // The reader skips what it does not need, so it may take more than envoy-types does.
            let _ = Check::read(&message);
            message[at] ^= flip;
        }
        Ok(())
    };
    runner(16).run(&(sent(), 1..=u8::MAX), property).unwrap();
}

fn trimmed(message: &[u8], piece_bytes: usize) -> Option<Vec<u8>> {
    let mut trimmer = Trimmer::default();
    message.chunks(piece_bytes).try_for_each(|piece| trimmer.push(piece))?;
    trimmer.finish()
}

#[test]
fn trimming_takes_the_body_and_nothing_else_wherever_the_message_is_split() {
    let property = |(sent, piece_bytes): (Sent, usize)| {
        let mut expected = auth::CheckRequest::decode(&sent.encode()[..]).unwrap();
        let http = expected.attributes.as_mut().unwrap().request.as_mut().unwrap().http.as_mut().unwrap();
        http.body.clear();
        let raw_body = auth::attribute_context::HttpRequest { raw_body: vec![0xff; 300], ..Default::default() };
        let message = [UNKNOWN_FIELDS, &sent.encode(), &encode_http(raw_body, Default::default())].concat();
        let kept = trimmed(&message, piece_bytes).unwrap();
        prop_assert_eq!(auth::CheckRequest::decode(&kept[..]).unwrap(), expected);
        prop_assert!(trimmed(&message[..message.len() - piece_bytes], piece_bytes).is_none());
        Ok(())
    };
    runner(128).run(&(sent(), 1..200usize), property).unwrap();
}

#[test]
fn repeated_credentials_are_joined_so_that_none_goes_unseen() {
    let message = encode_headers(&[("authorization", "a"), ("cookie", "c"), ("Authorization", "b"), ("cookie", "d")]);
    let check = Check::read(&message).unwrap();
    assert_eq!((check.request().authorization, check.request().cookie), (Some(&b"a,b"[..]), Some(&b"c;d"[..])));
}

#[allow(deprecated, reason = "some releases of Envoy go by `append`")]
fn overwriting(name: &str, value: &str) -> base::HeaderValueOption {
    base::HeaderValueOption {
        header: Some(base::HeaderValue { key: name.into(), value: value.into(), ..Default::default() }),
        append: Some(protobuf::BoolValue { value: false }),
        append_action: base::header_value_option::HeaderAppendAction::OverwriteIfExistsOrAdd.into(),
        ..Default::default()
    }
}

fn metadata<'a>(entries: impl IntoIterator<Item = (&'static str, &'a str)>) -> Option<protobuf::Struct> {
    let value = |text: &str| protobuf::Value { kind: Some(protobuf::value::Kind::StringValue(text.into())) };
    Some(protobuf::Struct { fields: entries.into_iter().map(|(key, text)| (key.into(), value(text))).collect() })
}

#[test]
fn every_refusal_is_a_denied_response() {
    for reason in Reason::ALL {
        let refusal = reason.because("why");
        let response = reply::to(&Request::default(), &Err(Denial::new(refusal, &Request::default())));
        let Some(auth::check_response::HttpResponse::DeniedResponse(denied)) = response.http_response else {
            panic!("{reason:?} is not denied");
        };
        assert_ne!(response.status.unwrap().code, 0, "Envoy would allow {reason:?}");
        assert_eq!((denied.status.unwrap().code, denied.body), (refusal.status().into(), refusal.body()));
        let headers: Vec<_> = refusal.headers().iter().map(|(name, value)| overwriting(name, value)).collect();
        assert_eq!(denied.headers, headers);
        assert_eq!(response.dynamic_metadata, metadata([("reason", reason.as_str())]));
    }
}

#[test]
fn an_allow_has_its_headers_and_removals() {
    let settings = "[[issuers]]\nurl = 'https://id.example.com'\nclient_id = 'c'\nclient_secret = 's'\n\
                    headers = {x-name = 'name'}";
    let engine =
        Engine::new(&Settings::load(&Source::from_text(&format!("envoy_metadata = true\n{settings}"))).unwrap())
            .unwrap();
    let (key, now) = (SigningKey::generate(KeyKind::Ed25519).unwrap(), Timestamp::EPOCH);
    let mut follower = engine.follower("https://id.example.com").unwrap();
    follower.apply(Feed::Trust(Trust { keys: vec![key.jwk().clone()], ..Trust::default() }), now).unwrap();
    follower.apply(Feed::Current { cursor: "1".into() }, now).unwrap();

    // Encoded, the longest name needs three bytes of length.
    let names = prop_oneof![text(), (0..3000usize).prop_map(|count| "é".repeat(count)), Just("é".repeat(3000))];
    let property = |(user, name): (String, String)| {
        let claims = serde_json::json!({
            "iss": "https://id.example.com", "exp": 1, "token_use": "access", "tenant_id": "wallet",
            "sub": format!("u{user}"), "name": name,
        });
        let bearer = format!("Bearer {}", key.sign("JWT", &claims).unwrap());
        let message = encode_headers(&[("authorization", &bearer), ("x_user_id", ""), ("x_name", ""), ("a_b", "")]);
        let check = Check::read(&message).unwrap();
        let verdict = engine.conclude(None, &check.request(), now, &mut ());
        let (response, caller) = (reply::to(&check.request(), &verdict), verdict.unwrap());
        let Some(auth::check_response::HttpResponse::OkResponse(ok)) = response.http_response else {
            panic!("the request is not allowed");
        };
        prop_assert_eq!(response.status, Some(rpc::Status::default()));
        let headers: Vec<_> = caller.headers().map(|(name, value)| overwriting(name, value)).collect();
        prop_assert_eq!(ok.headers, headers);
        let removed: Vec<_> = caller.absent_headers().chain(["x_user_id", "x_name"]).collect();
        prop_assert_eq!(ok.headers_to_remove, removed);
        prop_assert_eq!(response.dynamic_metadata, metadata(caller.metadata()));
        Ok(())
    };
    runner(64).run(&(text(), names), property).unwrap();
}
