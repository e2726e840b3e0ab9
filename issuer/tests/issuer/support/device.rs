//! A device with its key, and the tools that an installer would use on it.

use gatepass_certs::{Certificate, DeviceKey};
use serde_json::{Value, json};

use super::{Api, Node, Reply, Site, User, World, in_time};

#[derive(Clone)]
pub(crate) struct Device {
    pub(crate) id: String,
    /// PEM, like the rest.
    pub(crate) key: String,
    pub(crate) leaf: String,
    pub(crate) chain: String,
    pub(crate) ca: String,
}

pub(crate) fn new_key() -> String {
    DeviceKey::generate().unwrap().to_pem()
}

pub(crate) fn csr(key: &str) -> String {
    DeviceKey::from_pem(key).unwrap().csr().unwrap()
}

impl Device {
    pub(crate) fn of(key: &str, enrolment: &Reply) -> Self {
        let (id, chain, ca) = (enrolment.text("device_id"), enrolment.text("certificate"), enrolment.text("ca"));
        Self { id, key: key.to_owned(), leaf: Certificate::from_pem(chain.as_bytes()).unwrap().pem(), chain, ca }
    }

    pub(crate) fn path(&self) -> String {
        format!("/v1/devices/{}", self.id)
    }

    pub(crate) fn certificate(&self) -> Certificate {
        Certificate::from_pem(self.leaf.as_bytes()).unwrap()
    }

    /// The mTLS listener, with this device's certificate.
    pub(crate) fn at(&self, node: &Node) -> Api {
        let identity = reqwest::Identity::from_pem(format!("{}{}", self.key, self.chain).as_bytes()).unwrap();
        let roots = reqwest::Certificate::from_pem_bundle(self.ca.as_bytes()).unwrap();
        Api::new(&node.mtls_url(), Api::client().tls_certs_only(roots).identity(identity))
    }

    pub(crate) async fn ask_renewal(&self, node: &Node, key: &str) -> Reply {
        self.at(node).post("/v1/device/renew", json!({ "csr": csr(key) })).await
    }

    pub(crate) async fn renew(&self, node: &Node, key: &str) -> Self {
        Self::of(key, &self.ask_renewal(node, key).await.expect(200))
    }

    pub(crate) async fn ask_token(&self, node: &Node) -> Reply {
        self.at(node).form("/oauth2/token", &[("grant_type", "client_credentials")]).await
    }

    pub(crate) async fn token(&self, node: &Node) -> String {
        self.ask_token(node).await.expect(200).text("access_token")
    }
}

impl Node {
    pub(crate) fn mtls_url(&self) -> String {
        self.issuer().mtls_url().unwrap().replace("localhost", "127.0.0.1")
    }
}

impl Api {
    pub(crate) async fn redeem(&self, code: &str, csr: &str) -> Reply {
        self.post("/v1/devices/pair", json!({ "code": code, "csr": csr })).await
    }

    pub(crate) async fn pair_with(&self, code: &str) -> Device {
        let key = new_key();
        Device::of(&key, &self.redeem(code, &csr(&key)).await.expect(201))
    }

    pub(crate) async fn ask_scanner_code(&self, owner: &User) -> Reply {
        self.post("/v1/pairings", json!({ "device_type": "scanner" })).bearer(&owner.token).await
    }

    pub(crate) async fn pair_scanner(&self, owner: &User) -> Device {
        self.pair_with(&self.ask_scanner_code(owner).await.expect(201).text("code")).await
    }
}

impl World {
    /// A pairing in `wallet`.
    pub(crate) async fn pairing(&self, fields: Value) -> Reply {
        self.post("/v1/pairings", fields).by(&self.wallet.admin).await.expect(201)
    }

    pub(crate) async fn pair(&self, device_type: &str) -> Device {
        self.pair_with(&self.pairing(json!({ "device_type": device_type })).await.text("code")).await
    }
}

impl Site {
    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Runs a script in the test's directory. Either way the result holds all that it printed.
    pub(crate) async fn shell(&self, script: &str) -> Result<String, String> {
        let mut command = tokio::process::Command::new("bash");
        command.args(["-euo", "pipefail", "-c", script]).current_dir(self.path("")).kill_on_drop(true);
        let output = in_time(script, command.stdin(std::process::Stdio::null()).output()).await.unwrap();
        let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        if output.status.success() { Ok(printed) } else { Err(printed) }
    }
}
