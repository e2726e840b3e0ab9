//! The steps of a start that can fail on a setting alone.

use anyhow::{Context, bail};
use gatepass_settings::clashing_listeners;

use crate::engine::Engine;
use crate::settings::{Address, Settings};
use crate::sync;

impl Settings {
    /// Builds what a start builds from the settings. It listens on nothing, connects to nothing and writes nothing.
    pub fn preflight(&self) -> anyhow::Result<()> {
        Engine::new(self)?;
        for issuer in &self.issuers {
            let client = sync::clients(std::slice::from_ref(issuer));
            client.with_context(|| format!("issuer {}: ca_file, or the system's CAs", issuer.rules.url))?;
        }
        let listen = &self.process.listen;
        let grpc = match &listen.grpc {
            Some(Address::Tcp(address)) => Some(*address),
            Some(Address::Unix(path)) => {
                std::os::unix::net::SocketAddr::from_pathname(path).context("listen.grpc")?;
                None
            }
            None => None,
        };
        if let Some((a, b)) = clashing_listeners(&[("grpc", grpc), ("http", listen.http), ("admin", listen.admin)]) {
            bail!("listen.{a} and listen.{b} have the same port");
        }
        if listen.grpc.is_none() && listen.http.is_none() {
            tracing::warn!("only the module starts on these settings: a sidecar needs listen.grpc or listen.http");
        }
        Ok(())
    }
}
