//! The issuer process: its listeners and its background work.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use gatepass_settings::Source;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use url::Url;

use crate::app::App;
use crate::http::{self, Call, DeviceTls, PublicTls};
use crate::{Clock, Settings, clients, feed, setup, sweep, webhooks};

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
    address: SocketAddr,
    admin_address: Option<SocketAddr>,
}

impl Issuer {
    pub async fn start(settings: Settings, clock: Clock) -> anyhow::Result<Self> {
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
        let public_tls = settings.tls.as_ref().map(PublicTls::load).transpose()?.map(Arc::new);
        let mtls_url = match (&settings.mtls_url, &mtls) {
            (None, Some(listener)) => {
                let host = Url::parse(&settings.url)?.host_str().unwrap_or_default().to_owned();
                Some(Url::parse(&format!("https://{host}:{}", listener.local_addr()?.port()))?)
            }
            (set, _) => set.clone(),
        };

        let app = App::open(settings, clock, mtls_url).await?;
        clients::declare(&Call::internal(&app), None).await?;
        let (main, for_devices) = http::routers(&app);
        let address = plain.local_addr()?;
        tracing::info!("serving {} on {address}", app.settings);
        if !setup::has_run(&app.db).await? {
            tracing::warn!(
                "this database is new: run `gatepass setup`. If you expected your data, stop now, since gateways will drop its keys"
            );
        }
        let shared = app.clone();
        if let Some(tls) = &public_tls {
            app.tasks.spawn(tls.clone().follow_files(app.clone()));
        }
        app.tasks.spawn(http::accept(app.clone(), plain, move |io, peer| {
            let (app, tls, router) = (shared.clone(), public_tls.clone(), main.clone());
            async move {
                let Some(tls) = tls else { return http::serve(app, router, io, peer, None).await };
                if let Some(io) = shake_hands(&app, peer, tls.accept(io)).await {
                    http::serve(app, router, io, peer, None).await;
                }
            }
        }));

        let admin_address = admin.as_ref().map(TcpListener::local_addr).transpose()?;
        if let Some(listener) = admin {
            let (shared, router) = (app.clone(), http::admin_router(&app));
            tracing::info!("serving health and metrics on {}", listener.local_addr()?);
            let handle = move |io, peer| http::serve(shared.clone(), router.clone(), io, peer, None);
            app.tasks.spawn(http::accept(app.clone(), listener, handle));
        }

        if let Some(listener) = mtls {
            let (tls, shared) = (Arc::new(DeviceTls::default()), app.clone());
            tls.acceptor(&app)?;
            tracing::info!("serving devices on {}", listener.local_addr()?);
            app.tasks.spawn(http::accept(app.clone(), listener, move |io, peer| {
                let (app, tls, router) = (shared.clone(), tls.clone(), for_devices.clone());
                async move {
                    if let Some((io, certificate)) = shake_hands(&app, peer, tls.accept(&app, io)).await {
                        http::serve(app, router, io, peer, Some(certificate)).await;
                    }
                }
            }));
        }

        app.tasks.spawn(feed::watch(app.clone()));
        app.tasks.spawn(feed::report_gateways(app.clone()));
        app.tasks.spawn(webhooks::deliver(app.clone()));
        app.tasks.spawn(sweep::repeat(app.clone()));
        Ok(Self { app, address, admin_address })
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
        Ok(sweep::once(&self.app).await?)
    }

    /// Fails readiness and serves on for `drain_delay`, so that a load balancer stops sending first.
    async fn drain(&self) {
        self.app.draining.cancel();
        tokio::time::sleep(self.app.settings.drain_delay).await;
    }

    /// Stops accepting, lets requests in flight finish, and closes the database.
    pub async fn stop(self) {
        self.app.closing.cancel();
        self.app.tasks.close();
        let finish = async {
            self.app.tasks.wait().await;
            self.app.db.close().await;
        };
        if tokio::time::timeout(GRACE, finish).await.is_err() {
            tracing::warn!("stopping with {} task(s) unfinished", self.app.tasks.len());
        }
        if let Some(traces) = &self.app.traces {
            traces.stop().await;
        }
    }
}

async fn shake_hands<T>(app: &App, peer: IpAddr, handshake: impl Future<Output = anyhow::Result<T>>) -> Option<T> {
    let outcome = app.closing.run_until_cancelled(handshake).await?;
    outcome.inspect_err(|error| tracing::debug!("a TLS handshake with {peer} failed: {error:#}")).ok()
}
