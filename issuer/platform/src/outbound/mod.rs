//! Calls to other servers. Each has a timeout and a cap on the reply's size.

mod documents;
mod guard;
mod signature;
mod tenant;

use std::sync::LazyLock;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
pub use documents::{DocumentCache, Publisher};
pub use guard::is_loopback;
use reqwest::{Client, ClientBuilder, Response, redirect};
pub use reqwest::{Method, RequestBuilder, StatusCode, header};
use serde::de::DeserializeOwned;
pub use signature::{SigningSecret, signed};
pub use tenant::TenantClient;

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REPLY_BYTES: usize = 256 * 1024;

fn builder() -> ClientBuilder {
    let agent = concat!("gatepass/", env!("CARGO_PKG_VERSION"));
    Client::builder().user_agent(agent).timeout(TIMEOUT).redirect(redirect::Policy::none())
}

/// For the URLs that the operator set. Made at first use, since loading the system's CAs takes memory.
pub(crate) fn operator_client() -> anyhow::Result<&'static Client> {
    // No connection is kept: several runtimes may share this client, and a stale one would fail a send.
    static CLIENT: LazyLock<reqwest::Result<Client>> = LazyLock::new(|| builder().pool_max_idle_per_host(0).build());
    CLIENT.as_ref().map_err(|error| anyhow!("cannot set up an HTTP client: {error:?}"))
}

pub async fn read(mut response: Response) -> anyhow::Result<Vec<u8>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        ensure!(body.len() + chunk.len() <= MAX_REPLY_BYTES, "the reply is larger than 256 KiB");
        body.extend(chunk);
    }
    Ok(body)
}

/// Sends a request. An error leaves the URL out, since URLs often hold a secret.
pub async fn send(request: RequestBuilder) -> anyhow::Result<Response> {
    Ok(request.send().await.map_err(reqwest::Error::without_url)?)
}

/// Sends a request whose answer must be 200, in JSON. An error never repeats the body, which may hold a token.
pub async fn json<T: DeserializeOwned>(request: RequestBuilder) -> anyhow::Result<T> {
    let response = send(request).await?;
    ensure!(response.status().is_success(), "it answered {}", response.status());
    serde_json::from_slice(&read(response).await?).ok().context("its answer is not the JSON that was expected")
}

/// A client's credentials in HTTP Basic, each form-encoded first (RFC 6749 §2.3.1).
pub fn client_basic(request: RequestBuilder, id: &str, secret: &str) -> RequestBuilder {
    let encoded = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
    request.basic_auth(encoded(id), Some(encoded(secret)))
}
