//! `/v1/devices`: the paired devices.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::Admin;
use gatepass_flows::devices::DeviceManager;
use gatepass_flows::devices::fleet::{self, DeviceChange};
use gatepass_platform::input::Patch;
use gatepass_store::devices::{Device, Filter};
use gatepass_store::{Page, Paging};
use gatepass_tokens::DeviceId;
use utoipa_axum::routes;

use crate::error::Result;
use crate::http::{Id, Input, Options, PagingParams, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list)).routes(routes!(show, update, revoke)).routes(routes!(revoke_unlisted))
}

/// List devices
///
/// A user sees only their own scanners.
#[utoipa::path(get, path = "/v1/devices", tag = "Devices", params(Filter, PagingParams), responses((status = 200, description = "OK", body = Page<Device>)))]
async fn list(manager: DeviceManager, Options(filter): Options<Filter>, paging: Paging) -> Result<Json<Page<Device>>> {
    Ok(Json(fleet::list(&manager, &filter, &paging).await?))
}

/// Read a device
#[utoipa::path(get, path = "/v1/devices/{id}", tag = "Devices", params(("id" = String, Path)), responses((status = 200, description = "OK", body = Device)))]
async fn show(manager: DeviceManager, Id(id): Id<DeviceId>) -> Result<Json<Device>> {
    Ok(Json(fleet::find(&manager, &id).await?))
}

/// Rename, move, suspend or resume a device
#[utoipa::path(patch, path = "/v1/devices/{id}", tag = "Devices", params(("id" = String, Path)), request_body = DeviceChange, responses((status = 200, description = "OK", body = Device)))]
async fn update(manager: DeviceManager, Id(id): Id<DeviceId>, Input(patch): Input<Patch>) -> Result<Json<Device>> {
    Ok(Json(fleet::update(&manager, &id, patch).await?))
}

/// Revoke a device
///
/// Its certificates and tokens end at every gateway at once, on open connections too. This cannot be undone.
#[utoipa::path(delete, path = "/v1/devices/{id}", tag = "Devices", params(("id" = String, Path)), responses((status = 200, description = "OK", body = Device)))]
async fn revoke(manager: DeviceManager, Id(id): Id<DeviceId>) -> Result<Json<Device>> {
    Ok(Json(fleet::revoke(&manager, &id).await?))
}

/// Revoke a device that the database has lost
///
/// For a platform administrator. A device that was paired after a restored backup is in no list, and still passes gateways.
#[utoipa::path(post, path = "/v1/devices/{id}/revoke-unlisted", tag = "Devices", params(("id" = String, Path)), responses((status = 204, description = "Revoked")))]
async fn revoke_unlisted(admin: Admin, Id(id): Id<DeviceId>) -> Result<StatusCode> {
    fleet::revoke_unlisted(&admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
