//! A device's own token, for its certificate alone.

use gatepass_platform::Fault;
use gatepass_tokens::{AccessClaims, Confirmation};

use crate::context::Call;
use crate::device_certificates::{self, CertificateError, ProvenDevice};
use crate::tokens::{MintError, Tokens, Unsigned};

#[derive(Debug, thiserror::Error)]
pub enum DeviceTokenError {
    #[error("client_id must be the certificate's device, or be left out")]
    OtherClient,
    #[error("scope: a device's token has none")]
    Scope,
    #[error(transparent)]
    Certificate(#[from] CertificateError),
    #[error(transparent)]
    Mint(#[from] MintError),
    #[error(transparent)]
    Fault(#[from] Fault),
}

/// A token that works only together with the certificate (RFC 8705 §3), and ends no later than it.
pub(crate) async fn token(
    call: &Call,
    client_id: Option<&str>,
    scope: Option<&str>,
) -> Result<Tokens, DeviceTokenError> {
    let ProvenDevice { tenant, device, certificate, .. } = device_certificates::for_token(call).await?;
    if client_id.is_some_and(|id| id.trim() != device.device_id.as_str()) {
        return Err(DeviceTokenError::OtherClient);
    }
    if scope.is_some_and(|scope| !scope.trim().is_empty()) {
        return Err(DeviceTokenError::Scope);
    }
    let issued_at = tenant.issue_time(device.issue_time(call.now));
    let left = u32::try_from(certificate.not_after().seconds() - issued_at.seconds()).unwrap_or(0);
    let claims = AccessClaims {
        device_id: Some(device.device_id.clone()),
        device_type: Some(device.device_type),
        cnf: call.thumbprint().map(|certificate_sha256| Confirmation { certificate_sha256 }),
        ..Tokens::claims(call, &tenant, issued_at, tenant.settings.device_token_ttl.min(left))
    };
    let tokens = Unsigned::new(call, claims, None, None, &call.app.db).await?.sign(call).await?;
    call.record(&tenant, device.event("token_issued").with("grant_type", "client_credentials")).await?;
    Ok(tokens)
}
