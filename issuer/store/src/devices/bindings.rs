//! Which device a session began on, and which device a token's certificate is.

use gatepass_platform::Result;
use gatepass_tokens::{DeviceId, SessionId, Timestamp};

use crate::db::{Scope, sql};

/// A session that has a device already keeps it.
pub async fn tie_session(scope: impl Scope, id: &SessionId, device_id: &DeviceId) -> Result {
    let query = sql!(
        "INSERT INTO session_devices (tenant_id, session_id, device_id) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
        id,
        device_id
    );
    query.execute(scope).await
}

pub async fn device_of_session(scope: impl Scope, id: &SessionId) -> Result<Option<DeviceId>> {
    let query = sql!("SELECT device_id FROM session_devices WHERE tenant_id = $1 AND session_id = $2", id);
    Ok(query.column(scope).await?.pop())
}

pub async fn note_certificate(scope: impl Scope, thumbprint: &str, device_id: &DeviceId, until: Timestamp) -> Result {
    let query = sql!(
        "INSERT INTO bound_certificates (tenant_id, thumbprint, device_id, expires_at) VALUES ($1, $2, $3, $4)
         ON CONFLICT DO NOTHING",
        thumbprint,
        device_id,
        until,
    );
    query.execute(scope).await
}

/// The device, and when the certificate expires.
pub async fn find_certificate(scope: impl Scope, thumbprint: &str) -> Result<Option<(DeviceId, Timestamp)>> {
    let query = sql!(
        "SELECT device_id, expires_at FROM bound_certificates WHERE tenant_id = $1 AND thumbprint = $2",
        thumbprint
    );
    query.optional(scope).await
}
