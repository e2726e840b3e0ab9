//! One keep-alive HTTP/1.1 connection, lean enough to leave the CPU to the servers.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use gatepass_bench::credentials::{Device, Mint};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

/// The response header in which Envoy repeats the identity that it would send to a service.
pub(crate) const SEEN: &str = "x-seen";

const MAX_RESPONSE_BYTES: usize = 1 << 20;

trait Stream: AsyncRead + AsyncWrite + Unpin {}

impl<S: AsyncRead + AsyncWrite + Unpin> Stream for S {}

pub(crate) struct Connection {
    stream: Box<dyn Stream>,
    received: Vec<u8>,
    /// The device that the handshake named.
    pub(crate) device_id: Option<String>,
}

pub(crate) struct Response<'c> {
    pub(crate) status: u16,
    pub(crate) seen: &'c str,
    pub(crate) body: &'c str,
}

impl Connection {
    pub(crate) async fn plain(address: SocketAddr) -> Result<Self> {
        Ok(Self::new(connect(address).await?, None))
    }

    /// Trusts the mint's root, and presents the device's certificate if there is one.
    pub(crate) async fn tls(address: SocketAddr, mint: &Mint, device: Option<&Device>) -> Result<Self> {
        let mut roots = RootCertStore::empty();
        roots.add(mint.root.certificate().der().to_vec().into())?;
        let config = ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots);
        let config = match device {
            Some(device) => config.with_client_auth_cert(
                vec![CertificateDer::from_pem_slice(device.certificate.as_bytes())?],
                PrivateKeyDer::from_pem_slice(device.key.as_bytes())?,
            )?,
            None => config.with_no_client_auth(),
        };
        let stream = TlsConnector::from(Arc::new(config)).connect(address.ip().into(), connect(address).await?).await?;
        Ok(Self::new(stream, device.map(|device| device.device_id.clone())))
    }

    fn new(stream: impl Stream + 'static, device_id: Option<String>) -> Self {
        Self { stream: Box::new(stream), received: Vec::with_capacity(4096), device_id }
    }

    pub(crate) async fn send(&mut self, request: &[u8]) -> Result<Response<'_>> {
        self.stream.write_all(request).await?;
        self.stream.flush().await?;
        self.received.clear();
        let (status, seen, body) = loop {
            ensure!(self.stream.read_buf(&mut self.received).await? > 0, "the server closed the connection");
            ensure!(self.received.len() <= MAX_RESPONSE_BYTES, "a response is larger than 1 MiB");
            let mut headers = [httparse::EMPTY_HEADER; 32];
            let mut head = httparse::Response::new(&mut headers);
            let httparse::Status::Complete(body) = head.parse(&self.received)? else { continue };
            let header = |name| head.headers.iter().find(|header| header.name.eq_ignore_ascii_case(name));
            let Some(length) = header("content-length") else { bail!("a response has no content-length") };
            if self.received.len() >= body + str::from_utf8(length.value)?.parse::<usize>()? {
                // Offsets, since a borrow of the buffer cannot leave a loop that also fills it.
                let seen = header(SEEN).map_or(0..0, |seen| {
                    let start = seen.value.as_ptr().addr() - self.received.as_ptr().addr();
                    start..start + seen.value.len()
                });
                break (head.code.context("a response has no status")?, seen, body);
            }
        };
        let (seen, body) = (str::from_utf8(&self.received[seen])?, str::from_utf8(&self.received[body..])?);
        Ok(Response { status, seen, body })
    }
}

async fn connect(address: SocketAddr) -> Result<TcpStream> {
    let stream = TcpStream::connect(address).await.with_context(|| format!("cannot connect to {address}"))?;
    stream.set_nodelay(true)?;
    Ok(stream)
}
