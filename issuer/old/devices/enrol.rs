//! Giving a device its certificate, for a code or at a renewal.

use std::time::Duration;

use axum::Json;
use axum::http::StatusCode;
use gatepass_certs::{Certificate, DeviceIdentity, RequestedKey};
use gatepass_tokens::{DeviceId, DeviceType, TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::code::{PairingCode, guesses};
use super::manager::Description;
use super::pairings::Pairing;
use super::{Device, DeviceStatus};
use crate::change::Change;
use crate::db::{On, sql};
use crate::error::{Error, Result};
use crate::http::{Call, Input, Routes};
use crate::secrets::new_id;
use crate::tenants::{self, Tenant};
use crate::users::{self, User};
use crate::webhooks::Topic;

pub(super) const MAX_CSR_BYTES: usize = 16 * 1024;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(pair))
}

#[derive(Deserialize, ToSchema)]
struct PairRequest {
    code: String,
    /// PKCS#10, as PEM or as base64 DER. Only its public key is taken.
    csr: String,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Enrolment {
    device_id: DeviceId,
    tenant_id: TenantId,
    device_type: DeviceType,
    /// The PEM chain, leaf first.
    pub(super) certificate: String,
    /// The roots, as PEM. They verify the mTLS listener.
    ca: String,
    expires_at: Timestamp,
    /// Two thirds through the certificate's life.
    renew_after: Timestamp,
    /// For a device that cannot trust its own clock.
    server_time: Timestamp,
    /// Where to renew and to get tokens.
    mtls_url: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct Issued {
    chain: String,
    expires_at: Timestamp,
    created_at: Timestamp,
}

/// Pair a device
///
/// The same code with the same key gives the same device again, so a request whose reply was lost can be repeated.
#[utoipa::path(post, path = "/v1/devices/pair", tag = "On the device", security(()), request_body = PairRequest, responses((status = 201, description = "Paired", body = Enrolment)))]
async fn pair(call: Call, Input(request): Input<PairRequest>) -> Result<(StatusCode, Json<Enrolment>)> {
    Ok((StatusCode::CREATED, Json(redeem(&call, &PairingCode::field(&request.code)?, &key_of(&request.csr)?).await?)))
}

pub(super) fn key_of(csr: &str) -> Result<RequestedKey> {
    if csr.len() > MAX_CSR_BYTES {
        return Err(Error::invalid("csr", "is longer than 16 KiB"));
    }
    RequestedKey::from_csr(csr).map_err(|why| Error::invalid("csr", why))
}

pub(super) async fn redeem(call: &Call, code: &PairingCode, key: &RequestedKey) -> Result<Enrolment> {
    guesses(call).check().await?;
    // The code is what names the tenant, so this query has no other scope.
    let Some(found) =
        sql!("SELECT * FROM pairings WHERE code_hash = $1", code.hash(call)).optional::<Pairing>(&call.app.db).await?
    else {
        guesses(call).hit().await?;
        return Err(unusable("wrong"));
    };
    let tenant = tenants::get(&found.tenant_id, &call.app.db).await?;
    tenant.ensure_active()?;

    let mut change = call.begin().await?;
    if let Some(owner) = &found.user_id {
        let owner = users::lock(&mut change, &tenant, owner).await?.filter(User::is_active);
        owner.ok_or_else(|| Error::forbidden("the scanner's owner is not active"))?;
    }
    let lock = sql!(
        "UPDATE pairings SET uses = uses WHERE tenant_id = $1 AND pairing_id = $2 RETURNING *",
        found.tenant_id,
        found.pairing_id
    );
    let pairing: Pairing = lock.optional(&mut change).await?.ok_or_else(|| unusable("cancelled"))?;
    let earlier = sql!(
        "SELECT * FROM devices WHERE tenant_id = $1 AND pairing_id = $2 AND paired_key = $3",
        pairing.tenant_id,
        pairing.pairing_id,
        key.fingerprint(),
    );
    if let Some(device) = earlier.optional::<Device>(&mut change).await? {
        return device.enrolled_before(call, key, &mut change).await;
    }
    match pairing.status(call.now) {
        "open" => {}
        "used" => return Err(unusable("used up")),
        other => return Err(unusable(other)),
    }
    let count = sql!(
        "UPDATE pairings SET uses = uses + 1 WHERE tenant_id = $1 AND pairing_id = $2",
        pairing.tenant_id,
        pairing.pairing_id
    );
    count.run(&mut change).await?;
    let Pairing { pairing_id, device_type, name, site, user_id, .. } = pairing;
    let (device, issued) =
        admit(&mut change, &tenant, Description { device_type, name, site, user_id }, Some(pairing_id), key).await?;
    change.commit().await?;
    Ok(device.enrolment(call, issued))
}

/// Makes the device and its first certificate.
pub(super) async fn admit(
    change: &mut Change<'_>,
    tenant: &Tenant,
    wanted: Description,
    pairing_id: Option<String>,
    key: &RequestedKey,
) -> Result<(Device, Issued)> {
    let query = sql!(
        "INSERT INTO devices VALUES ($1, $2, $3, $4, $5, $6, 'active', $7, $8, $8, 0, 0, $9, $9, $9, $9, '') RETURNING *",
        new_id("dev_"),
        tenant.tenant_id,
        wanted.device_type,
        wanted.name,
        wanted.site,
        wanted.user_id,
        pairing_id,
        key.fingerprint(),
        change.now(),
    );
    let mut device: Device = query.one(&mut *change).await?;
    device.note_words(change).await?;
    let issued = device.certify(change, tenant, key).await?;
    change.audit(tenant, device.event("device.paired").with("pairing_id", pairing_id));
    device.announce(change, Topic::DevicePaired);
    Ok((device, issued))
}

impl Device {
    /// Signs and stores a certificate for a locked device.
    pub(super) async fn certify(
        &mut self,
        change: &mut Change<'_>,
        tenant: &Tenant,
        key: &RequestedKey,
    ) -> Result<Issued> {
        let (cas, now) = (&change.app().cas, change.now());
        let current = cas.current();
        let authority = &current.signer(now)?.authority;
        let Self { tenant_id, device_type, device_id, user_id: owner, .. } = self.clone();
        let life = Duration::from_secs(tenant.settings.certificate_ttl.of(device_type).into());
        let leaf: Certificate = authority.issue_device(
            key,
            &DeviceIdentity { tenant_id, device_type, device_id, owner },
            &cas.trust_domain,
            now,
            life,
        )?;
        let issued = Issued {
            chain: leaf.pem() + &authority.certificate().pem(),
            expires_at: leaf.not_after(),
            created_at: now,
        };

        let store = sql!(
            "INSERT INTO certificates VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
            leaf.serial(),
            self.tenant_id,
            self.device_id,
            authority.certificate().fingerprint(),
            key.fingerprint(),
            issued.chain,
            issued.expires_at,
            now,
        );
        store.run(&mut *change).await?;
        (self.expires_at, self.last_contact_at) = (issued.expires_at, now);
        let save = sql!(
            "UPDATE devices SET expires_at = $3, last_contact_at = $4 WHERE tenant_id = $1 AND device_id = $2",
            self.tenant_id,
            self.device_id,
            self.expires_at,
            now,
        );
        save.run(change).await.map(|_| issued)
    }

    /// The certificate that this key was given at pairing. It is public, and of no use without the key.
    pub(super) async fn enrolled_before(
        &self,
        call: &Call,
        key: &RequestedKey,
        on: impl Into<On<'_>>,
    ) -> Result<Enrolment> {
        if self.status != DeviceStatus::Active {
            return Err(Error::forbidden(format!("this key's device is {}", self.status.as_str())));
        }
        let query = sql!(
            "SELECT * FROM certificates WHERE tenant_id = $1 AND device_id = $2 AND key_fingerprint = $3 ORDER BY created_at DESC LIMIT 1",
            self.tenant_id,
            self.device_id,
            key.fingerprint(),
        );
        Ok(self.enrolment(call, query.optional(on).await?.ok_or_else(|| unusable("used up"))?))
    }

    pub(super) fn enrolment(&self, call: &Call, issued: Issued) -> Enrolment {
        Enrolment {
            device_id: self.device_id.clone(),
            tenant_id: self.tenant_id.clone(),
            device_type: self.device_type,
            ca: call.app.cas.current().published.roots.concat(),
            expires_at: issued.expires_at,
            renew_after: issued.created_at + issued.expires_at.since(issued.created_at) * 2 / 3,
            server_time: call.now,
            mtls_url: call.app.mtls_url().map(str::to_owned),
            certificate: issued.chain,
        }
    }
}

pub(super) fn unusable(why: &str) -> Error {
    Error::invalid_grant(format!("code: the pairing code is {why}"))
}
