//! What an operator does, and sees.

mod backup;
mod keys;
mod large_replies;
mod listener;
mod master_secret;
mod observe;
mod stored;

use crate::support::{Api, Node};

#[track_caller]
fn assert_fails<T>(outcome: anyhow::Result<T>, words: &str) {
    let error = format!("{:#}", outcome.err().unwrap_or_else(|| panic!("no error, where one says {words:?}")));
    assert!(error.contains(words), "{error}");
}

const WITH_ADMIN: &str = "[listen]\nhttp = '127.0.0.1:0'\nadmin = '127.0.0.1:0'";

impl Node {
    fn admin(&self) -> Api {
        Api::new(&format!("http://{}", self.issuer().admin_address().unwrap()), Api::client().tls_certs_only([]))
    }

    /// `name` has its labels, and lacks the prefix.
    async fn metric(&self, name: &str) -> Option<f64> {
        let (text, name) = (self.admin().get("/metrics").await.expect(200).body, format!("gatepass_issuer_{name} "));
        text.lines().find_map(|line| line.strip_prefix(&name)).map(|value| value.parse().unwrap())
    }
}
