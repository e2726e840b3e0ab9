use std::sync::LazyLock;

use envoy_types::pb::envoy::service::auth::v3::check_response::HttpResponse;
use gatepass_extauthz::{Denial, Engine, Request, Verdict};
use prost::Message as _;

use crate::trim::Trimmer;
use crate::wire::{self, Check};
use crate::{reply, rig};

static ENGINE: LazyLock<Engine> = LazyLock::new(|| {
    rig::engine(
        "token_cookie = 'session'\nroutes = [{path = '/{*rest}'}, {name = 'open', path = '/open', public = true}]",
    )
});

/// Declares the parts of Envoy's messages that matter here, for prost to read. Those of envoy-types take only UTF-8.
macro_rules! messages {
    ($($name:ident { $(#[$how:meta] $field:ident: $kind:ty,)* })*) => {$(
        #[derive(Clone, PartialEq, prost::Message)]
        struct $name { $(#[$how] $field: $kind,)* }
    )*};
}

messages! {
    CheckRequest { #[prost(message, tag = "1")] attributes: Option<Attributes>, }
    Attributes {
        #[prost(message, tag = "1")] source: Option<Peer>,
        #[prost(message, tag = "4")] request: Option<Wrapper>,
    }
    Peer { #[prost(bytes = "vec", tag = "5")] certificate: Vec<u8>, }
    Wrapper { #[prost(message, tag = "2")] http: Option<Http>, }
    Http {
        #[prost(bytes = "vec", tag = "2")] method: Vec<u8>,
        #[prost(message, repeated, tag = "3")] headers: Vec<Header>,
        #[prost(bytes = "vec", tag = "4")] path: Vec<u8>,
        #[prost(bytes = "vec", tag = "5")] host: Vec<u8>,
        #[prost(message, tag = "13")] header_map: Option<HeaderMap>,
    }
    HeaderMap { #[prost(message, repeated, tag = "1")] headers: Vec<Header>, }
    Header {
        #[prost(bytes = "vec", tag = "1")] key: Vec<u8>,
        #[prost(bytes = "vec", tag = "2")] value: Vec<u8>,
        #[prost(bytes = "vec", tag = "3")] raw_value: Vec<u8>,
    }
}

/// Reads the input as Envoy's `CheckRequest`, holds that against prost, and answers it.
pub fn check_request(input: &[u8]) -> bool {
    let generated = CheckRequest::decode(input).ok();
    let trimmed = trim(input);
    let check_of_trimmed = trimmed.as_deref().and_then(Check::read);
    assert_eq!(check_of_trimmed.is_some(), Check::read(input).is_some());
    let (Some(check), Some(check_of_trimmed)) = (Check::read(input), check_of_trimmed) else {
        answer(Err(wire::UNREADABLE), &Check::default());
        return false;
    };
    let request = check.request();
    let passed = rig::decide(&ENGINE, &request).is_ok();
    let removed = answer(ENGINE.explain(None, &request, rig::now()).1, &check);

    // The reader skips what it does not need, so it may take more than prost does.
    let Some(generated) = generated else { return passed };
    let rewritten = generated.encode_to_vec();
    let attributes = generated.attributes.unwrap_or_default();
    let certificate = attributes.source.unwrap_or_default().certificate;
    let http = attributes.request.and_then(|request| request.http).unwrap_or_default();
    let listed = http.header_map.iter().flat_map(|map| &map.headers);
    let headers: Vec<_> = http.headers.iter().chain(listed).collect();

    let rewritten = Check::read(&rewritten).expect("what prost writes can be read");
    for read in [request, check_of_trimmed.request(), rewritten.request()] {
        assert_eq!([read.method, read.host, read.path], [&http.method, &http.host, &http.path].map(Vec::as_slice));
        assert_eq!(read.certificate.unwrap_or_default(), certificate);
        sees_every_credential(&read, &headers);
    }
    for name in headers.iter().filter_map(|header| std::str::from_utf8(&header.key).ok()) {
        let meant = name.to_ascii_lowercase().replace('_', "-");
        let lookalike = name.contains('_') && ["x-user-id", "x-tenant-id", "x-roles", "x-name"].contains(&&*meant);
        assert!(!passed || !lookalike || removed.iter().any(|gone| gone == name), "{name} reaches the service");
    }
    passed
}

fn trim(input: &[u8]) -> Option<Vec<u8>> {
    let mut trimmer = Trimmer::default();
    input.chunks(input.len() % 7 + 1).try_for_each(|piece| trimmer.push(piece))?;
    assert!(trimmer.heap_bytes() <= 2 * input.len() + 8);
    trimmer.finish()
}

fn sees_every_credential(read: &Request<'_>, headers: &[&Header]) {
    for (name, joined) in [(&b"authorization"[..], read.authorization), (b"cookie", read.cookie)] {
        let sent: Vec<_> = headers.iter().filter(|header| header.key.eq_ignore_ascii_case(name)).collect();
        assert_eq!(joined.is_some(), !sent.is_empty());
        // Envoy fills one of the two.
        for header in sent.iter().filter(|header| header.value.is_empty() != header.raw_value.is_empty()) {
            let value = [&header.value[..], &header.raw_value].concat();
            assert!(joined.unwrap().windows(value.len()).any(|part| part == value), "a credential went unseen");
        }
    }
}

/// Checks that Envoy would allow exactly what the engine does. Returns the headers to remove.
fn answer(verdict: Verdict, check: &Check<'_>) -> Vec<String> {
    let request = check.request();
    let verdict = &verdict.map_err(|refusal| Denial::new(refusal, &request));
    let response = reply::to(&request, verdict);
    assert_eq!(response.status.unwrap().code == 0, verdict.is_ok());
    match (response.http_response, verdict) {
        (Some(HttpResponse::OkResponse(ok)), Ok(_)) => ok.headers_to_remove,
        (Some(HttpResponse::DeniedResponse(denied)), Err(refusal)) => {
            assert_eq!(denied.status.unwrap().code, i32::from(refusal.status()));
            Vec::new()
        }
        _ => panic!("the reply is not the verdict"),
    }
}
