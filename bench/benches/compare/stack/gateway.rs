//! One Envoy, with whatever checks its requests.

use std::fs;
use std::net::SocketAddr;

use anyhow::{Context, Result};
use gatepass_bench::credentials::Mint;
use gatepass_bench::rules::{self, Scale};
use tempfile::TempDir;

use super::do_nothing;
use super::envoy::{self, Filter};
use super::process::{self, Process, free_address};
use crate::harness::Harness;

#[derive(Clone, Copy)]
pub(crate) enum Checker<'a> {
    None,
    JwtAuthn { mint: &'a Mint, cached_tokens: Option<usize> },
    DoNothing,
    Sidecar(Setup<'a>),
    Module(Setup<'a>),
}

/// Gatepass's settings. All others keep their defaults.
#[derive(Clone, Copy)]
pub(crate) struct Setup<'a> {
    pub(crate) issuer_table: &'a str,
    pub(crate) cache_bytes: Option<usize>,
}

pub(crate) struct Gateway {
    pub(crate) address: SocketAddr,
    pub(crate) envoy: Process,
    /// The process that answers ext_authz.
    pub(crate) server: Option<Process>,
    metrics: reqwest::RequestBuilder,
    _folder: TempDir,
}

impl Gateway {
    /// With `tls`, the listener has a certificate from that mint and asks callers for theirs.
    pub(crate) async fn start(harness: &Harness, checker: Checker<'_>, tls: Option<&Mint>) -> Result<Self> {
        let (folder, admin) = (TempDir::new()?, free_address()?);
        let (socket, settings) = (folder.path().join("authz.sock"), folder.path().join("gateway.toml"));
        if let Checker::Sidecar(setup) | Checker::Module(setup) = checker {
            let cache = setup.cache_bytes.map(|bytes| format!("cache_size = {bytes}\n")).unwrap_or_default();
            let listen = format!("[listen]\ngrpc = \"unix:{}\"\nadmin = \"{admin}\"\n", socket.display());
            let routes = rules::route_tables(Scale::USUAL.routes);
            fs::write(&settings, [&cache, &listen, setup.issuer_table, &routes].concat())?;
        }
        let readiness = format!("http://{admin}/readyz");

        let (filter, server) = match checker {
            Checker::None => (Filter::None, None),
            Checker::JwtAuthn { mint, cached_tokens } => (Filter::JwtAuthn { mint, cached_tokens }, None),
            Checker::DoNothing => (Filter::ExtAuthz { socket: &socket }, Some(do_nothing::start(&socket).await?)),
            Checker::Module(_) => (Filter::Module { settings: &settings }, None),
            Checker::Sidecar(_) => {
                let mut command = process::command(harness.gatepass())?;
                let mut sidecar = Process::start("the sidecar", command.args(["extauthz", "--config"]).arg(&settings))?;
                sidecar.wait_for_url(&harness.http, &readiness).await?;
                (Filter::ExtAuthz { socket: &socket }, Some(sidecar))
            }
        };
        let (mut envoy, address) = envoy::start(harness, folder.path(), filter, tls).await?;
        if let Checker::Module(_) = checker {
            envoy.wait_for_url(&harness.http, &readiness).await?;
        }
        let metrics = harness.http.get(format!("http://{admin}/metrics"));
        Ok(Self { address, envoy, server, metrics, _folder: folder })
    }

    pub(crate) fn server_mb(&self) -> Result<f64> {
        self.server.as_ref().context("this gateway has no sidecar")?.resident_mb()
    }

    /// The first of Gatepass's metrics whose line starts so.
    pub(crate) async fn metric(&self, name: &str) -> Result<usize> {
        let request = self.metrics.try_clone().context("the request for metrics cannot be repeated")?;
        let text = request.send().await?.error_for_status()?.text().await?;
        let value = text.lines().find(|line| line.starts_with(name)).and_then(|line| line.rsplit(' ').next());
        Ok(value.with_context(|| format!("there is no metric {name}"))?.parse()?)
    }
}
