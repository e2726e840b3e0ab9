//! Keeps the device CAs in a file that Envoy reads through SDS.

use std::sync::Arc;
use std::time::Duration;

use serde_json::json;

use crate::Gateway;

const SECRET_NAME: &str = "gatepass_device_ca";
const INTERVAL: Duration = Duration::from_millis(100);

/// Rewrites `sds_file`, if it is set, whenever the CAs change. The file is moved into place, as Envoy needs.
pub async fn keep_sds_file(gateway: Arc<Gateway>) {
    let Some(path) = &gateway.process.sds_file else { return };
    // Envoy does not start without the file. With an empty one, its TLS listener waits for the CAs.
    if !path.exists() {
        let _ = gatepass_settings::write_public(path, r#"{"resources": []}"#);
    }
    let (mut written, mut failing) = (String::new(), false);
    loop {
        // With the intermediates, so that a device which sends only its leaf verifies too.
        let bundle: String = {
            let trust = gateway.engine().trust.load();
            let cas = trust.issuers.iter().filter_map(|issuer| Some(&issuer.devices.as_ref()?.published));
            cas.flat_map(|ca| ca.roots.iter().chain(&ca.intermediates)).map(String::as_str).collect()
        };
        if !bundle.is_empty() && bundle != written {
            let secret = json!({
                "@type": "type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.Secret",
                "name": SECRET_NAME,
                "validation_context": { "trusted_ca": { "inline_string": bundle } },
            });
            match gatepass_settings::write_public(path, json!({ "resources": [secret] }).to_string()) {
                Ok(()) => (written, failing) = (bundle, false),
                Err(error) if !failing => {
                    tracing::error!("{error}");
                    failing = true;
                }
                Err(_) => {}
            }
        }
        tokio::time::sleep(INTERVAL).await;
    }
}
