//! Giving a device its certificate, for a code or at a renewal.

use std::time::Duration;

use gatepass_certs::{DeviceIdentity, RequestedKey};
use gatepass_platform::secrets::ShortCode;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::devices::certificates::{self, IssuedCertificate};
use gatepass_store::devices::pairings::{self, PairingStatus};
use gatepass_store::devices::{self, Description, Device, DeviceStatus, PairingId};
use gatepass_store::tenants::{self, Tenant};
use gatepass_store::webhooks::Topic;
use gatepass_store::{Locked, Scope};
use gatepass_tokens::{DeviceId, DeviceType, TenantId, Timestamp};
use serde::Serialize;
use utoipa::ToSchema;

use crate::access::{self, TenantError};
use crate::context::{Call, Change, LimitError};
use crate::device_certificates::{self, CertificateError, ProvenDevice};
use crate::provisioning;

const MAX_CSR_BYTES: usize = 16 * 1024;

/// Of what a device itself asks for.
#[derive(Debug, thiserror::Error)]
pub enum EnrolError {
    #[error("code: the pairing code is wrong")]
    WrongCode,
    #[error("code: the pairing code is used up")]
    CodeUsedUp,
    #[error("code: the pairing code is expired")]
    CodeExpired,
    #[error("code: the pairing code is cancelled")]
    CodeCancelled,
    #[error("the scanner's owner is not active")]
    OwnerInactive,
    #[error("this key's device is {}", .0.as_str())]
    DeviceStopped(DeviceStatus),
    #[error("the code has not been entered yet")]
    Pending,
    #[error("nobody entered the code in time; start again")]
    RequestExpired,
    #[error(transparent)]
    Certificate(#[from] CertificateError),
    #[error(transparent)]
    Tenant(#[from] TenantError),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = EnrolError> = std::result::Result<T, E>;

#[derive(Serialize, ToSchema)]
pub struct Enrolment {
    device_id: DeviceId,
    tenant_id: TenantId,
    device_type: DeviceType,
    /// The PEM chain, leaf first.
    pub certificate: String,
    /// The roots, as PEM. They verify the mTLS listener.
    ca: String,
    expires_at: Timestamp,
    /// Two thirds through the certificate's life.
    renew_after: Timestamp,
    /// For a device that cannot trust its own clock.
    server_time: Timestamp,
    /// Where to renew and to get tokens.
    mtls_url: Option<String>,
}

pub fn key_of(csr: &str) -> Result<RequestedKey, Invalid> {
    if csr.len() > MAX_CSR_BYTES {
        return Err(Invalid::new("csr", "is longer than 16 KiB"));
    }
    RequestedKey::from_csr(csr).map_err(|why| Invalid::new("csr", why))
}

/// The same code with the same key gives the same device again, so a request whose reply was lost can be repeated.
pub async fn pair(call: &Call, code: &ShortCode, key: &RequestedKey) -> Result<Enrolment> {
    call.wrong_codes().check().await?;
    let Some(found) = pairings::of_code(&call.app.db, &code.hash(&call.app.vault)).await? else {
        call.wrong_codes().hit().await?;
        return Err(EnrolError::WrongCode);
    };
    let (tenant_id, pairing_id) = (&found.tenant_id, &found.pairing_id);
    let tenant = tenants::get(call.app.db.tenant(tenant_id)).await?;
    access::ensure_active(&tenant)?;

    let mut change = call.begin().await?;
    if let Some(owner) = &found.user_id {
        let owner = provisioning::lock(&mut change, &tenant, owner).await?;
        owner.filter(|owner| owner.is_active()).ok_or(EnrolError::OwnerInactive)?;
    }
    let mut pairing = pairings::lock(change.tenant(tenant_id), pairing_id).await?.ok_or(EnrolError::CodeCancelled)?;
    if let Some(device) = devices::paired_with(change.tenant(tenant_id), pairing_id, &key.fingerprint()).await? {
        return enrolled_before(change.tenant(tenant_id), call, &device, key).await;
    }
    match pairing.status(call.now) {
        PairingStatus::Open => pairing.uses += 1,
        PairingStatus::Used => return Err(EnrolError::CodeUsedUp),
        PairingStatus::Expired => return Err(EnrolError::CodeExpired),
        PairingStatus::Cancelled => return Err(EnrolError::CodeCancelled),
    }
    pairings::save(change.tenant(tenant_id), &pairing).await?;
    let pairings::Pairing { device_type, name, site, user_id, .. } = pairing.into_inner();
    let wanted = Description { device_type, name, site, user_id };
    let (device, issued) = admit(&mut change, &tenant, &wanted, Some(pairing_id), key).await?;
    change.commit().await?;
    Ok(Enrolment::of(call, &device, issued))
}

/// The record of the device that calls.
pub async fn own_record(call: &Call) -> Result<Device> {
    Ok(device_certificates::for_token(call).await?.device)
}

/// `key` is read only once the caller has proved to be a device.
pub async fn renew(call: &Call, key: impl FnOnce() -> Result<RequestedKey, Invalid>) -> Result<Enrolment> {
    let ProvenDevice { tenant, device, expired, .. } = device_certificates::for_renewal(call).await?;
    let key = key()?;
    call.counter("renewals", call.app.settings.limits.renewals_per_device, &[device.device_id.as_str()]).hit().await?;
    let mut change = call.begin().await?;
    let locked = devices::lock(change.tenant(&tenant.tenant_id), &device.device_id).await?;
    let mut device = locked.ok_or(CertificateError::Unknown)?;
    device_certificates::ensure_active(&device)?;
    let issued = certify(&mut change, &tenant, &mut device, &key).await?;
    let event = device.event("device.renewed").with("recovered", expired);
    change.audit(&tenant, event.with("new_key", key.fingerprint() != device.proven_key));
    change.commit().await?;
    Ok(Enrolment::of(call, &device, issued))
}

/// Makes the device and its first certificate.
pub(super) async fn admit(
    change: &mut Change<'_>,
    tenant: &Tenant,
    wanted: &Description,
    pairing_id: Option<&PairingId>,
    key: &RequestedKey,
) -> Result<(Device, IssuedCertificate), Fault> {
    let (fingerprint, now) = (key.fingerprint(), change.now());
    let mut device = devices::insert(change.tenant(&tenant.tenant_id), wanted, pairing_id, &fingerprint, now).await?;
    let issued = certify(change, tenant, &mut device, key).await?;
    change.audit(tenant, device.event("device.paired").with("pairing_id", pairing_id.map(PairingId::as_str)));
    super::announce(change, &device, Topic::DevicePaired);
    Ok((device.into_inner(), issued))
}

/// The certificate that this key was given at pairing. It is public, and of no use without the key.
pub(super) async fn enrolled_before(
    scope: impl Scope,
    call: &Call,
    device: &Device,
    key: &RequestedKey,
) -> Result<Enrolment> {
    if device.status != DeviceStatus::Active {
        return Err(EnrolError::DeviceStopped(device.status));
    }
    let issued = certificates::newest_for_key(scope, &device.device_id, &key.fingerprint()).await?;
    Ok(Enrolment::of(call, device, issued.ok_or(EnrolError::CodeUsedUp)?))
}

/// Signs and stores a certificate.
async fn certify(
    change: &mut Change<'_>,
    tenant: &Tenant,
    device: &mut Locked<Device>,
    key: &RequestedKey,
) -> Result<IssuedCertificate, Fault> {
    let (cas, now) = (&change.app().cas, change.now());
    let current = cas.current();
    let authority = &current.signer(now)?.authority;
    let Device { tenant_id, device_type, device_id, user_id: owner, .. } = Device::clone(device);
    let identity = DeviceIdentity { tenant_id, device_type, device_id, owner };
    let life = Duration::from_secs(tenant.settings.certificate_ttl.of(device_type).into());
    let leaf = authority.issue_device(key, &identity, &cas.trust_domain, now, life)?;
    let issued = IssuedCertificate {
        serial: leaf.serial().to_owned(),
        authority: authority.certificate().fingerprint(),
        key_fingerprint: key.fingerprint(),
        chain: leaf.pem() + &authority.certificate().pem(),
        expires_at: leaf.not_after(),
        created_at: now,
    };
    certificates::insert(change.tenant(&tenant.tenant_id), &device.device_id, &issued).await?;
    (device.expires_at, device.last_contact_at) = (issued.expires_at, now);
    devices::save_expiry(change.tenant(&tenant.tenant_id), device).await?;
    Ok(issued)
}

impl Enrolment {
    fn of(call: &Call, device: &Device, issued: IssuedCertificate) -> Self {
        Self {
            device_id: device.device_id.clone(),
            tenant_id: device.tenant_id.clone(),
            device_type: device.device_type,
            ca: call.app.cas.current().published.roots.concat(),
            expires_at: issued.expires_at,
            renew_after: issued.created_at + issued.expires_at.since(issued.created_at) * 2 / 3,
            server_time: call.now,
            mtls_url: call.app.mtls_url().map(str::to_owned),
            certificate: issued.chain,
        }
    }
}
