//! `gatepass device pair`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::Args;
use gatepass_certs::Certificate;
use gatepass_tokens::DeviceType;
use reqwest::{Client, ClientBuilder};
use serde::Deserialize;
use serde_json::json;
use url::Url;

use super::store::Enrolment;
use super::{Folder, Identity, Store, tls};
use crate::api::{self, Refused};
use crate::say;

const TRIES: u32 = 4;

#[derive(Args)]
#[command(after_help = "Examples:\n  gatepass device pair 'gatepass://pair?server=…&code=…&ca=…'\n  \
    gatepass device pair 7KQ2M-X9D4R --server https://id.example.com\n  \
    gatepass device pair --server https://id.example.com --type gate")]
pub(crate) struct Options {
    /// The pairing's uri or its code. With neither, the device shows a code for a person to enter
    #[arg(value_name = "URI_OR_CODE")]
    code: Vec<String>,
    /// The issuer, unless a uri names it
    #[arg(long, env = "GATEPASS_SERVER", value_name = "URL")]
    server: Option<Url>,
    /// The CAs that verify the server, in place of the system's
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// When showing a code: what this device is (pos, gate, kiosk or scanner)
    #[arg(long = "type", conflicts_with = "code")]
    device_type: Option<DeviceType>,
    /// Pair although the folder holds a device already
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    folder: Folder,
}

struct Server {
    url: String,
    http: Client,
}

pub(super) async fn run(options: Options) -> anyhow::Result<()> {
    let (store, typed) = (Store::at(&options.folder.dir), options.code.join(" "));
    ensure!(
        options.replace || !store.is_paired(),
        "{} holds a device already; add --replace to pair anew",
        store.folder().display()
    );
    let read =
        |path: &PathBuf| gatepass_settings::read_text(path).with_context(|| format!("cannot read {}", path.display()));
    let roots = options.ca_file.as_ref().map(read).transpose()?;
    let server =
        || Server::new(options.server.as_ref().context("give --server, or the pairing's whole uri")?, roots.as_deref());
    let identity = match typed.trim() {
        uri if uri.contains("://") => with_uri(&store, uri, roots.as_deref()).await?,
        "" => by_showing_a_code(&store, &server()?, options.device_type).await?,
        code => with_code(&store, &server()?, code).await?,
    };
    let (facts, folder) = (&identity.facts, store.folder().display());
    say(format_args!("Paired as the {} {} of the tenant {}.", facts.device_type, facts.device_id, facts.tenant_id));
    say(format_args!("{folder}/cert.pem and {folder}/key.pem are good until {}.", facts.expires_at));
    say(format_args!("Keep them fresh with: gatepass device renew --daemon --dir {folder}"));
    Ok(())
}

/// `roots` count only where the uri says that the server has a public certificate.
pub(crate) async fn with_uri(store: &Store, uri: &str, roots: Option<&str>) -> anyhow::Result<Identity> {
    let uri = Url::parse(uri)
        .ok()
        .filter(|uri| uri.scheme() == "gatepass")
        .context("a pairing uri starts with gatepass://pair")?;
    let part = |name: &str| {
        let found = uri.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value.into_owned());
        found.with_context(|| format!("the uri has no {name}; put it in quotes, since a shell cuts it at the first &"))
    };
    let (url, code) = (Url::parse(&part("server")?).context("the uri's server is not a URL")?, part("code")?);
    let (fingerprint, public) = (part("ca")?, part("tls").is_ok_and(|kind| kind == "public"));
    let server = if public {
        Server::new(&url, roots)?
    } else {
        Server::with(&url, |client| client.tls_danger_accept_invalid_certs(true))?
    };
    // This first contact proves nothing but by the fingerprint. The code is sent later, to a server that is verified.
    let root = server.root(&fingerprint).await?.pem();
    let pinned = tls::config(&root, None)?;
    let server = if public { server } else { Server::with(&url, |client| client.tls_backend_preconfigured(pinned))? };
    with_code(store, &server, &code).await
}

async fn with_code(store: &Store, server: &Server, code: &str) -> anyhow::Result<Identity> {
    let _lock = store.lock()?;
    store.ensure_room()?;
    let key = store.pending_key()?;
    let body = json!({ "code": code, "csr": key.csr()? });
    let mut attempt = 0;
    loop {
        attempt += 1;
        match api::json(server.post("/v1/devices/pair").json(&body)).await {
            Err(error) if attempt < TRIES && may_pass(&error) => {
                tokio::time::sleep(Duration::from_millis(250 << attempt)).await
            }
            outcome => return store.save(&key, outcome.context("cannot pair")?),
        }
    }
}

async fn by_showing_a_code(
    store: &Store,
    server: &Server,
    device_type: Option<DeviceType>,
) -> anyhow::Result<Identity> {
    #[derive(Deserialize)]
    struct Started {
        code: String,
        poll_token: String,
        interval: u64,
        expires_in: u64,
    }

    let _lock = store.lock()?;
    store.ensure_room()?;
    let key = store.pending_key()?;
    let request = server.post("/v1/devices/requests").json(&json!({ "csr": key.csr()?, "device_type": device_type }));
    let started: Started = api::json(request).await.context("cannot start pairing")?;
    say(format_args!("Enter this code within {} minutes: {}", started.expires_in / 60, started.code));
    let give_up = tokio::time::Instant::now() + Duration::from_secs(started.expires_in.min(3600) + 60);
    loop {
        tokio::time::sleep(Duration::from_secs(started.interval.clamp(1, 60))).await;
        let poll = server.post("/v1/devices/requests/poll").json(&json!({ "poll_token": started.poll_token }));
        match api::json::<Enrolment>(poll).await {
            Err(error) if Refused::code(&error) == Some("authorization_pending") => {}
            Err(error) if may_pass(&error) && tokio::time::Instant::now() < give_up => {}
            outcome => return store.save(&key, outcome.context("cannot pair")?),
        }
    }
}

/// Whether trying again may help.
fn may_pass(error: &anyhow::Error) -> bool {
    error.downcast_ref::<Refused>().is_none_or(|refused| refused.status.is_server_error())
}

impl Server {
    /// Trusts `roots` alone, or without them the system's CAs.
    fn new(url: &Url, roots: Option<&str>) -> anyhow::Result<Self> {
        let roots = roots.or((url.scheme() == "http").then_some(""));
        match roots.map(|pem| reqwest::Certificate::from_pem_bundle(pem.as_bytes())).transpose()? {
            Some(roots) => Self::with(url, |client| client.tls_certs_only(roots)),
            None => Self::with(url, |client| client),
        }
    }

    fn with(url: &Url, trust: impl FnOnce(ClientBuilder) -> ClientBuilder) -> anyhow::Result<Self> {
        let private = url.scheme() == "https" || (url.scheme() == "http" && api::is_loopback(url));
        ensure!(private, "{url} would carry the code in the clear; use https");
        Ok(Self { url: url.as_str().trim_end_matches('/').to_owned(), http: trust(api::client_for(url)).build()? })
    }

    /// The server's root CA with this fingerprint.
    async fn root(&self, fingerprint: &str) -> anyhow::Result<Certificate> {
        let url = &self.url;
        let bundle = api::bytes(self.http.get(format!("{url}/v1/ca/bundle.pem"))).await;
        let bundle =
            Certificate::all_from_pem(&bundle.with_context(|| format!("cannot reach {url}"))?).unwrap_or_default();
        let root = bundle.into_iter().find(|root| root.fingerprint().eq_ignore_ascii_case(fingerprint.trim()));
        root.with_context(|| format!("{url} does not have the CA that the uri names, so the code was not sent"))
    }

    fn post(&self, path: &str) -> reqwest::RequestBuilder {
        self.http.post(format!("{}{path}", self.url))
    }
}
