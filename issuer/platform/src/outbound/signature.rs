//! Signing a request as Standard Webhooks 1.0 has it.

use aws_lc_rs::hmac;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use gatepass_tokens::Timestamp;
use reqwest::RequestBuilder;

use crate::Result;
use crate::secrets::random;

#[derive(Clone)]
pub struct SigningSecret(hmac::Key);

impl SigningSecret {
    pub fn generate() -> Result<String> {
        Ok(format!("whsec_{}", STANDARD.encode(random::<32>()?)))
    }

    pub fn parse(text: &str) -> Option<Self> {
        let bytes = STANDARD.decode(text.trim().strip_prefix("whsec_")?).ok().filter(|bytes| bytes.len() >= 24)?;
        Some(Self(hmac::Key::new(hmac::HMAC_SHA256, &bytes)))
    }
}

/// Gives the request its body and a signature by each secret.
pub fn signed(
    request: RequestBuilder,
    id: &str,
    now: Timestamp,
    body: String,
    secrets: &[SigningSecret],
) -> RequestBuilder {
    let content = format!("{id}.{}.{body}", now.seconds());
    let signatures: Vec<_> = secrets
        .iter()
        .map(|secret| format!("v1,{}", STANDARD.encode(hmac::sign(&secret.0, content.as_bytes()))))
        .collect();
    request
        .header("content-type", "application/json")
        .header("webhook-id", id)
        .header("webhook-timestamp", now.seconds())
        .header("webhook-signature", signatures.join(" "))
        .body(body)
}
