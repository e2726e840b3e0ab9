//! What a paired device does on the mTLS listener, and how that ends.

use std::sync::Arc;

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gatepass_certs::DeviceKey;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, HandshakeKind, RootCertStore};
use serde_json::{Value, json};
use tokio_rustls::TlsConnector;

use crate::support::{Api, DAY, Device, Gateway, HOUR, MINUTE, World, claims, field_names, new_key};
use crate::tokens::verified;

/// One TLS connection, which a pooling client would replace unseen.
struct Connection {
    requests: SendRequest<String>,
    resumed: bool,
}

/// It remembers TLS sessions, and does not check that the key is the certificate's.
fn connector(device: &Device) -> TlsConnector {
    let (mut roots, provider) = (RootCertStore::empty(), Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
    roots.add(CertificateDer::from_pem_slice(device.ca.as_bytes()).unwrap()).unwrap();
    let key = provider.key_provider.load_private_key(PrivateKeyDer::from_pem_slice(device.key.as_bytes()).unwrap());
    let identity = CertifiedKey::new(vec![device.certificate().der().to_vec().into()], key.unwrap());
    let config = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions().unwrap();
    let config =
        config.with_root_certificates(roots).with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)));
    Arc::new(config).into()
}

impl Connection {
    async fn open(w: &World, connector: &TlsConnector) -> Self {
        let tcp = tokio::net::TcpStream::connect(w.mtls_url().trim_start_matches("https://")).await.unwrap();
        let tls = connector.connect("localhost".try_into().unwrap(), tcp).await.unwrap();
        let resumed = tls.get_ref().1.handshake_kind() == Some(HandshakeKind::Resumed);
        let (requests, driver) = http1::handshake(TokioIo::new(tls)).await.unwrap();
        tokio::spawn(driver);
        Self { requests, resumed }
    }

    /// `allowed`, the error's code, or `closed`.
    async fn outcome(&mut self) -> String {
        let request = hyper::Request::get("/v1/device").header("host", "localhost").body(String::new()).unwrap();
        let sent = async { self.requests.ready().await.and(self.requests.send_request(request).await) };
        let Ok(response) = sent.await else { return "closed".to_owned() };
        let passed = response.status() == 200;
        let body = axum::body::to_bytes(axum::body::Body::new(response.into_body()), 1 << 16).await.unwrap();
        let body: Value = serde_json::from_slice(&body).unwrap();
        if passed { "allowed" } else { body["error"].as_str().unwrap() }.to_owned()
    }
}

#[tokio::test]
async fn the_listener_knows_a_device_only_by_the_key_of_a_certificate_from_its_ca() {
    let (w, stranger) = (World::start().await, World::start().await);
    let device = w.pair("pos").await;
    let own = device.at(&w).get("/v1/device").await.expect(200);
    assert_eq!(own["device_id"], device.id);
    let fields = "created_at device_id device_type expires_at last_contact_at name pairing_id server_time site status \
                  tenant_id user_id";
    assert_eq!(field_names(&own.json), fields);
    device.at(&w).get("/v1/devices").by(&w.wallet.admin).await.expect(404);

    let foreign = Device { ca: device.ca.clone(), ..stranger.pair("pos").await };
    foreign.at(&w).get("/v1/device").await.refused(401, "untrusted_certificate");
    foreign.ask_renewal(&w, &foreign.key).await.refused(401, "untrusted_certificate");
    foreign.ask_token(&w).await.refused(401, "invalid_client");
    let copied = Device { key: new_key(), ..device.clone() };
    assert_eq!(Connection::open(&w, &connector(&copied)).await.outcome().await, "closed");

    let roots = reqwest::Certificate::from_pem_bundle(device.ca.as_bytes()).unwrap();
    let header = format!("Cert=\"{}\"", form_urlencoded::byte_serialize(device.leaf.as_bytes()).collect::<String>());
    for api in [&Api::new(&w.mtls_url(), Api::client().tls_certs_only(roots)), &**w] {
        api.get("/v1/device").header("x-forwarded-client-cert", &header).await.refused(401, "missing_credentials");
    }
}

#[tokio::test]
async fn renewing_leaves_the_old_certificate_good_until_it_expires() {
    let w = World::with("[limits]\nrenewals_per_device = '2/1h'").await;
    let (first, gateway) = (w.pair("pos").await, Gateway::of(&w).await);
    w.advance(20 * DAY);
    first.at(&w).post("/v1/device/renew", json!({ "csr": "none" })).await.refused(400, "csr");
    let (same, rekeyed) = (first.renew(&w, &first.key).await, first.renew(&w, &new_key()).await);
    first.ask_renewal(&w, &first.key).await.expect(429);
    for device in [&first, &same, &rekeyed] {
        assert_eq!(
            device.certificate().key_fingerprint().unwrap(),
            DeviceKey::from_pem(&device.key).unwrap().fingerprint()
        );
        assert_eq!(device.at(&w).get("/v1/device").await["device_id"], first.id);
        assert_eq!(gateway.on_certificate(&device.leaf), "allowed");
    }
    let record = w.get(&first.path()).by(&w.wallet.admin).await;
    assert_eq!(record["expires_at"], rekeyed.certificate().not_after().to_string());
    let renewals = w.audit("wallet", "event=device.renewed").await;
    assert_eq!(renewals.iter().map(|row| &row["details"]["new_key"]).collect::<Vec<_>>(), [true, false]);

    w.advance(10 * DAY + MINUTE);
    first.at(&w).get("/v1/device").await.refused(401, "expired");
    assert_eq!([gateway.on_certificate(&first.leaf), gateway.on_certificate(&rekeyed.leaf)], ["expired", "allowed"]);
}

#[tokio::test]
async fn a_device_that_was_off_for_months_recovers_within_the_window_unless_revoked() {
    let w = World::start().await;
    w.change_tenant("wallet", json!({ "recovery_window": 180 * DAY })).await;
    let (kiosk, late, stolen) = (w.pair("kiosk").await, w.pair("kiosk").await, w.pair("kiosk").await);
    let (discarded, unanswered) = (w.pair("kiosk").await, w.pair("kiosk").await);
    w.delete(&stolen.path()).by(&w.wallet.admin).await.expect(200);
    w.advance(DAY);
    let rekeyed = discarded.renew(&w, &new_key()).await;
    rekeyed.at(&w).get("/v1/device").await.expect(200);
    // This reply is lost, so the device never has the new certificate.
    unanswered.renew(&w, &new_key()).await;

    w.advance(208 * DAY);
    w.sweep().await;
    kiosk.at(&w).get("/v1/device").await.refused(401, "expired");
    kiosk.ask_token(&w).await.refused(401, "expired");
    for device in [&kiosk, &unanswered, &rekeyed] {
        let recovered = device.renew(&w, &device.key).await;
        assert_eq!(recovered.at(&w).get("/v1/device").await["device_id"], device.id);
    }
    stolen.ask_renewal(&w, &stolen.key).await.refused(401, "revoked");
    discarded.ask_renewal(&w, &discarded.key).await.refused(401, "newer key");
    w.advance(DAY + MINUTE);
    late.ask_renewal(&w, &late.key).await.refused(401, "pair the device again");
}

#[tokio::test]
async fn a_bound_token_passes_only_with_its_certificate() {
    let w = World::start().await;
    let (device, other, gateway) = (w.pair("gate").await, w.pair("gate").await, Gateway::of(&w).await);
    let reply = device.ask_token(&w).await.expect(200);
    let token = reply.text("access_token");
    assert_eq!(reply.json, json!({ "access_token": token, "token_type": "Bearer", "expires_in": 3600 }));
    let got = verified(&w, &token).await.unwrap();
    let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, device.certificate().der());
    let expected = json!([device.id, "gate", { "x5t#S256": URL_SAFE_NO_PAD.encode(digest) }, null]);
    assert_eq!(json!([got["device_id"], got["device_type"], got["cnf"], got["sub"]]), expected);

    assert_eq!(gateway.decide(Some(&token), Some(&device.leaf)), "allowed");
    for certificate in [None, Some(&*other.leaf), Some(&*device.renew(&w, &device.key).await.leaf)] {
        assert_eq!(gateway.decide(Some(&token), certificate), "certificate_mismatch");
    }
    let ask = async |field: (&str, &str)| {
        device.at(&w).form("/oauth2/token", &[("grant_type", "client_credentials"), field]).await
    };
    ask(("client_id", &device.id)).await.expect(200);
    ask(("client_id", &other.id)).await.refused(401, "invalid_client");
    ask(("scope", "admin")).await.refused(400, "invalid_scope");

    w.advance(30 * DAY - HOUR / 2);
    let last = claims(&device.token(&w).await);
    assert_eq!(last["exp"], device.certificate().not_after().seconds());
}

#[tokio::test]
async fn suspension_revocation_and_expiry_reach_open_and_resumed_connections() {
    let w = World::start().await;
    w.change_tenant("wallet", json!({ "certificate_ttl": { "pos": HOUR } })).await;
    for case in ["suspended", "revoked", "expired"] {
        let device = w.pair("pos").await;
        let connector = connector(&device);
        let mut open = Connection::open(&w, &connector).await;
        assert_eq!(open.outcome().await, "allowed");
        match case {
            "suspended" => drop(w.patch(&device.path(), json!({ "status": case })).by(&w.wallet.admin).await),
            "revoked" => drop(w.delete(&device.path()).by(&w.wallet.admin).await),
            _ => w.advance(HOUR),
        }
        let mut later = Connection::open(&w, &connector).await;
        assert!(later.resumed && !open.resumed, "{case}");
        assert_eq!([open.outcome().await, later.outcome().await], [case; 2]);
    }
}
