//! Pairing that the device starts: it shows a code and polls, and a person enters the code.

use std::time::Duration;

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::{DeviceId, DeviceType, TenantId, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Device;
use super::code::{PairingCode, guesses};
use super::enrol::{Enrolment, admit, key_of};
use super::manager::{Description, Manager};
use super::pairings::DEFAULT_LIFE;
use crate::db::sql;
use crate::error::{Error, Result};
use crate::http::{Call, Input, Routes, required};
use crate::secrets::new_secret;

const POLL_SECONDS: u32 = 2;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(start)).routes(routes!(poll))
}

pub(super) fn claim_route() -> Routes {
    Routes::new().routes(routes!(claim))
}

#[derive(Deserialize, ToSchema)]
struct DeviceRequest {
    csr: String,
    /// If given, the device becomes nothing else.
    device_type: Option<DeviceType>,
    /// If given, no other tenant can enter the code.
    tenant_id: Option<TenantId>,
}

#[derive(Serialize, ToSchema)]
struct DeviceRequestStarted {
    /// For the device to show.
    code: String,
    /// For the device to keep.
    poll_token: String,
    /// Seconds between polls.
    interval: u32,
    expires_in: u32,
}

#[derive(Deserialize, ToSchema)]
struct DevicePoll {
    poll_token: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct DeviceClaim {
    /// As the device shows it.
    code: String,
    /// Needed unless the device gave its own.
    device_type: Option<DeviceType>,
    name: Option<String>,
    site: Option<String>,
    /// A scanner's owner. A user's own by default.
    user_id: Option<UserId>,
}

#[derive(Deserialize)]
struct Waiting {
    csr: String,
    tenant_id: Option<TenantId>,
    device_type: Option<DeviceType>,
    device_id: Option<DeviceId>,
    expires_at: Timestamp,
}

/// Start pairing from the device
#[utoipa::path(post, path = "/v1/devices/requests", tag = "On the device", security(()), request_body = DeviceRequest, responses((status = 201, description = "Waiting for a person", body = DeviceRequestStarted)))]
async fn start(call: Call, Input(request): Input<DeviceRequest>) -> Result<(StatusCode, Json<DeviceRequestStarted>)> {
    call.counter("pairing requests", call.app.settings.limits.pairing_requests_per_address, &[&call.network()])
        .hit()
        .await?;
    key_of(&request.csr)?;
    let (code, poll_token) = (PairingCode::generate()?, new_secret("")?);
    let query = sql!(
        "INSERT INTO pairing_requests VALUES ($1, $2, $3, $4, $5, NULL, $6)",
        code.hash(&call),
        call.app.vault.hash(&["poll token", &poll_token]),
        request.csr,
        request.tenant_id,
        request.device_type,
        call.now + Duration::from_secs(DEFAULT_LIFE.into()),
    );
    query.run(&call.app.db).await?;
    let started =
        DeviceRequestStarted { code: code.to_string(), poll_token, interval: POLL_SECONDS, expires_in: DEFAULT_LIFE };
    Ok((StatusCode::CREATED, Json(started)))
}

/// Ask whether the code has been entered
///
/// Until then 400 `authorization_pending`, and `expired_token` after ten minutes. It can be repeated for a day.
#[utoipa::path(post, path = "/v1/devices/requests/poll", tag = "On the device", security(()), request_body = DevicePoll, responses((status = 200, description = "Paired", body = Enrolment)))]
async fn poll(call: Call, Input(poll): Input<DevicePoll>) -> Result<Json<Enrolment>> {
    let (db, hash) = (&call.app.db, call.app.vault.hash(&["poll token", poll.poll_token.trim()]));
    let expired = || Error::bad_request("expired_token", "nobody entered the code in time; start again");
    match sql!("SELECT * FROM pairing_requests WHERE poll_hash = $1", hash).optional(db).await?.ok_or_else(expired)? {
        Waiting { tenant_id: Some(tenant_id), device_id: Some(id), csr, .. } => {
            let device = Device::find(&tenant_id, &id, db).await?.ok_or_else(expired)?;
            device.enrolled_before(&call, &key_of(&csr)?, db).await.map(Json)
        }
        waiting if call.now >= waiting.expires_at => Err(expired()),
        _ => Err(Error::bad_request("authorization_pending", "the code has not been entered yet")),
    }
}

/// Enter the code that a device shows
///
/// An administrator does so for any device. A user who signed in recently does so for a scanner of their own.
#[utoipa::path(post, path = "/v1/pairings/claim", tag = "Devices", request_body = DeviceClaim, responses((status = 201, description = "Paired", body = Device)))]
async fn claim(manager: Manager, Input(claim): Input<DeviceClaim>) -> Result<(StatusCode, Json<Device>)> {
    let (call, tenant_id) = (&manager.call, &manager.tenant.tenant_id);
    let hash = PairingCode::field(&claim.code)?.hash(call);
    guesses(call).check().await?;
    let open = sql!(
        "SELECT * FROM pairing_requests WHERE code_hash = $1 AND (tenant_id IS NULL OR tenant_id = $2) AND device_id IS NULL AND expires_at > $3",
        hash,
        tenant_id,
        call.now,
    );
    let gone = || Error::bad_request("invalid_grant", "code: no device is waiting with this code");
    let Some(waiting) = open.optional::<Waiting>(&call.app.db).await? else {
        guesses(call).hit().await?;
        return Err(gone());
    };
    let asked = claim.device_type.or(waiting.device_type).or((!manager.admin).then_some(DeviceType::Scanner));
    let device_type = required("device_type", asked)?;
    if let Some(own) = waiting.device_type.filter(|own| *own != device_type) {
        return Err(Error::invalid("device_type", format_args!("the device says that it is a {own}")));
    }
    let wanted =
        manager.permit(Description { device_type, name: claim.name, site: claim.site, user_id: claim.user_id }).await?;

    let mut change = call.begin().await?;
    manager.lock_owner(&mut change, &wanted).await?;
    let (device, _) = admit(&mut change, &manager.tenant, wanted, None, &key_of(&waiting.csr)?).await?;
    let take = sql!(
        "UPDATE pairing_requests SET tenant_id = $2, device_id = $3 WHERE code_hash = $1 AND device_id IS NULL",
        hash,
        tenant_id,
        device.device_id,
    );
    if take.run(&mut change).await? == 0 {
        return Err(gone());
    }
    change.commit().await?;
    Ok((StatusCode::CREATED, Json(device)))
}
