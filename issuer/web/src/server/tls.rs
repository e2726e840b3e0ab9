//! TLS for the devices' listener, with a certificate from the issuer's own CA.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use gatepass_certs::Certificate;
use gatepass_flows::{App, ca};
use gatepass_tokens::Timestamp;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{DigitallySignedStruct, DistinguishedName, ServerConfig, SignatureScheme};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

pub(super) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(20);
const CERTIFICATE_LIFE: Duration = Duration::from_secs(90 * 24 * 3600);
const REISSUE_AFTER: Duration = Duration::from_secs(24 * 3600);

#[derive(Default)]
pub(crate) struct DeviceTls(Mutex<Option<Issued>>);

struct Issued {
    acceptor: TlsAcceptor,
    authority: Certificate,
    at: Timestamp,
}

impl DeviceTls {
    pub(crate) async fn accept(
        &self,
        app: &App,
        io: TcpStream,
    ) -> anyhow::Result<(TlsStream<TcpStream>, Option<Certificate>)> {
        let stream = tokio::time::timeout(HANDSHAKE_TIMEOUT, self.acceptor(app)?.accept(io)).await??;
        let leaf = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
        let leaf = leaf.map(|der| Certificate::from_der(der)).transpose()?;
        Ok((stream, leaf))
    }

    pub(crate) fn acceptor(&self, app: &App) -> anyhow::Result<TlsAcceptor> {
        let (now, cas) = (app.clock.now(), ca::current(app));
        let authority = &cas.for_servers(now)?.authority;
        let mut issued = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let fresh = |issued: &&Issued| issued.authority == *authority.certificate() && now < issued.at + REISSUE_AFTER;
        if let Some(issued) = issued.as_ref().filter(fresh) {
            return Ok(issued.acceptor.clone());
        }

        let host = app.mtls_url.as_ref().and_then(url::Url::host_str).unwrap_or("localhost").trim_matches(['[', ']']);
        let loopback = ["localhost", "127.0.0.1"];
        let names = if loopback.contains(&host) { loopback.map(str::to_owned).into() } else { vec![host.to_owned()] };
        // Dated from the CA's own start, for a device whose clock has fallen far behind.
        let from = authority.certificate().not_before();
        let server = authority.issue_server(&names, from, now.since(from) + CERTIFICATE_LIFE)?;
        let chain = CertificateDer::pem_slice_iter(server.chain.as_bytes()).collect::<Result<_, _>>()?;

        let provider = Arc::new(crypto::aws_lc_rs::default_provider());
        let config = ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(Arc::new(ProofOfKey(provider.signature_verification_algorithms)))
            .with_single_cert(chain, PrivateKeyDer::from_pem_slice(server.key.as_bytes())?)?;
        let acceptor = TlsAcceptor::from(Arc::new(config));
        *issued = Some(Issued { acceptor: acceptor.clone(), authority: authority.certificate().clone(), at: now });
        Ok(acceptor)
    }
}

/// Checks only that the client holds its certificate's key.
///
/// The chain, dates and revocation are checked on every request, since a connection outlives them. That also lets an
/// expired device recover, and tells a refused one why.
#[derive(Debug)]
struct ProofOfKey(WebPkiSupportedAlgorithms);

type Checked<T> = Result<T, rustls::Error>;

impl ClientCertVerifier for ProofOfKey {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Checked<ClientCertVerified> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Checked<HandshakeSignatureValid> {
        crypto::verify_tls12_signature(message, leaf, signed, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Checked<HandshakeSignatureValid> {
        crypto::verify_tls13_signature(message, leaf, signed, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
