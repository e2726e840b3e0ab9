//! Pairing that the device starts: it shows a code and polls, and a person enters the code.

use std::time::Duration;

use gatepass_platform::Invalid;
use gatepass_platform::input::required;
use gatepass_platform::secrets::{ShortCode, new_secret};
use gatepass_store::devices::requests::{self, PairingRequest};
use gatepass_store::devices::{self, Description, Device};
use gatepass_tokens::{DeviceType, TenantId, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::enrol::{admit, enrolled_before, key_of};
use super::pairings::DEFAULT_LIFE;
use super::{DeviceError, DeviceManager, EnrolError, Enrolment, Result};
use crate::context::Call;

const POLL_SECONDS: u32 = 2;

#[derive(Deserialize, ToSchema)]
pub struct DeviceRequest {
    csr: String,
    /// If given, the device becomes nothing else.
    device_type: Option<DeviceType>,
    /// If given, no other tenant can enter the code.
    tenant_id: Option<TenantId>,
}

#[derive(Serialize, ToSchema)]
pub struct DeviceRequestStarted {
    /// For the device to show.
    code: String,
    /// For the device to keep.
    poll_token: String,
    /// Seconds between polls.
    interval: u32,
    expires_in: u32,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DeviceClaim {
    /// As the device shows it.
    code: String,
    /// Needed unless the device gave its own.
    device_type: Option<DeviceType>,
    name: Option<String>,
    site: Option<String>,
    /// A scanner's owner. A user's own by default.
    user_id: Option<UserId>,
}

pub async fn start(call: &Call, request: DeviceRequest) -> Result<DeviceRequestStarted, EnrolError> {
    let rate = call.app.settings.limits.pairing_requests_per_address;
    call.counter("pairing requests", rate, &[&call.network()]).hit().await?;
    let DeviceRequest { csr, device_type, tenant_id } = request;
    key_of(&csr)?;
    let (code, poll_token) = (ShortCode::generate()?, new_secret("")?);
    let expires_at = call.now + Duration::from_secs(DEFAULT_LIFE.into());
    let request = PairingRequest { csr, tenant_id, device_type, device_id: None, expires_at };
    requests::insert(&call.app.db, &request, &code.hash(&call.app.vault), &poll_hash(call, &poll_token)).await?;
    Ok(DeviceRequestStarted { code: code.to_string(), poll_token, interval: POLL_SECONDS, expires_in: DEFAULT_LIFE })
}

pub async fn poll(call: &Call, poll_token: &str) -> Result<Enrolment, EnrolError> {
    let found = requests::of_poll_token(&call.app.db, &poll_hash(call, poll_token.trim())).await?;
    match found.ok_or(EnrolError::RequestExpired)? {
        PairingRequest { tenant_id: Some(tenant_id), device_id: Some(id), csr, .. } => {
            let mut scope = call.app.db.tenant(&tenant_id);
            let device = devices::find(&mut scope, &id).await?.ok_or(EnrolError::RequestExpired)?;
            enrolled_before(scope, call, &device, &key_of(&csr)?).await
        }
        waiting if call.now >= waiting.expires_at => Err(EnrolError::RequestExpired),
        _ => Err(EnrolError::Pending),
    }
}

pub async fn claim(manager: &DeviceManager, claim: DeviceClaim) -> Result<Device> {
    let (call, DeviceClaim { code, device_type, name, site, user_id }) = (&manager.call, claim);
    let hash = ShortCode::field(&code)?.hash(&call.app.vault);
    call.wrong_codes().check().await?;
    let Some(waiting) = requests::waiting(manager.scope(), &hash, call.now).await? else {
        call.wrong_codes().hit().await?;
        return Err(DeviceError::NoDeviceWaiting);
    };
    let asked = device_type.or(waiting.device_type).or((!manager.admin).then_some(DeviceType::Scanner));
    let device_type = required("device_type", asked)?;
    if let Some(own) = waiting.device_type.filter(|own| *own != device_type) {
        return Err(Invalid::new("device_type", format_args!("the device says that it is a {own}")).into());
    }
    let wanted = manager.permit(Description { device_type, name, site, user_id }).await?;

    let mut change = call.begin().await?;
    manager.lock_owner(&mut change, &wanted).await?;
    let (device, _) = admit(&mut change, &manager.tenant, &wanted, None, &key_of(&waiting.csr)?).await?;
    if !requests::claim(change.tenant(manager.tenant_id()), &hash, &device.device_id).await? {
        return Err(DeviceError::NoDeviceWaiting);
    }
    change.commit().await?;
    Ok(device)
}

fn poll_hash(call: &Call, poll_token: &str) -> String {
    call.app.vault.hash(&["poll token", poll_token])
}
