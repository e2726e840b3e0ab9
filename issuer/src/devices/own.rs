//! What a device does with its certificate, on the mTLS listener. All is checked anew on every request.

use std::time::Duration;

use axum::Json;
use axum::http::StatusCode;
use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gatepass_certs::{Certificate, RequestedKey};
use gatepass_tokens::{AccessClaims, Confirmation, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::enrol::{Enrolment, key_of};
use super::{Device, DeviceStatus};
use crate::db::sql;
use crate::error::{Error, Result};
use crate::http::{Call, Input, Routes};
use crate::oauth::{Tokens, Unsigned};
use crate::tenants::{self, Tenant};
use crate::users::{self, User};

/// `last_contact_at` is written no more often than this.
const CONTACT_STEP: Duration = Duration::from_secs(60);

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show)).routes(routes!(renew))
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

/// A device in good standing that has proved its key.
pub(super) struct Proven<'c> {
    tenant: Tenant,
    device: Device,
    certificate: &'c Certificate,
    expired: bool,
}

/// Read this device
///
/// On the mTLS listener, with the device's certificate.
#[utoipa::path(get, path = "/v1/device", tag = "On the device", security(()), responses((status = 200, description = "OK", body = OwnDevice)))]
async fn show(call: Call) -> Result<Json<OwnDevice>> {
    Ok(Json(OwnDevice { device: Proven::of(&call).await?.unexpired()?.device, server_time: call.now }))
}

/// Renew this device's certificate
///
/// On the mTLS listener. The old certificate works until it expires, and can renew for a time after that.
#[utoipa::path(post, path = "/v1/device/renew", tag = "On the device", security(()), request_body = Renewal, responses((status = 200, description = "Renewed", body = Enrolment)))]
async fn renew(call: Call, Input(renewal): Input<Renewal>) -> Result<Json<Enrolment>> {
    renew_with(&call, || key_of(&renewal.csr)).await.map(Json)
}

pub(super) async fn renew_with(call: &Call, key: impl FnOnce() -> Result<RequestedKey>) -> Result<Enrolment> {
    let Proven { tenant, device, expired, .. } = Proven::of(call).await?;
    let key = key()?;
    call.counter("renewals", call.app.settings.limits.renewals_per_device, &[device.device_id.as_str()]).hit().await?;
    let mut change = call.begin().await?;
    let mut device = active(Device::lock(&mut change, &tenant.tenant_id, &device.device_id).await?)?;
    let issued = device.certify(&mut change, &tenant, &key).await?;
    change.audit(
        &tenant,
        device
            .event("device.renewed")
            .with("recovered", expired)
            .with("new_key", key.fingerprint() != device.proven_key),
    );
    change.commit().await?;
    Ok(device.enrolment(call, issued))
}

/// A token that works only together with the certificate (RFC 8705 §3), and ends no later than it.
pub(crate) async fn token(call: &Call, client_id: Option<&str>, scope: Option<&str>) -> Result<Tokens> {
    let Proven { tenant, device, certificate, .. } = Proven::current(call, "invalid_client").await?;
    if client_id.is_some_and(|id| id.trim() != device.device_id.as_str()) {
        return Err(Error::invalid_client("client_id must be the certificate's device, or be left out"));
    }
    if scope.is_some_and(|scope| !scope.trim().is_empty()) {
        return Err(Error::bad_request("invalid_scope", "scope: a device's token has none"));
    }
    let issued_at = tenant.issue_time(device.issue_time(call.now));
    let left = u32::try_from(certificate.not_after().seconds() - issued_at.seconds()).unwrap_or(0);
    let claims = AccessClaims {
        device_id: Some(device.device_id.clone()),
        device_type: Some(device.device_type),
        cnf: Some(Confirmation { certificate_sha256: URL_SAFE_NO_PAD.encode(certificate.sha256()) }),
        ..Tokens::claims(call, &tenant, issued_at, tenant.settings.device_token_ttl.min(left))
    };
    let tokens = Unsigned::new(call, claims, None, None, &call.app.db).await?.sign(call).await?;
    call.record(&tenant, device.event("token_issued").with("grant_type", "client_credentials")).await?;
    Ok(tokens)
}

impl<'c> Proven<'c> {
    /// For the OAuth endpoints, which take no expired certificate and have one `code` for every refusal.
    pub(super) async fn current(call: &'c Call, code: &'static str) -> Result<Self> {
        let proven = Self::of(call).await.and_then(Self::unexpired);
        proven.map_err(|error| match error.status {
            StatusCode::UNAUTHORIZED => refused(code, error.description),
            _ => error,
        })
    }

    async fn of(call: &'c Call) -> Result<Self> {
        let db = &call.app.db;
        let missing =
            || refused("missing_credentials", "this needs a device's certificate, on the issuer's mTLS listener");
        let certificate = call.certificate.as_deref().ok_or_else(missing)?;
        let verified = call.app.cas.current().verifier.verify_ignoring_dates(certificate, call.now);
        let verified = verified.map_err(|why| refused("untrusted_certificate", why.to_string()))?;
        let who = &verified.identity;
        let mut device = active(Device::find(&who.tenant_id, &who.device_id, db).await?)?;
        let tenant = tenants::get(&who.tenant_id, db).await?;
        if !tenant.is_active() {
            return Err(refused("suspended", "the device's tenant is disabled"));
        }
        if let Some(owner) = &device.user_id {
            let owner = users::find(&who.tenant_id, owner, db).await?.filter(User::is_active);
            owner.ok_or_else(|| refused("suspended", "the scanner's owner is suspended"))?;
        }

        let (key, issued) = (certificate.key_fingerprint()?, certificate.not_before());
        let expired = call.now >= verified.validity.until;
        if expired && call.now >= verified.validity.until + Duration::from_secs(tenant.settings.recovery_window.into())
        {
            return Err(refused("expired", "the certificate expired too long ago to renew; pair the device again"));
        }
        // A key that the device has left behind may be on a disk that was thrown away.
        if expired && key != device.proven_key && issued < device.proven_since {
            return Err(refused("expired", "the certificate has expired, and the device has used a newer key since"));
        }
        if issued > device.proven_since || call.now >= device.last_contact_at + CONTACT_STEP {
            let query = sql!(
                "UPDATE devices SET last_contact_at = $3,
                 proven_key = CASE WHEN proven_since < $5 THEN $4 ELSE proven_key END,
                 proven_since = CASE WHEN proven_since < $5 THEN $5 ELSE proven_since END
                 WHERE tenant_id = $1 AND device_id = $2 RETURNING *",
                device.tenant_id,
                device.device_id,
                call.now,
                key,
                issued,
            );
            device = query.one(db).await?;
        }
        Ok(Self { tenant, device, certificate, expired })
    }

    fn unexpired(self) -> Result<Self> {
        if self.expired { Err(refused("expired", "the certificate has expired; renew it")) } else { Ok(self) }
    }
}

fn active(device: Option<Device>) -> Result<Device> {
    match device {
        Some(device) if device.status == DeviceStatus::Active => Ok(device),
        Some(Device { status: DeviceStatus::Suspended, .. }) => Err(refused("suspended", "the device is suspended")),
        Some(_) => Err(refused("revoked", "the device has been revoked")),
        None => Err(refused("untrusted_certificate", "the issuer has no record of this device; pair it again")),
    }
}

fn refused(code: &'static str, description: impl Into<std::borrow::Cow<'static, str>>) -> Error {
    Error::new(StatusCode::UNAUTHORIZED, code, description)
}
