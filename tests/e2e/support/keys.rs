//! Devices with every kind of key that pairs, made by `openssl` and used by `curl`.

use reqwest::Method;
use serde_json::json;
use tokio::process::Command;

use super::{Reply, Send, Stack};

/// Arguments of `openssl req -newkey`. Five primes make the largest RSA key in a second or two.
const KINDS: [&str; 6] = [
    "rsa:2048",
    "rsa:8192 -pkeyopt rsa_keygen_primes:5",
    "ec -pkeyopt ec_paramgen_curve:P-256",
    "ec -pkeyopt ec_paramgen_curve:P-384",
    "ec -pkeyopt ec_paramgen_curve:P-521",
    "ed25519",
];

impl Stack {
    /// Pairs a device of each kind, which must pass the proxy on this port and get a token from the issuer.
    pub(crate) async fn every_kind_of_key_passes(&self, tls_port: u16) {
        let (gateway, issuer) =
            (format!("https://localhost:{tls_port}/wallet/pay"), self.url("issuer_mtls_url", "/oauth2/token"));
        for kind in KINDS {
            let id = self.pair_with_openssl(kind).await;
            for versions in [["--tls-max", "1.2"], ["--tls-max", "1.3"]] {
                let seen = self.curl_as_device(&gateway, &versions).await;
                assert_eq!(seen.json["headers"]["x-device-id"], *id, "{kind} with {versions:?}: {}", seen.text);
            }
            let tokens = self.curl_as_device(&issuer, &["-d", "grant_type=client_credentials"]).await;
            assert!(tokens.json["access_token"].is_string(), "{kind}: {}", tokens.text);
        }
    }

    async fn pair_with_openssl(&self, kind: &str) -> String {
        let arguments = format!("req -new -nodes -subj /CN=device -keyout any.key -out any.csr -newkey {kind}");
        self.run(Command::new("openssl").args(arguments.split(' '))).await;
        let body = json!({ "code": self.pairing("pos", None).await["code"], "csr": self.read("any.csr") });
        let paired = self.issuer(Method::POST, "/v1/devices/pair").json(&body).reply().await.ok();
        std::fs::write(self.path("any.pem"), paired["certificate"].as_str().unwrap()).unwrap();
        paired["device_id"].as_str().unwrap().to_owned()
    }

    async fn curl_as_device(&self, url: &str, more: &[&str]) -> Reply {
        let mut curl = Command::new("curl");
        curl.args(["-sS", "--noproxy", "*", "--cacert", "ca.pem", "--cert", "any.pem", "--key", "any.key", url]);
        Reply::new(0, self.run(curl.args(more)).await)
    }

    async fn run(&self, command: &mut Command) -> String {
        let output = command.current_dir(self.path("")).output().await.unwrap();
        assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }
}
