//! A file of cases, as it is written.

use std::collections::BTreeMap;
use std::net::IpAddr;

use gatepass_tokens::{DeviceType, Timestamp};
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::model::{CallerKind, Reason};

#[derive(Deserialize)]
pub(super) struct File {
    #[serde(default)]
    pub(super) cases: Vec<Case>,
}

#[derive(Deserialize)]
pub(super) struct Case {
    name: Option<String>,
    pub(super) request: RequestLine,
    #[serde(default)]
    pub(super) headers: BTreeMap<String, String>,
    pub(super) address: Option<IpAddr>,
    pub(super) time: Option<Timestamp>,
    /// The route that Envoy would name.
    pub(super) route: Option<String>,
    /// With none, the request has no credential.
    pub(super) caller: Option<TestCaller>,
    pub(super) expect: Expectation,
}

#[derive(Deserialize)]
pub(super) struct TestCaller {
    pub(super) kind: Option<CallerKind>,
    /// The `iss` of its token.
    pub(super) issuer: Option<String>,
    pub(super) tenant_id: Option<String>,
    pub(super) user_id: Option<String>,
    pub(super) client_id: Option<String>,
    pub(super) device_id: Option<String>,
    pub(super) device_type: Option<DeviceType>,
    pub(super) scopes: Option<Vec<String>>,
    pub(super) roles: Option<Vec<String>>,
    pub(super) workspace_id: Option<String>,
    pub(super) workspace_role: Option<String>,
    pub(super) agency_id: Option<String>,
    pub(super) agency_role: Option<String>,
    pub(super) audiences: Option<Vec<String>>,
    #[serde(default)]
    pub(super) claims: Map<String, Value>,
}

/// `GET https://host/path?query`, or `GET /path`. Nothing in it is normalised, so a case can try an odd path.
#[derive(Deserialize)]
#[serde(try_from = "String")]
pub(super) struct RequestLine {
    pub(super) method: String,
    pub(super) host: String,
    pub(super) target: String,
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Expectation(pub(super) String);

impl Case {
    pub(super) fn name(&self) -> String {
        self.name.clone().unwrap_or_else(|| format!("{} {}", self.request.method, self.request.target))
    }
}

impl TryFrom<String> for RequestLine {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        const EXPECTED: &str = r#"expected a method and a URL, such as "GET https://api.example.com/orders""#;
        let [method, url] = text.split_whitespace().collect::<Vec<_>>()[..] else { return Err(EXPECTED) };
        let (host, target) = match url.split_once("://") {
            _ if url.starts_with('/') => ("localhost", url),
            Some((_, rest)) => rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len())),
            None => return Err(EXPECTED),
        };
        let target = if target.starts_with('/') { target.to_owned() } else { format!("/{target}") };
        Ok(Self { method: method.to_ascii_uppercase(), host: host.to_owned(), target })
    }
}

impl TryFrom<String> for Expectation {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let outcomes: Vec<_> = ["allow"].into_iter().chain(Reason::ALL.iter().map(|reason| reason.as_str())).collect();
        match outcomes.iter().find(|outcome| outcome.eq_ignore_ascii_case(text.trim())) {
            Some(outcome) => Ok(Self((*outcome).to_owned())),
            None => Err(format!("expected one of {}", outcomes.join(", "))),
        }
    }
}
