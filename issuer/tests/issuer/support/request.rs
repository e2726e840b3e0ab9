//! Terse HTTP: `api.post(path, json).by(&admin).await.expect(201)`.

use std::fmt;
use std::ops::Index;
use std::pin::Pin;

use reqwest::header::HeaderMap;
use reqwest::{Client, ClientBuilder, Method, RequestBuilder};
use serde_json::Value;

use super::{Credentials, ISSUER};

/// One listener, and the connections that are open to it.
#[derive(Clone)]
pub(crate) struct Api {
    pub(crate) url: String,
    pub(crate) http: Client,
}

/// Sent when awaited.
#[must_use]
pub(crate) struct Request {
    api: Api,
    builder: RequestBuilder,
    client: Option<Credentials>,
}

/// Indexing reads the JSON body.
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) bytes: Vec<u8>,
    /// The body as text.
    pub(crate) body: String,
    /// `null` if the body is not JSON.
    pub(crate) json: Value,
}

impl Api {
    pub(crate) fn client() -> ClientBuilder {
        Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none())
    }

    pub(crate) fn new(url: &str, client: ClientBuilder) -> Self {
        Self { url: url.to_owned(), http: client.build().unwrap() }
    }

    /// `path` may also be a link that the issuer gave.
    pub(crate) fn request(&self, method: &str, path: &str) -> Request {
        let url = format!("{}{}", self.url, path.strip_prefix(ISSUER).unwrap_or(path));
        let builder = self.http.request(Method::from_bytes(method.as_bytes()).unwrap(), url);
        Request { api: self.clone(), builder, client: None }
    }

    pub(crate) fn get(&self, path: &str) -> Request {
        self.request("GET", path)
    }

    pub(crate) fn delete(&self, path: &str) -> Request {
        self.request("DELETE", path)
    }

    pub(crate) fn post(&self, path: &str, body: Value) -> Request {
        self.request("POST", path).json(&body)
    }

    pub(crate) fn patch(&self, path: &str, body: Value) -> Request {
        self.request("PATCH", path).json(&body)
    }

    pub(crate) fn form(&self, path: &str, fields: &[(&str, &str)]) -> Request {
        self.request("POST", path).with(|builder| builder.form(fields))
    }
}

impl Request {
    /// With a token that is minted as the request is sent, so that it is good whatever the clock has done.
    pub(crate) fn by(self, client: &Credentials) -> Self {
        Self { client: Some(client.clone()), ..self }
    }

    pub(crate) fn bearer(self, token: &str) -> Self {
        self.with(|builder| builder.bearer_auth(token))
    }

    pub(crate) fn basic(self, name: &str, password: &str) -> Self {
        self.with(|builder| builder.basic_auth(name, Some(password)))
    }

    pub(crate) fn header(self, name: &str, value: &str) -> Self {
        self.with(|builder| builder.header(name, value))
    }

    pub(crate) fn json(self, body: &Value) -> Self {
        self.with(|builder| builder.json(body))
    }

    pub(crate) fn body(self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        self.header("content-type", content_type).with(|builder| builder.body(body.into()))
    }

    pub(crate) fn with(self, change: impl FnOnce(RequestBuilder) -> RequestBuilder) -> Self {
        Self { builder: change(self.builder), ..self }
    }

    pub(super) async fn send(self) -> Reply {
        let response = self.builder.send().await.unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let bytes = response.bytes().await.unwrap().to_vec();
        let (body, json) = (String::from_utf8_lossy(&bytes).into(), serde_json::from_slice(&bytes).unwrap_or_default());
        Reply { status, headers, bytes, body, json }
    }
}

impl IntoFuture for Request {
    type Output = Reply;
    type IntoFuture = Pin<Box<dyn Future<Output = Reply> + Send>>;

    fn into_future(mut self) -> Self::IntoFuture {
        Box::pin(async move {
            if let Some(client) = self.client.take() {
                let token = self.api.token(&client).await;
                self = self.bearer(&token);
            }
            self.send().await
        })
    }
}

impl Reply {
    #[track_caller]
    pub(crate) fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.body);
        self
    }

    /// Asserts the status, and that the error's code or description has `words`.
    #[track_caller]
    pub(crate) fn refused(&self, status: u16, words: &str) {
        let has = |field: &str| self[field].as_str().is_some_and(|text| text.contains(words));
        assert!(
            self.status == status && (has("error") || has("error_description")),
            "not {status} {words:?}: {self:?}"
        );
    }

    #[track_caller]
    pub(crate) fn text(&self, field: &str) -> String {
        self[field].as_str().unwrap_or_else(|| panic!("no {field} in {self:?}")).to_owned()
    }

    #[track_caller]
    pub(crate) fn items(&self) -> Vec<Value> {
        self["items"].as_array().unwrap_or_else(|| panic!("no items in {self:?}")).clone()
    }

    /// Empty if there is none.
    pub(crate) fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }
}

impl Index<&str> for Reply {
    type Output = Value;

    fn index(&self, field: &str) -> &Value {
        &self.json[field]
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.status, self.body)
    }
}
