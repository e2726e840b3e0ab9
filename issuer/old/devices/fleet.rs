//! `/v1/devices`: the paired devices.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::feed::Subject;
use gatepass_tokens::{DeviceId, DeviceType, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::manager::Manager;
use super::{Device, DeviceStatus};
use crate::access::Admin;
use crate::audit::Event;
use crate::db::{Page, Paging, Searched, Wanted, sql};
use crate::error::{Error, Result};
use crate::feed::Revoke;
use crate::http::{Id, Options, Params, Patch, Routes, text};

const READ_ONLY: [&str; 8] =
    ["device_id", "tenant_id", "device_type", "user_id", "pairing_id", "expires_at", "last_contact_at", "created_at"];

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list)).routes(routes!(show, update, revoke)).routes(routes!(revoke_unlisted))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct Filter {
    /// Part of an ID, a name or a site, from the start of a word.
    #[serde(alias = "q")]
    search: Option<String>,
    #[serde(alias = "type")]
    device_type: Option<DeviceType>,
    site: Option<String>,
    #[serde(alias = "state")]
    #[param(inline)]
    status: Option<DeviceStatus>,
    user_id: Option<UserId>,
    pairing_id: Option<String>,
    /// Only those whose certificate expires before this time. The list is then ordered by expiry, latest first.
    expires_before: Option<Timestamp>,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct DeviceChange {
    name: Option<String>,
    site: Option<String>,
    /// `active` or `suspended`. Only an administrator sets it.
    #[schema(required = false)]
    status: DeviceStatus,
}

/// List devices
///
/// A user sees only their own scanners.
#[utoipa::path(get, path = "/v1/devices", tag = "Devices", params(Filter, Paging), responses((status = 200, description = "OK", body = Page<Device>)))]
async fn list(
    manager: Manager,
    Options(filter): Options<Filter>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<Device>>> {
    let (db, typed) = (&manager.call.app.db, text("search", filter.search, 200)?);
    let query = Searched::Devices
        .rows(&manager.tenant.tenant_id, &Wanted::any_of(typed), db)
        .await?
        .filter(" AND user_id = ?", manager.only_owner())
        .filter(" AND user_id = ?", filter.user_id)
        .filter(" AND device_type = ?", filter.device_type)
        .filter(" AND site = ?", filter.site.as_deref().map(str::trim))
        .filter(" AND status = ?", filter.status)
        .filter(" AND pairing_id = ?", filter.pairing_id)
        .filter(" AND expires_at < ?", filter.expires_before);
    Ok(Json(match filter.expires_before {
        Some(_) => {
            query
                .page_by("expires_at", |device: &Device| (device.expires_at, device.device_id.as_str()), &paging, db)
                .await?
        }
        None => query.page(&paging, db).await?,
    }))
}

/// Read a device
#[utoipa::path(get, path = "/v1/devices/{id}", tag = "Devices", params(("id" = String, Path)), responses((status = 200, description = "OK", body = Device)))]
async fn show(manager: Manager, Id(id): Id<DeviceId>) -> Result<Json<Device>> {
    within_reach(&manager, Device::find(&manager.tenant.tenant_id, &id, &manager.call.app.db).await?).map(Json)
}

/// Rename, move, suspend or resume a device
#[utoipa::path(patch, path = "/v1/devices/{id}", tag = "Devices", params(("id" = String, Path)), request_body = DeviceChange, responses((status = 200, description = "OK", body = Device)))]
async fn update(manager: Manager, Id(id): Id<DeviceId>, patch: Patch) -> Result<Json<Device>> {
    let mut change = manager.call.begin().await?;
    let mut device = within_reach(&manager, Device::lock(&mut change, &manager.tenant.tenant_id, &id).await?)?;
    let held = DeviceChange { name: device.name.clone(), site: device.site.clone(), status: device.status };
    let wanted = patch.ignoring(&READ_ONLY).apply(&held)?;
    match (held.status, wanted.status) {
        (DeviceStatus::Revoked, _) => {
            return Err(Error::conflict("the device is revoked, and can only be paired anew"));
        }
        (_, DeviceStatus::Revoked) => {
            return Err(Error::invalid("status", "can be set to active or suspended; DELETE revokes"));
        }
        // An owner who could resume could undo an administrator's suspension.
        (was, is) if was != is && !manager.admin => {
            return Err(Error::forbidden("only an administrator may suspend or resume a device"));
        }
        (_, is) => device.set_status(&mut change, &manager.tenant, is).await?,
    }
    (device.name, device.site) = (text("name", wanted.name, 120)?, text("site", wanted.site, 120)?);
    if device.name != held.name || device.site != held.site {
        let query = sql!(
            "UPDATE devices SET name = $3, site = $4 WHERE tenant_id = $1 AND device_id = $2",
            device.tenant_id,
            id,
            device.name,
            device.site
        );
        query.run(&mut change).await?;
        device.note_words(&mut change).await?;
        change.audit(&manager.tenant, device.event("device.updated"));
    }
    change.commit().await.map(|()| Json(device))
}

/// Revoke a device
///
/// Its certificates and tokens end at every gateway at once, on open connections too. This cannot be undone.
#[utoipa::path(delete, path = "/v1/devices/{id}", tag = "Devices", params(("id" = String, Path)), responses((status = 200, description = "OK", body = Device)))]
async fn revoke(manager: Manager, Id(id): Id<DeviceId>) -> Result<Json<Device>> {
    let mut change = manager.call.begin().await?;
    let mut device = within_reach(&manager, Device::lock(&mut change, &manager.tenant.tenant_id, &id).await?)?;
    device.set_status(&mut change, &manager.tenant, DeviceStatus::Revoked).await?;
    change.commit().await.map(|()| Json(device))
}

/// Revoke a device that the database has lost
///
/// For a platform administrator. A device that was paired after a restored backup is in no list, and still passes gateways.
#[utoipa::path(post, path = "/v1/devices/{id}/revoke-unlisted", tag = "Devices", params(("id" = String, Path)), responses((status = 204, description = "Revoked")))]
async fn revoke_unlisted(admin: Admin, Id(id): Id<DeviceId>) -> Result<StatusCode> {
    // A revocation goes by the ID alone, and nothing shows whose this one is. So the query has no tenant either.
    if !admin.platform {
        return Err(Error::forbidden("this needs a platform administrator"));
    }
    let mut change = admin.call.begin().await?;
    if let Some((owner,)) =
        sql!("SELECT tenant_id FROM devices WHERE device_id = $1", id).optional::<(String,)>(&mut change).await?
    {
        return Err(Error::conflict(format!("the device is listed in {owner}; revoke it there")));
    }
    if admin.tenant.tenant_id.is_system() {
        return Err(Error::invalid(
            "tenant_id",
            "name the device's tenant, whose certificates say how long to refuse it",
        ));
    }
    change.revoke(Revoke::for_good(&admin.tenant.tenant_id, Subject::Device, id.as_str(), change.now()));
    change.audit(&admin.tenant, Event::always("device.revoked").device(&id).with("unlisted", true));
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

fn within_reach(manager: &Manager, found: Option<Device>) -> Result<Device> {
    found.filter(|device| manager.reaches(device.user_id.as_ref())).ok_or_else(|| Error::not_found("device"))
}
