use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, HandshakeKind, RootCertStore, StreamOwned};

use super::{Device, Reply, Stack};

/// One TLS connection to the gateway, for tests that must know that it stays the same one.
pub(crate) struct Connection {
    stream: BufReader<StreamOwned<ClientConnection, TcpStream>>,
    config: Arc<ClientConfig>,
    port: u16,
}

impl Connection {
    pub(crate) fn open(stack: &Stack, device: &Device) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(CertificateDer::pem_slice_iter(stack.read("ca.pem").as_bytes()).flatten());
        let chain = CertificateDer::pem_slice_iter(device.chain.as_bytes()).flatten().collect();
        let key = PrivateKeyDer::from_pem_slice(device.key.as_bytes()).unwrap();
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let config = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions().unwrap();
        let config = config.with_root_certificates(roots).with_client_auth_cert(chain, key).unwrap();
        Self::connect(Arc::new(config), stack.base + 1)
    }

    /// A new connection that offers this one's session ticket.
    pub(crate) fn resume(&self) -> Self {
        Self::connect(self.config.clone(), self.port)
    }

    fn connect(config: Arc<ClientConfig>, port: u16) -> Self {
        let session = ClientConnection::new(config.clone(), "localhost".try_into().unwrap()).unwrap();
        let stream = StreamOwned::new(session, TcpStream::connect(("127.0.0.1", port)).unwrap());
        Self { stream: BufReader::new(stream), config, port }
    }

    pub(crate) fn was_resumed(&self) -> bool {
        self.stream.get_ref().conn.handshake_kind() == Some(HandshakeKind::Resumed)
    }

    pub(crate) fn verdict(&mut self) -> String {
        exchange(&mut self.stream, "/wallet/balance", "").verdict()
    }

    /// A request over plain HTTP whose target and header lines go out exactly as given.
    pub(crate) fn raw(port: u16, target: &str, header_lines: &str) -> Reply {
        exchange(&mut BufReader::new(TcpStream::connect(("127.0.0.1", port)).unwrap()), target, header_lines)
    }
}

fn exchange(stream: &mut BufReader<impl Read + Write>, target: &str, header_lines: &str) -> Reply {
    write!(stream.get_mut(), "GET {target} HTTP/1.1\r\nHost: localhost\r\n{header_lines}\r\n").unwrap();
    let head: Vec<String> = stream.lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
    let length = head.iter().find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap()];
    stream.read_exact(&mut body).unwrap();
    Reply::new(head[0].split(' ').nth(1).unwrap().parse().unwrap(), String::from_utf8(body).unwrap())
}
