//! Managing the paired devices.

use gatepass_platform::Invalid;
use gatepass_platform::input::{Patch, text};
use gatepass_store::audit::Event;
use gatepass_store::devices::{self, Device, DeviceStatus, Filter};
use gatepass_store::feed::Revoke;
use gatepass_store::{Locked, Page, Paging, Search};
use gatepass_tokens::DeviceId;
use gatepass_tokens::feed::Subject;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{DeviceError, DeviceManager, Result, set_status};
use crate::access::Admin;
use crate::context::Change;

const READ_ONLY: [&str; 8] =
    ["device_id", "tenant_id", "device_type", "user_id", "pairing_id", "expires_at", "last_contact_at", "created_at"];

#[derive(Serialize, Deserialize, ToSchema)]
pub struct DeviceChange {
    name: Option<String>,
    site: Option<String>,
    /// `active` or `suspended`. Only an administrator sets it.
    #[schema(required = false)]
    status: DeviceStatus,
}

pub async fn list(manager: &DeviceManager, filter: &Filter, paging: &Paging) -> Result<Page<Device>> {
    let search = Search::new(filter.search.as_deref())?;
    Ok(devices::list(manager.scope(), manager.only_owner(), filter, &search, paging).await?)
}

pub async fn find(manager: &DeviceManager, id: &DeviceId) -> Result<Device> {
    let found = devices::find(manager.scope(), id).await?;
    found.filter(|device| manager.reaches(device.user_id.as_ref())).ok_or(DeviceError::NotFound)
}

pub async fn update(manager: &DeviceManager, id: &DeviceId, patch: Patch) -> Result<Device> {
    let mut change = manager.call.begin().await?;
    let mut device = lock(&mut change, manager, id).await?;
    let held = DeviceChange { name: device.name.clone(), site: device.site.clone(), status: device.status };
    let wanted = patch.ignoring(&READ_ONLY).apply(&held)?;
    match (held.status, wanted.status) {
        (DeviceStatus::Revoked, _) => return Err(DeviceError::Revoked),
        (_, DeviceStatus::Revoked) => {
            return Err(Invalid::new("status", "can be set to active or suspended; DELETE revokes").into());
        }
        // An owner who could resume could undo an administrator's suspension.
        (was, is) if was != is && !manager.admin => return Err(DeviceError::StatusNeedsAdmin),
        (_, is) => set_status(&mut change, &manager.tenant, &mut device, is).await?,
    }
    (device.name, device.site) = (text("name", wanted.name, 120)?, text("site", wanted.site, 120)?);
    if device.name != held.name || device.site != held.site {
        devices::save_names(change.tenant(manager.tenant_id()), &device).await?;
        change.audit(&manager.tenant, device.event("device.updated"));
    }
    change.commit().await?;
    Ok(device.into_inner())
}

pub async fn revoke(manager: &DeviceManager, id: &DeviceId) -> Result<Device> {
    let mut change = manager.call.begin().await?;
    let mut device = lock(&mut change, manager, id).await?;
    set_status(&mut change, &manager.tenant, &mut device, DeviceStatus::Revoked).await?;
    change.commit().await?;
    Ok(device.into_inner())
}

/// For a device that was paired after a restored backup.
pub async fn revoke_unlisted(admin: &Admin, id: &DeviceId) -> Result {
    // A revocation goes by the ID alone, and nothing shows whose this one is.
    if !admin.platform {
        return Err(DeviceError::NeedsPlatformAdmin);
    }
    let mut change = admin.call.begin().await?;
    if let Some(owner) = devices::tenant_of(&mut change, id).await? {
        return Err(DeviceError::ListedElsewhere(owner));
    }
    if admin.tenant_id().is_system() {
        let advice = "name the device's tenant, whose certificates say how long to refuse it";
        return Err(Invalid::new("tenant_id", advice).into());
    }
    change.revoke(Revoke::for_good(admin.tenant_id(), Subject::Device, id.as_str(), change.now()));
    change.audit(&admin.tenant, Event::always("device.revoked").device(id).with("unlisted", true));
    Ok(change.commit().await?)
}

async fn lock(change: &mut Change<'_>, manager: &DeviceManager, id: &DeviceId) -> Result<Locked<Device>> {
    let found = devices::lock(change.tenant(manager.tenant_id()), id).await?;
    found.filter(|device| manager.reaches(device.user_id.as_ref())).ok_or(DeviceError::NotFound)
}
