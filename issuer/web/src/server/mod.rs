//! The three listeners: the main one, the devices' with mTLS, and the admin's.

mod aliases;
mod listen;
mod observe;
mod public_tls;
mod tls;
mod traces;
mod unsent;

use std::net::IpAddr;
use std::sync::Arc;

use anyhow::Context;
use gatepass_flows::App;
use gatepass_platform::Settings;
use gatepass_platform::limiter::Limiter;
use listen::{accept, serve};
use public_tls::PublicTls;
use tls::DeviceTls;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use traces::Traces;
use unsent::Unsent;

use crate::http::Shared;
use crate::router;

/// Serves each listener that it is given until the [`App`] closes.
pub struct Server(Arc<Serving>);

/// What all connections share.
struct Serving {
    shared: Shared,
    traces: Option<Traces>,
    unsent: Unsent,
}

/// Reads the files of `[tls]`, as the start will.
pub fn check_tls_files(settings: &Settings) -> anyhow::Result<()> {
    settings.tls.as_ref().map(PublicTls::load).transpose().map(drop).context("[tls]")
}

impl Server {
    pub fn new(app: &Arc<App>) -> anyhow::Result<Self> {
        let limits = &app.settings.limits;
        let in_flight = Limiter::new(limits.requests_in_flight);
        Ok(Self(Arc::new(Serving {
            shared: Shared { app: app.clone(), in_flight, draining: CancellationToken::new() },
            traces: app.settings.otlp_url.as_ref().map(Traces::start).transpose()?,
            unsent: Unsent::new(limits.unsent_replies.0),
        })))
    }

    pub fn serve_main(&self, listener: TcpListener) -> anyhow::Result<()> {
        let (app, serving, router) = (&self.0.shared.app, self.0.clone(), router::main(&self.0.shared));
        let tls = app.settings.tls.as_ref().map(PublicTls::load).transpose()?.map(Arc::new);
        if let Some(tls) = &tls {
            app.tasks.spawn(tls.clone().follow_files(app.clone()));
        }
        app.tasks.spawn(accept(app.clone(), listener, move |io, peer| {
            let (serving, tls, router) = (serving.clone(), tls.clone(), router.clone());
            async move {
                let Some(tls) = tls else { return serve(serving, router, io, peer, None).await };
                if let Some(io) = shake_hands(&serving.shared.app, peer, tls.accept(io)).await {
                    serve(serving, router, io, peer, None).await;
                }
            }
        }));
        Ok(())
    }

    pub fn serve_devices(&self, listener: TcpListener) -> anyhow::Result<()> {
        let (app, serving, router) = (&self.0.shared.app, self.0.clone(), router::for_devices(&self.0.shared));
        let tls = Arc::new(DeviceTls::default());
        tls.acceptor(app)?;
        app.tasks.spawn(accept(app.clone(), listener, move |io, peer| {
            let (serving, tls, router) = (serving.clone(), tls.clone(), router.clone());
            async move {
                let app = serving.shared.app.clone();
                if let Some((io, certificate)) = shake_hands(&app, peer, tls.accept(&app, io)).await {
                    serve(serving, router, io, peer, Some(certificate)).await;
                }
            }
        }));
        Ok(())
    }

    pub fn serve_admin(&self, listener: TcpListener) {
        let (app, serving, router) = (&self.0.shared.app, self.0.clone(), router::admin(&self.0.shared));
        let handle = move |io, peer| serve(serving.clone(), router.clone(), io, peer, None);
        app.tasks.spawn(accept(app.clone(), listener, handle));
    }

    /// Fails readiness from now on, while requests are still served.
    pub fn drain(&self) {
        self.0.shared.draining.cancel();
    }

    /// Sends the spans that are still held.
    pub async fn flush_traces(&self) {
        if let Some(traces) = &self.0.traces {
            traces.stop().await;
        }
    }
}

async fn shake_hands<T>(app: &App, peer: IpAddr, handshake: impl Future<Output = anyhow::Result<T>>) -> Option<T> {
    let outcome = app.closing.run_until_cancelled(handshake).await?;
    outcome.inspect_err(|error| tracing::debug!("a TLS handshake with {peer} failed: {error:#}")).ok()
}
