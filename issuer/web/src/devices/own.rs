//! What a device calls: to pair, to read its record, and to renew.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::Call;
use gatepass_flows::devices::requests::{self, DeviceRequest, DeviceRequestStarted};
use gatepass_flows::devices::{self, Enrolment, key_of};
use gatepass_platform::secrets::ShortCode;
use gatepass_store::devices::Device;
use gatepass_tokens::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::error::Result;
use crate::http::{Input, Routes};

pub(super) fn routes() -> Routes {
    let pairing = Routes::new().routes(routes!(pair)).routes(routes!(start)).routes(routes!(poll));
    pairing.routes(routes!(show)).routes(routes!(renew))
}

#[derive(Deserialize, ToSchema)]
struct PairRequest {
    code: String,
    /// PKCS#10, as PEM or as base64 DER. Only its public key is taken.
    csr: String,
}

#[derive(Deserialize, ToSchema)]
struct DevicePoll {
    poll_token: String,
}

#[derive(Serialize, ToSchema)]
struct OwnDevice {
    #[serde(flatten)]
    device: Device,
    server_time: Timestamp,
}

#[derive(Deserialize, ToSchema)]
struct Renewal {
    /// For the same key or a new one.
    csr: String,
}

/// Pair a device
///
/// The same code with the same key gives the same device again, so a request whose reply was lost can be repeated.
#[utoipa::path(post, path = "/v1/devices/pair", tag = "On the device", security(()), request_body = PairRequest, responses((status = 201, description = "Paired", body = Enrolment)))]
async fn pair(call: Call, Input(request): Input<PairRequest>) -> Result<(StatusCode, Json<Enrolment>)> {
    let (code, key) = (ShortCode::field(&request.code)?, key_of(&request.csr)?);
    Ok((StatusCode::CREATED, Json(devices::pair(&call, &code, &key).await?)))
}

/// Start pairing from the device
#[utoipa::path(post, path = "/v1/devices/requests", tag = "On the device", security(()), request_body = DeviceRequest, responses((status = 201, description = "Waiting for a person", body = DeviceRequestStarted)))]
async fn start(call: Call, Input(request): Input<DeviceRequest>) -> Result<(StatusCode, Json<DeviceRequestStarted>)> {
    Ok((StatusCode::CREATED, Json(requests::start(&call, request).await?)))
}

/// Ask whether the code has been entered
///
/// Until then 400 `authorization_pending`, and `expired_token` after ten minutes. It can be repeated for a day.
#[utoipa::path(post, path = "/v1/devices/requests/poll", tag = "On the device", security(()), request_body = DevicePoll, responses((status = 200, description = "Paired", body = Enrolment)))]
async fn poll(call: Call, Input(poll): Input<DevicePoll>) -> Result<Json<Enrolment>> {
    Ok(Json(requests::poll(&call, &poll.poll_token).await?))
}

/// Read this device
///
/// On the mTLS listener, with the device's certificate.
#[utoipa::path(get, path = "/v1/device", tag = "On the device", security(()), responses((status = 200, description = "OK", body = OwnDevice)))]
async fn show(call: Call) -> Result<Json<OwnDevice>> {
    Ok(Json(OwnDevice { device: devices::own_record(&call).await?, server_time: call.now }))
}

/// Renew this device's certificate
///
/// On the mTLS listener. The old certificate works until it expires, and can renew for a time after that.
#[utoipa::path(post, path = "/v1/device/renew", tag = "On the device", security(()), request_body = Renewal, responses((status = 200, description = "Renewed", body = Enrolment)))]
async fn renew(call: Call, Input(renewal): Input<Renewal>) -> Result<Json<Enrolment>> {
    Ok(Json(devices::renew(&call, || key_of(&renewal.csr)).await?))
}
