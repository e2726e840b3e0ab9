//! A device's certificate beside a client's secret or a token. It gets the checks that a gateway gives it.

use gatepass_certs::VerifiedDevice;
use gatepass_tokens::{AccessClaims, DeviceId, SessionId, TenantId, Timestamp};

use super::own::Proven;
use super::{Device, DeviceStatus};
use crate::change::Change;
use crate::db::{Db, On, sql};
use crate::error::{Error, Result};
use crate::http::Call;
use crate::users::{self, User};

/// The device that the caller's certificate names, in whatever state it is. A partner's own certificate names none.
fn presented(call: &Call) -> Option<VerifiedDevice> {
    let certificate = call.certificate.as_deref()?;
    call.app.cas.current().verifier.verify_ignoring_dates(certificate, call.now).ok()
}

/// Refuses a certificate that is a device's and would not pass a gateway. `code` is that of the error.
pub(crate) async fn check_certificate(call: &Call, code: &'static str) -> Result {
    match presented(call) {
        Some(_) => Proven::current(call, code).await.map(drop),
        None => Ok(()),
    }
}

/// Why a gateway would not take this token together with the caller's certificate.
pub(crate) fn mismatch(call: &Call, claims: &AccessClaims) -> Option<&'static str> {
    let device = presented(call)?.identity;
    if device.tenant_id != claims.tenant_id {
        Some("the certificate is that of another tenant's device")
    } else if claims.device_id.is_none() && device.owner.is_some() && device.owner != claims.sub {
        Some("the certificate is that of a scanner, which serves only its owner")
    } else {
        None
    }
}

/// Notes which device a client's token is bound to, if the caller's certificate is a device's.
pub(crate) async fn note_binding(call: &Call, claims: &AccessClaims, on: On<'_>) -> Result {
    let Some(device) = presented(call) else { return Ok(()) };
    if let Some(why) = mismatch(call, claims) {
        return Err(Error::invalid_client(why));
    }
    let query = sql!(
        "INSERT INTO bound_certificates VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
        call.thumbprint(),
        device.identity.tenant_id,
        device.identity.device_id,
        device.validity.until,
    );
    query.run(on).await.map(drop)
}

/// Ties a session to the caller's device, unless it has one already or the caller is no device.
pub(crate) async fn tie_session(change: &mut Change<'_>, id: &SessionId) -> Result {
    let Some(VerifiedDevice { identity, .. }) = presented(change.call) else { return Ok(()) };
    let query = sql!(
        "INSERT INTO session_devices VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
        id,
        identity.tenant_id,
        identity.device_id,
    );
    query.run(change).await.map(drop)
}

/// Whether the session is tied to a device other than the caller.
pub(crate) async fn is_session_elsewhere(
    change: &mut Change<'_>,
    tenant_id: &TenantId,
    id: &SessionId,
) -> Result<bool> {
    let caller = presented(change.call).map(|device| device.identity.device_id);
    let tied = device_of_session(tenant_id, id, change.into()).await?;
    Ok(tied.is_some() && tied != caller)
}

/// Whether the session is tied to a device that is stopped.
pub(crate) async fn stops_session(tenant_id: &TenantId, id: &SessionId, db: &Db) -> Result<bool> {
    match device_of_session(tenant_id, id, db.into()).await? {
        Some(device_id) => is_stopped(tenant_id, &device_id, db).await,
        None => Ok(false),
    }
}

/// Whether the token is bound to a device's certificate that gateways refuse, so that it works nowhere.
pub(crate) async fn stops_token(call: &Call, claims: &AccessClaims) -> Result<bool> {
    let (tenant_id, db) = (&claims.tenant_id, &call.app.db);
    let Some(bound) = &claims.cnf else { return Ok(false) };
    if let Some(device_id) = &claims.device_id {
        return is_stopped(tenant_id, device_id, db).await;
    }
    let query = sql!(
        "SELECT device_id, expires_at FROM bound_certificates WHERE tenant_id = $1 AND thumbprint = $2",
        tenant_id,
        bound.certificate_sha256,
    );
    match query.optional::<(DeviceId, Timestamp)>(db).await? {
        Some((device_id, expires_at)) => Ok(expires_at <= call.now || is_stopped(tenant_id, &device_id, db).await?),
        None => Ok(false),
    }
}

async fn device_of_session(tenant_id: &TenantId, id: &SessionId, on: On<'_>) -> Result<Option<DeviceId>> {
    let query = sql!("SELECT device_id FROM session_devices WHERE tenant_id = $1 AND session_id = $2", tenant_id, id);
    Ok(query.optional(on).await?.map(|(device_id,)| device_id))
}

/// Whether the device or its owner is shut out. A device that a restore has lost counts as stopped.
async fn is_stopped(tenant_id: &TenantId, id: &DeviceId, db: &Db) -> Result<bool> {
    let found = Device::find(tenant_id, id, db).await?;
    let Some(device) = found.filter(|device| device.status == DeviceStatus::Active) else { return Ok(true) };
    let Some(owner_id) = &device.user_id else { return Ok(false) };
    let owner = users::find(tenant_id, owner_id, db).await?;
    Ok(!owner.as_ref().is_some_and(User::is_active))
}
