//! Making and cancelling the codes that let a device in.

use std::time::Duration;

use gatepass_platform::Invalid;
use gatepass_platform::secrets::ShortCode;
use gatepass_store::audit::Event;
use gatepass_store::devices::pairings::{self, Pairing};
use gatepass_store::devices::{Description, PairingId};
use gatepass_store::{Page, Paging, Search};
use gatepass_tokens::{DeviceType, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{DeviceError, DeviceManager, Result};
use crate::context::Call;

pub(super) const DEFAULT_LIFE: u32 = 600;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PairingRequest {
    device_type: DeviceType,
    name: Option<String>,
    site: Option<String>,
    /// A scanner's owner. A user's own by default.
    user_id: Option<UserId>,
    /// In seconds: 600 by default; up to 90 days for an administrator, and an hour for a user.
    expires_in: Option<u32>,
    /// How many devices it pairs: 1 by default, and always for a scanner; up to 100,000.
    max_uses: Option<u32>,
}

#[derive(Serialize, ToSchema)]
pub struct PairingView {
    #[serde(flatten)]
    pairing: Pairing,
    /// `open`, `used`, `expired` or `cancelled`.
    status: &'static str,
}

/// The code cannot be read again.
pub struct NewPairing {
    pub pairing: PairingView,
    pub code: ShortCode,
    pub uri: String,
    pub expires_in: u32,
}

pub async fn create(manager: &DeviceManager, request: PairingRequest) -> Result<NewPairing> {
    let PairingRequest { device_type, name, site, user_id, expires_in, max_uses } = request;
    let wanted = manager.permit(Description { device_type, name, site, user_id }).await?;
    let (expires_in, longest) = (expires_in.unwrap_or(DEFAULT_LIFE), if manager.admin { 90 * 24 * 3600 } else { 3600 });
    let (max_uses, most) = (max_uses.unwrap_or(1), if wanted.user_id.is_some() { 1 } else { 100_000 });
    for (field, value, limit) in [("expires_in", expires_in, longest), ("max_uses", max_uses, most)] {
        if !(1..=limit).contains(&value) {
            return Err(Invalid::new(field, format_args!("must be from 1 to {limit}")).into());
        }
    }
    let (call, code) = (&manager.call, ShortCode::generate()?);
    let uri = uri(call, &code)?;

    let mut change = call.begin().await?;
    manager.lock_owner(&mut change, &wanted).await?;
    let Description { device_type, name, site, user_id } = wanted;
    let pairing = Pairing {
        pairing_id: PairingId::generate(),
        tenant_id: manager.tenant_id().clone(),
        device_type,
        name,
        site,
        user_id,
        max_uses,
        uses: 0,
        expires_at: call.now + Duration::from_secs(expires_in.into()),
        cancelled_at: None,
        created_at: call.now,
        created_by: call.actor.clone(),
    };
    pairings::insert(change.tenant(manager.tenant_id()), &pairing, &code.hash(&call.app.vault)).await?;
    change.audit(&manager.tenant, event("pairing.created", &pairing).with("max_uses", max_uses));
    change.commit().await?;
    Ok(NewPairing { pairing: view(call, pairing), code, uri, expires_in })
}

pub async fn list(manager: &DeviceManager, search: &Search, paging: &Paging) -> Result<Page<PairingView>> {
    let page = pairings::list(manager.scope(), manager.only_owner(), search, paging).await?;
    Ok(page.map(|pairing| view(&manager.call, pairing)))
}

pub async fn find(manager: &DeviceManager, id: &PairingId) -> Result<PairingView> {
    let found = pairings::find(manager.scope(), id).await?.filter(|pairing| manager.reaches(pairing.user_id.as_ref()));
    Ok(view(&manager.call, found.ok_or(DeviceError::PairingNotFound)?))
}

pub async fn cancel(manager: &DeviceManager, id: &PairingId) -> Result<PairingView> {
    let mut change = manager.call.begin().await?;
    let found = pairings::lock(change.tenant(manager.tenant_id()), id).await?;
    let mut pairing =
        found.filter(|pairing| manager.reaches(pairing.user_id.as_ref())).ok_or(DeviceError::PairingNotFound)?;
    pairing.cancelled_at.get_or_insert(manager.call.now);
    pairings::save(change.tenant(manager.tenant_id()), &pairing).await?;
    change.audit(&manager.tenant, event("pairing.cancelled", &pairing));
    change.commit().await?;
    Ok(view(&manager.call, pairing.into_inner()))
}

fn view(call: &Call, pairing: Pairing) -> PairingView {
    PairingView { status: pairing.status(call.now).as_str(), pairing }
}

fn event(name: &'static str, pairing: &Pairing) -> Event {
    let event = Event::new(name).user(pairing.user_id.as_ref()).with("pairing_id", pairing.pairing_id.as_str());
    event.with("device_type", pairing.device_type.as_str())
}

fn uri(call: &Call, code: &ShortCode) -> Result<String> {
    let server = call.app.mtls_url().unwrap_or(&call.app.settings.url);
    let root = call.app.cas.current().for_servers(call.now)?.root.fingerprint();
    let mut query = form_urlencoded::Serializer::new(String::new());
    query.extend_pairs([("server", server), ("code", &code.to_string()), ("ca", &root)]);
    // The main listener is behind a proxy, whose certificate is not from the device CA.
    if call.app.mtls_url.is_none() {
        query.append_pair("tls", "public");
    }
    Ok(format!("gatepass://pair?{}", query.finish()))
}
