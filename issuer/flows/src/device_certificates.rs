//! The certificate of a device that calls the issuer. On every request it gets the checks that a gateway gives it.

use std::time::Duration;

use gatepass_certs::{Certificate, VerifiedDevice};
use gatepass_platform::{Fault, Result};
use gatepass_store::devices::{self, Device, DeviceStatus, bindings};
use gatepass_store::tenants::{self, Tenant};
use gatepass_store::users::{self, User};
use gatepass_store::{Db, Executor};
use gatepass_tokens::{AccessClaims, DeviceId, SessionId, TenantId};

use crate::context::{Call, Change};

/// `last_contact_at` is written no more often than this.
const CONTACT_STEP: Duration = Duration::from_secs(60);

#[derive(Debug, thiserror::Error)]
pub enum CertificateError {
    #[error("this needs a device's certificate, on the issuer's mTLS listener")]
    Missing,
    #[error("{0}")]
    Untrusted(String),
    #[error("the issuer has no record of this device; pair it again")]
    Unknown,
    #[error("the device is suspended")]
    Suspended,
    #[error("the device's tenant is disabled")]
    TenantDisabled,
    #[error("the scanner's owner is suspended")]
    OwnerSuspended,
    #[error("the device has been revoked")]
    Revoked,
    #[error("the certificate has expired; renew it")]
    Expired,
    #[error("the certificate expired too long ago to renew; pair the device again")]
    PastRecovery,
    #[error("the certificate has expired, and the device has used a newer key since")]
    KeyReplaced,
    #[error("the certificate is that of another tenant's device")]
    OtherTenant,
    #[error("the certificate is that of a scanner, which serves only its owner")]
    OtherOwner,
    #[error(transparent)]
    Fault(#[from] Fault),
}

/// A device in good standing that has proved its key.
pub(crate) struct ProvenDevice<'c> {
    pub(crate) tenant: Tenant,
    pub(crate) device: Device,
    pub(crate) certificate: &'c Certificate,
    pub(crate) expired: bool,
}

/// The caller's device, whose certificate has not expired.
pub(crate) async fn for_token(call: &Call) -> Result<ProvenDevice<'_>, CertificateError> {
    let proven = for_renewal(call).await?;
    if proven.expired { Err(CertificateError::Expired) } else { Ok(proven) }
}

/// The caller's device, whose certificate may have expired within the tenant's recovery window.
pub(crate) async fn for_renewal(call: &Call) -> Result<ProvenDevice<'_>, CertificateError> {
    let certificate = call.certificate.as_deref().ok_or(CertificateError::Missing)?;
    let verified = call.app.cas.current().verifier.verify_ignoring_dates(certificate, call.now);
    let verified = verified.map_err(|why| CertificateError::Untrusted(why.to_string()))?;
    let (who, until) = (&verified.identity, verified.validity.until);
    let mut scope = call.app.db.tenant(&who.tenant_id);
    let mut device = devices::find(&mut scope, &who.device_id).await?.ok_or(CertificateError::Unknown)?;
    ensure_active(&device)?;
    let tenant = tenants::get(&mut scope).await?;
    if !tenant.is_active() {
        return Err(CertificateError::TenantDisabled);
    }
    if let Some(owner) = &device.user_id {
        users::find(&mut scope, owner).await?.filter(User::is_active).ok_or(CertificateError::OwnerSuspended)?;
    }

    let (key, issued) = (certificate.key_fingerprint().map_err(Fault::from)?, certificate.not_before());
    let expired = call.now >= until;
    if call.now >= until + Duration::from_secs(tenant.settings.recovery_window.into()) {
        return Err(CertificateError::PastRecovery);
    }
    // A key that the device has left behind may be on a disk that was thrown away.
    if expired && key != device.proven_key && issued < device.proven_since {
        return Err(CertificateError::KeyReplaced);
    }
    if issued > device.proven_since || call.now >= device.last_contact_at + CONTACT_STEP {
        device = devices::note_contact(scope, &who.device_id, &key, issued, call.now).await?;
    }
    Ok(ProvenDevice { tenant, device, certificate, expired })
}

pub(crate) fn ensure_active(device: &Device) -> Result<(), CertificateError> {
    match device.status {
        DeviceStatus::Active => Ok(()),
        DeviceStatus::Suspended => Err(CertificateError::Suspended),
        DeviceStatus::Revoked => Err(CertificateError::Revoked),
    }
}

/// Refuses a certificate that is a device's and would not pass a gateway.
pub(crate) async fn check_certificate(call: &Call) -> Result<(), CertificateError> {
    match presented(call) {
        Some(_) => for_token(call).await.map(drop),
        None => Ok(()),
    }
}

/// Refuses a token that a gateway would not take together with the caller's certificate.
pub(crate) fn ensure_match(call: &Call, claims: &AccessClaims) -> Result<(), CertificateError> {
    let Some(VerifiedDevice { identity: device, .. }) = presented(call) else { return Ok(()) };
    if device.tenant_id != claims.tenant_id {
        Err(CertificateError::OtherTenant)
    } else if claims.device_id.is_none() && device.owner.is_some() && device.owner != claims.sub {
        Err(CertificateError::OtherOwner)
    } else {
        Ok(())
    }
}

/// Notes which device a client's token is bound to, if the caller's certificate is a device's.
pub(crate) async fn note_binding(
    mut on: impl Executor,
    call: &Call,
    claims: &AccessClaims,
) -> Result<(), CertificateError> {
    let (Some(device), Some(thumbprint)) = (presented(call), call.thumbprint()) else { return Ok(()) };
    ensure_match(call, claims)?;
    let scope = on.tenant(&device.identity.tenant_id);
    Ok(bindings::note_certificate(scope, &thumbprint, &device.identity.device_id, device.validity.until).await?)
}

/// Ties a session to the caller's device, unless it has one already or the caller is no device.
pub(crate) async fn tie_session(change: &mut Change<'_>, id: &SessionId) -> Result {
    let Some(VerifiedDevice { identity, .. }) = presented(change.call) else { return Ok(()) };
    bindings::tie_session(change.tenant(&identity.tenant_id), id, &identity.device_id).await
}

/// Whether the session is tied to a device other than the caller.
pub(crate) async fn is_session_elsewhere(
    change: &mut Change<'_>,
    tenant_id: &TenantId,
    id: &SessionId,
) -> Result<bool> {
    let caller = presented(change.call).map(|device| device.identity.device_id);
    let tied = bindings::device_of_session(change.tenant(tenant_id), id).await?;
    Ok(tied.is_some() && tied != caller)
}

/// Whether the session is tied to a device that is stopped.
pub(crate) async fn stops_session(db: &Db, tenant_id: &TenantId, id: &SessionId) -> Result<bool> {
    match bindings::device_of_session(db.tenant(tenant_id), id).await? {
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
    match bindings::find_certificate(db.tenant(tenant_id), &bound.certificate_sha256).await? {
        Some((device_id, expires_at)) => Ok(expires_at <= call.now || is_stopped(tenant_id, &device_id, db).await?),
        None => Ok(false),
    }
}

/// Whether the device or its owner is shut out. A device that a restore has lost counts as stopped.
async fn is_stopped(tenant_id: &TenantId, id: &DeviceId, db: &Db) -> Result<bool> {
    let found = devices::find(db.tenant(tenant_id), id).await?;
    let Some(device) = found.filter(|device| device.status == DeviceStatus::Active) else { return Ok(true) };
    let Some(owner_id) = &device.user_id else { return Ok(false) };
    let owner = users::find(db.tenant(tenant_id), owner_id).await?;
    Ok(!owner.as_ref().is_some_and(User::is_active))
}

/// The device that the caller's certificate names, in whatever state it is. A partner's own certificate names none.
fn presented(call: &Call) -> Option<VerifiedDevice> {
    let certificate = call.certificate.as_deref()?;
    call.app.cas.current().verifier.verify_ignoring_dates(certificate, call.now).ok()
}
