//! `/v1/pairings`: the codes that let a device in.

use std::time::Duration;

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::{DeviceType, TenantId, Timestamp, UserId};
use qrcode::QrCode;
use qrcode::render::svg;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::code::PairingCode;
use super::manager::{Description, Manager};
use crate::audit::Event;
use crate::db::{Listing, Page, Paging, Search, Searched, Words, sql};
use crate::error::{Error, Result};
use crate::http::{Call, Id, Input, Params, Routes};
use crate::secrets::new_id;

pub(super) const DEFAULT_LIFE: u32 = 600;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(show, cancel))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PairingRequest {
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

#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct Pairing {
    pub(super) pairing_id: String,
    pub(super) tenant_id: TenantId,
    pub(super) device_type: DeviceType,
    pub(super) name: Option<String>,
    pub(super) site: Option<String>,
    pub(super) user_id: Option<UserId>,
    max_uses: u32,
    uses: u32,
    expires_at: Timestamp,
    pub(super) cancelled_at: Option<Timestamp>,
    created_at: Timestamp,
    created_by: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct PairingView {
    #[serde(flatten)]
    pairing: Pairing,
    /// `open`, `used`, `expired` or `cancelled`.
    status: &'static str,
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

impl Pairing {
    pub(super) fn status(&self, now: Timestamp) -> &'static str {
        match self.cancelled_at {
            Some(_) => "cancelled",
            None if self.uses >= self.max_uses => "used",
            None if now >= self.expires_at => "expired",
            None => "open",
        }
    }

    fn view(self, now: Timestamp) -> PairingView {
        PairingView { status: self.status(now), pairing: self }
    }

    fn event(&self, name: &'static str) -> Event {
        Event::new(name)
            .user(self.user_id.as_ref())
            .with("pairing_id", &*self.pairing_id)
            .with("device_type", self.device_type.as_str())
    }
}

impl Listing for Pairing {
    const ID: &'static str = "pairing_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, &self.pairing_id)
    }
}

/// Make a pairing code
///
/// An administrator makes one for any device. A user who signed in recently makes one for a scanner of their own.
#[utoipa::path(post, path = "/v1/pairings", tag = "Devices", request_body = PairingRequest, responses((status = 201, description = "Created", body = CreatedPairing)))]
async fn create(manager: Manager, Input(request): Input<PairingRequest>) -> Result<(StatusCode, Json<CreatedPairing>)> {
    let PairingRequest { device_type, name, site, user_id, expires_in, max_uses } = request;
    let wanted = manager.permit(Description { device_type, name, site, user_id }).await?;
    let (expires_in, longest) = (expires_in.unwrap_or(DEFAULT_LIFE), if manager.admin { 90 * 24 * 3600 } else { 3600 });
    let (max_uses, most) = (max_uses.unwrap_or(1), if wanted.user_id.is_some() { 1 } else { 100_000 });
    for (field, value, limit) in [("expires_in", expires_in, longest), ("max_uses", max_uses, most)] {
        if !(1..=limit).contains(&value) {
            return Err(Error::invalid(field, format_args!("must be from 1 to {limit}")));
        }
    }
    let (call, code) = (&manager.call, PairingCode::generate()?);
    let uri = uri(call, &code)?;
    let qr_svg =
        QrCode::new(&uri).map_err(Error::internal)?.render::<svg::Color<'_>>().min_dimensions(240, 240).build();

    let mut change = call.begin().await?;
    manager.lock_owner(&mut change, &wanted).await?;
    let id = new_id("pair_");
    let words = Words::of([Some(&*id), wanted.name.as_deref(), wanted.site.as_deref()]);
    Searched::Pairings.add(&manager.tenant.tenant_id, &id, &words, &mut change).await?;
    let query = sql!(
        "INSERT INTO pairings VALUES ($1, $2, $3, $4, $5, $6, $7, $8, 0, $9, NULL, $10, $11, $12) RETURNING *",
        id,
        manager.tenant.tenant_id,
        code.hash(call),
        wanted.device_type,
        wanted.name,
        wanted.site,
        wanted.user_id,
        max_uses,
        call.now + Duration::from_secs(expires_in.into()),
        call.now,
        call.actor,
        words,
    );
    let pairing: Pairing = query.one(&mut change).await?;
    change.audit(&manager.tenant, pairing.event("pairing.created").with("max_uses", max_uses));
    change.commit().await?;
    Ok((
        StatusCode::CREATED,
        Json(CreatedPairing { pairing: pairing.view(call.now), code: code.to_string(), uri, qr_svg, expires_in }),
    ))
}

/// List pairing codes
///
/// They are listed for a week after they expire, without the code itself.
#[utoipa::path(get, path = "/v1/pairings", tag = "Devices", params(Search, Paging), responses((status = 200, description = "OK", body = Page<PairingView>)))]
async fn list(
    manager: Manager,
    Params(search): Params<Search>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<PairingView>>> {
    let query = Searched::Pairings
        .rows(&manager.tenant.tenant_id, &search.wanted()?, &manager.call.app.db)
        .await?
        .filter(" AND user_id = ?", manager.only_owner());
    Ok(Json(query.page::<Pairing>(&paging, &manager.call.app.db).await?.map(|pairing| pairing.view(manager.call.now))))
}

/// Read a pairing
#[utoipa::path(get, path = "/v1/pairings/{id}", tag = "Devices", params(("id" = String, Path)), responses((status = 200, description = "OK", body = PairingView)))]
async fn show(manager: Manager, Id(id): Id<String>) -> Result<Json<PairingView>> {
    let query = sql!("SELECT * FROM pairings WHERE tenant_id = $1 AND pairing_id = $2", manager.tenant.tenant_id, id);
    Ok(Json(within_reach(&manager, query.optional(&manager.call.app.db).await?)?.view(manager.call.now)))
}

/// Cancel a pairing code
///
/// The devices that it has paired stay.
#[utoipa::path(delete, path = "/v1/pairings/{id}", tag = "Devices", params(("id" = String, Path)), responses((status = 200, description = "OK", body = PairingView)))]
async fn cancel(manager: Manager, Id(id): Id<String>) -> Result<Json<PairingView>> {
    let mut change = manager.call.begin().await?;
    let query = sql!(
        "UPDATE pairings SET cancelled_at = COALESCE(cancelled_at, $3) WHERE tenant_id = $1 AND pairing_id = $2 RETURNING *",
        manager.tenant.tenant_id,
        id,
        change.now(),
    );
    let pairing = within_reach(&manager, query.optional(&mut change).await?)?;
    change.audit(&manager.tenant, pairing.event("pairing.cancelled"));
    change.commit().await?;
    Ok(Json(pairing.view(manager.call.now)))
}

fn within_reach(manager: &Manager, found: Option<Pairing>) -> Result<Pairing> {
    found.filter(|pairing| manager.reaches(pairing.user_id.as_ref())).ok_or_else(|| Error::not_found("pairing"))
}

fn uri(call: &Call, code: &PairingCode) -> Result<String> {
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
