//! The sidecar process: its listeners, its threads and its signals.

mod admin;
mod forward_auth;
mod grpc;
mod listen;
mod message;
mod reply;
mod sds;
mod trim;
mod wire;
#[cfg(test)]
mod wire_tests;
mod workers;

use std::path::Path;
use std::sync::Arc;

pub use admin::serve_admin;
use anyhow::{Context, ensure};
use gatepass_settings::Source;
use listen::Listener;
pub use sds::keep_sds_file;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use workers::{Protocol, Workers};

use crate::settings::Address;
use crate::{Gateway, Settings};

/// Runs the sidecar until SIGTERM or SIGINT.
///
/// The calling thread follows the issuers, accepts connections and serves the admin port. Requests are decided on others.
pub fn run(path: Option<&Path>) -> anyhow::Result<()> {
    let source = Source::open(path)?;
    let settings = Settings::load(&source)?;
    let listen = &settings.process.listen;
    ensure!(listen.grpc.is_some() || listen.http.is_some(), "{}: set listen.grpc or listen.http", source.name());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(4).build()?;
    runtime.block_on(serve(settings, &source, path))
}

async fn serve(settings: Settings, source: &Source, path: Option<&Path>) -> anyhow::Result<()> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut hangup = signal(SignalKind::hangup())?;

    let listen = settings.process.listen.clone();
    let wanted = [(Protocol::Grpc, listen.grpc), (Protocol::ForwardAuth, listen.http.map(Address::Tcp))];
    let mut listeners = Vec::new();
    for (protocol, address) in wanted {
        let Some(address) = address else { continue };
        listeners
            .push((protocol, Listener::bind(&address).await.with_context(|| format!("cannot listen on {address}"))?));
        tracing::info!("serving {protocol} on {address}");
    }
    let gateway = Gateway::start(settings)?;
    serve_admin(&gateway).await?;
    tokio::spawn(keep_sds_file(gateway.clone()));
    if let Some(path) = path {
        tokio::spawn(gateway.clone().watch(path.to_owned(), source.text().to_owned()));
    }

    let closing = CancellationToken::new();
    let health = grpc::Health::watch(&gateway).await;
    let workers = Arc::new(Workers::start(&gateway, &health, &closing)?);
    for (protocol, listener) in listeners {
        tokio::spawn(closing.clone().run_until_cancelled_owned(workers.clone().feed(protocol, listener)));
    }

    loop {
        tokio::select! {
            _ = hangup.recv() => gateway.reload(path),
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
    }
    tracing::info!("draining");
    gateway.drain();
    health.update(&gateway).await;
    // Proxies need time to see the failed check. A second signal cuts the wait short.
    tokio::select! {
        () = tokio::time::sleep(gateway.process.drain_delay) => {}
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    closing.cancel();
    workers.finished().await;
    gateway.stop();
    Ok(())
}
