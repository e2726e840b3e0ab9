//! Devices: POS terminals, gates, kiosks and personal scanners.

mod enrol;
pub mod fleet;
mod manager;
pub mod pairings;
pub mod requests;
mod token;

pub use enrol::{EnrolError, Enrolment, key_of, own_record, pair, renew};
use gatepass_platform::{Fault, Invalid};
use gatepass_store::Locked;
use gatepass_store::devices::{self, Device, DeviceStatus};
use gatepass_store::feed::Revoke;
use gatepass_store::tenants::Tenant;
use gatepass_store::users::User;
use gatepass_store::webhooks::Topic;
use gatepass_tokens::TenantId;
use gatepass_tokens::feed::Subject;
pub use manager::DeviceManager;
use serde_json::json;
pub use token::DeviceTokenError;
pub(crate) use token::token;

use crate::access::{AccessError, TenantError};
use crate::context::{Change, LimitError};

/// For each user, with the open codes that would pair more.
const MAX_SCANNERS: usize = 20;

/// Of managing devices and their pairing codes.
#[derive(Debug, thiserror::Error)]
pub enum DeviceError {
    #[error("no such device")]
    NotFound,
    #[error("no such pairing")]
    PairingNotFound,
    #[error("the device is revoked, and can only be paired anew")]
    Revoked,
    #[error("the device is listed in {0}; revoke it there")]
    ListedElsewhere(TenantId),
    #[error("a user can have {MAX_SCANNERS} scanners and open codes; revoke or cancel one")]
    TooManyScanners,
    #[error("code: no device is waiting with this code")]
    NoDeviceWaiting,
    #[error("a user can pair only a scanner of their own")]
    NotOwnScanner,
    #[error("only an administrator may suspend or resume a device")]
    StatusNeedsAdmin,
    #[error("this needs a platform administrator")]
    NeedsPlatformAdmin,
    #[error(transparent)]
    Access(#[from] AccessError),
    #[error(transparent)]
    Tenant(#[from] TenantError),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = DeviceError> = std::result::Result<T, E>;

/// Revokes the user's scanners, and drops the codes that would pair more.
pub(crate) async fn revoke_scanners(
    change: &mut Change<'_>,
    tenant: &Tenant,
    owner: &Locked<User>,
) -> Result<(), Fault> {
    devices::pairings::delete_of_owner(change.tenant(&tenant.tenant_id), &owner.user_id).await?;
    for mut scanner in devices::lock_scanners(change.tenant(&tenant.tenant_id), &owner.user_id).await? {
        set_status(change, tenant, &mut scanner, DeviceStatus::Revoked).await?;
    }
    Ok(())
}

/// Takes effect on every certificate and token of the device. Tokens from before a suspension stay ended.
async fn set_status(
    change: &mut Change<'_>,
    tenant: &Tenant,
    device: &mut Locked<Device>,
    status: DeviceStatus,
) -> Result<(), Fault> {
    if device.status == status {
        return Ok(());
    }
    device.status = status;
    device.token_floor = device.issue_time(change.app().clock.now());
    let (id, now) = (device.device_id.as_str(), change.now());
    devices::save_status(change.tenant(&tenant.tenant_id), device, now).await?;
    let blocked = status != DeviceStatus::Active;
    change.revoke(Revoke::standing(&tenant.tenant_id, Subject::Device, id, device.token_floor, blocked));
    let event = match status {
        DeviceStatus::Active => "device.resumed",
        DeviceStatus::Suspended => "device.suspended",
        DeviceStatus::Revoked => {
            announce(change, device, Topic::DeviceRevoked);
            "device.revoked"
        }
    };
    change.audit(tenant, device.event(event));
    Ok(())
}

fn announce(change: &mut Change<'_>, device: &Device, topic: Topic) {
    let Device { device_id, device_type, user_id, pairing_id, .. } = device;
    let data =
        json!({ "device_id": device_id, "device_type": device_type, "user_id": user_id, "pairing_id": pairing_id });
    change.announce(&device.tenant_id, topic, data);
}
