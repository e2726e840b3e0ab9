//! `/v1/pairings`: the codes that let a device in.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::devices::DeviceManager;
use gatepass_flows::devices::pairings::{self, NewPairing, PairingRequest, PairingView};
use gatepass_flows::devices::requests::{self, DeviceClaim};
use gatepass_store::devices::{Device, PairingId};
use gatepass_store::{Page, Paging, Search};
use qrcode::QrCode;
use qrcode::render::svg;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Id, Input, PagingParams, Routes, SearchParams};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(show, cancel)).routes(routes!(claim))
}

#[derive(Serialize, ToSchema)]
struct CreatedPairing {
    #[serde(flatten)]
    pairing: PairingView,
    /// Shown this once, like `uri` and `qr_svg`.
    code: String,
    /// The server, the code and the SHA-256 of the root CA, for `gatepass device pair`.
    uri: String,
    /// `uri` as a QR code.
    qr_svg: String,
    expires_in: u32,
}

/// Make a pairing code
///
/// An administrator makes one for any device. A user who signed in recently makes one for a scanner of their own.
#[utoipa::path(post, path = "/v1/pairings", tag = "Devices", request_body = PairingRequest, responses((status = 201, description = "Created", body = CreatedPairing)))]
async fn create(
    manager: DeviceManager,
    Input(request): Input<PairingRequest>,
) -> Result<(StatusCode, Json<CreatedPairing>)> {
    let NewPairing { pairing, code, uri, expires_in } = pairings::create(&manager, request).await?;
    let qr_svg =
        QrCode::new(&uri).map_err(Error::internal)?.render::<svg::Color<'_>>().min_dimensions(240, 240).build();
    Ok((StatusCode::CREATED, Json(CreatedPairing { pairing, code: code.to_string(), uri, qr_svg, expires_in })))
}

/// List pairing codes
///
/// They are listed for a week after they expire, without the code itself.
#[utoipa::path(get, path = "/v1/pairings", tag = "Devices", params(SearchParams, PagingParams), responses((status = 200, description = "OK", body = Page<PairingView>)))]
async fn list(manager: DeviceManager, search: Search, paging: Paging) -> Result<Json<Page<PairingView>>> {
    Ok(Json(pairings::list(&manager, &search, &paging).await?))
}

/// Read a pairing
#[utoipa::path(get, path = "/v1/pairings/{id}", tag = "Devices", params(("id" = String, Path)), responses((status = 200, description = "OK", body = PairingView)))]
async fn show(manager: DeviceManager, Id(id): Id<PairingId>) -> Result<Json<PairingView>> {
    Ok(Json(pairings::find(&manager, &id).await?))
}

/// Cancel a pairing code
///
/// The devices that it has paired stay.
#[utoipa::path(delete, path = "/v1/pairings/{id}", tag = "Devices", params(("id" = String, Path)), responses((status = 200, description = "OK", body = PairingView)))]
async fn cancel(manager: DeviceManager, Id(id): Id<PairingId>) -> Result<Json<PairingView>> {
    Ok(Json(pairings::cancel(&manager, &id).await?))
}

/// Enter the code that a device shows
///
/// An administrator does so for any device. A user who signed in recently does so for a scanner of their own.
#[utoipa::path(post, path = "/v1/pairings/claim", tag = "Devices", request_body = DeviceClaim, responses((status = 201, description = "Paired", body = Device)))]
async fn claim(manager: DeviceManager, Input(claim): Input<DeviceClaim>) -> Result<(StatusCode, Json<Device>)> {
    Ok((StatusCode::CREATED, Json(requests::claim(&manager, claim).await?)))
}
