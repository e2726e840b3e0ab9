//! The issuer process: its listeners and its background work.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use gatepass_flows::{App, lifecycle};
use gatepass_settings::Source;
use gatepass_web::Server;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use url::Url;

use crate::{Clock, Settings};

/// How long requests in flight get to finish at shutdown.
const GRACE: Duration = Duration::from_secs(10);

/// Runs the issuer until SIGTERM or SIGINT.
pub async fn run(path: Option<&Path>) -> anyhow::Result<()> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let issuer = Issuer::start(Settings::load(&Source::open(path)?)?, Clock::default()).await?;
    tokio::select! {
        _ = terminate.recv() => issuer.drain().await,
        _ = interrupt.recv() => {}
    }
    issuer.stop().await;
    Ok(())
}

/// A running issuer.
pub struct Issuer {
    app: Arc<App>,
    server: Server,
    address: SocketAddr,
    admin_address: Option<SocketAddr>,
}

impl Issuer {
    pub async fn start(Settings(settings): Settings, clock: Clock) -> anyhow::Result<Self> {
        let bind =
            async |address| TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"));
        let plain = bind(settings.listen.http).await?;
        let mtls = match settings.listen.mtls {
            Some(address) => Some(bind(address).await?),
            None => None,
        };
        let admin = match settings.listen.admin {
            Some(address) => Some(bind(address).await?),
            None => None,
        };
        let mtls_url = match (&settings.mtls_url, &mtls) {
            (None, Some(listener)) => {
                let host = Url::parse(&settings.url)?.host_str().unwrap_or_default().to_owned();
                Some(Url::parse(&format!("https://{host}:{}", listener.local_addr()?.port()))?)
            }
            (set, _) => set.clone(),
        };

        let app = lifecycle::open(settings, clock, mtls_url).await?;
        lifecycle::declare_clients(&app).await?;
        let server = Server::new(&app)?;
        let address = plain.local_addr()?;
        tracing::info!("serving {} on {address}", app.settings);
        if !lifecycle::is_set_up(&app).await? {
            tracing::warn!(
                "this database is new: run `gatepass setup`. If you expected your data, stop now, since gateways will drop its keys"
            );
        }
        server.serve_main(plain)?;
        let admin_address = admin.as_ref().map(TcpListener::local_addr).transpose()?;
        if let Some(listener) = admin {
            tracing::info!("serving health and metrics on {}", listener.local_addr()?);
            server.serve_admin(listener);
        }
        if let Some(listener) = mtls {
            tracing::info!("serving devices on {}", listener.local_addr()?);
            server.serve_devices(listener)?;
        }
        lifecycle::start_jobs(&app);
        Ok(Self { app, server, address, admin_address })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn admin_address(&self) -> Option<SocketAddr> {
        self.admin_address
    }

    pub fn mtls_url(&self) -> Option<&str> {
        self.app.mtls_url()
    }

    /// Does at once what otherwise happens every minute: removing expired rows, and renewing and retiring keys and CAs.
    pub async fn sweep(&self) -> anyhow::Result<()> {
        lifecycle::sweep(&self.app).await
    }

    /// Fails readiness and serves on for `drain_delay`, so that a load balancer stops sending first.
    async fn drain(&self) {
        self.server.drain();
        tokio::time::sleep(self.app.settings.drain_delay).await;
    }

    /// Stops accepting, lets requests in flight finish, and closes the database.
    pub async fn stop(self) {
        self.app.closing.cancel();
        self.app.tasks.close();
        let finish = async {
            self.app.tasks.wait().await;
            self.app.close().await;
        };
        if tokio::time::timeout(GRACE, finish).await.is_err() {
            tracing::warn!("stopping with {} task(s) unfinished", self.app.tasks.len());
        }
        self.server.flush_traces().await;
    }
}
