//! TLS for the main listener, from the operator's files, which may be replaced while it runs.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use arc_swap::ArcSwap;
use gatepass_certs::Certificate;
use gatepass_settings::read_text;
use gatepass_tokens::Timestamp;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::tls::HANDSHAKE_TIMEOUT;
use gatepass_flows::App;
use gatepass_platform::settings::TlsFiles;

const POLL: Duration = Duration::from_secs(1);

pub(crate) struct PublicTls {
    files: TlsFiles,
    current: ArcSwap<Loaded>,
}

struct Loaded {
    config: Arc<ServerConfig>,
    expires_at: Timestamp,
    chain: String,
}

impl PublicTls {
    pub(crate) fn load(files: &TlsFiles) -> anyhow::Result<Self> {
        Ok(Self { current: ArcSwap::from_pointee(Loaded::read(files)?), files: files.clone() })
    }

    pub(crate) async fn accept(&self, io: TcpStream) -> anyhow::Result<TlsStream<TcpStream>> {
        let acceptor = TlsAcceptor::from(self.current.load().config.clone());
        Ok(tokio::time::timeout(HANDSHAKE_TIMEOUT, acceptor.accept(io)).await??)
    }

    /// Files that do not load, as when only one has been replaced so far, leave the last good pair serving.
    pub(crate) async fn follow_files(self: Arc<Self>, app: Arc<App>) {
        let mut complaint = None;
        loop {
            app.metrics.tls_expiry.set(self.current.load().expires_at.seconds());
            if app.closing.run_until_cancelled(tokio::time::sleep(POLL)).await.is_none() {
                return;
            }
            let tls = self.clone();
            let Ok(outcome) = tokio::task::spawn_blocking(move || tls.reload()).await else { return };
            let problem = outcome.err().map(|error| format!("{error:#}"));
            if let Some(problem) = problem.as_ref().filter(|_| problem != complaint) {
                tracing::warn!("keeping the present TLS certificate: {problem}");
            }
            complaint = problem;
        }
    }

    fn reload(&self) -> anyhow::Result<()> {
        if read_text(&self.files.certificate_file).ok().as_ref() != Some(&self.current.load().chain) {
            let loaded = Loaded::read(&self.files)?;
            tracing::info!("serving a new TLS certificate, which expires at {}", loaded.expires_at);
            self.current.store(Arc::new(loaded));
        }
        Ok(())
    }
}

impl Loaded {
    fn read(TlsFiles { certificate_file, key_file }: &TlsFiles) -> anyhow::Result<Self> {
        let read = |path| read_text(path).with_context(|| format!("cannot read {}", path.display()));
        let (text, key) = (read(certificate_file)?, read(key_file)?);
        let no_certificate = || format!("{} holds no certificate in PEM", certificate_file.display());
        let chain: Vec<_> =
            CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<_, _>>().with_context(no_certificate)?;
        let leaf = Certificate::from_der(chain.first().with_context(no_certificate)?).with_context(no_certificate)?;
        // The parser's own message could quote the key.
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
            .map_err(|_| anyhow!("{} holds no unencrypted private key in PEM", key_file.display()))?;
        let config = ServerConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)
            .with_context(|| {
                format!(
                    "{} is not the key of the first certificate in {}",
                    key_file.display(),
                    certificate_file.display()
                )
            })?;
        Ok(Self { config: Arc::new(config), expires_at: leaf.not_after(), chain: text })
    }
}
