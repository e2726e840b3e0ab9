//! Devices: POS terminals, gates, kiosks and personal scanners.

pub(crate) mod binding;
mod code;
mod enrol;
mod est;
mod fleet;
mod manager;
mod own;
mod pairings;
mod requests;

pub(crate) use code::{PairingCode, guesses};
use gatepass_tokens::feed::Subject;
use gatepass_tokens::{DeviceId, DeviceType, TenantId, Timestamp, UserId};
pub(crate) use own::token;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use crate::audit::Event;
use crate::change::Change;
use crate::db::{Listing, On, Searched, Words, sql, text_enum};
use crate::error::Result;
use crate::feed::Revoke;
use crate::http::Routes;
use crate::tenants::Tenant;
use crate::webhooks::Topic;

/// What administrators and owners call.
pub(crate) fn routes() -> Routes {
    fleet::routes().merge(pairings::routes()).merge(requests::claim_route())
}

/// What devices call. Both listeners serve these.
pub(crate) fn device_routes() -> Routes {
    enrol::routes().merge(requests::routes()).merge(own::routes()).merge(est::routes())
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
struct Device {
    device_id: DeviceId,
    tenant_id: TenantId,
    device_type: DeviceType,
    name: Option<String>,
    site: Option<String>,
    /// A scanner's owner.
    user_id: Option<UserId>,
    status: DeviceStatus,
    pairing_id: Option<String>,
    /// When its newest certificate expires.
    expires_at: Timestamp,
    /// When it last spoke to the issuer, to the minute. Requests through a gateway do not count.
    last_contact_at: Timestamp,
    created_at: Timestamp,
    #[serde(skip_serializing)]
    #[schema(ignore)]
    proven_key: String,
    #[serde(skip_serializing)]
    #[schema(ignore)]
    proven_since: Timestamp,
    #[serde(skip_serializing)]
    #[schema(ignore)]
    token_floor: Timestamp,
}

text_enum!(DeviceStatus { Active = "active", Suspended = "suspended", Revoked = "revoked", });

impl Device {
    /// Lets a search find a locked device as it is now.
    async fn note_words(&self, change: &mut Change<'_>) -> Result {
        let words = Words::of([Some(self.device_id.as_str()), self.name.as_deref(), self.site.as_deref()]);
        Searched::Devices.replace(&self.tenant_id, self.device_id.as_str(), &words, change).await
    }

    async fn find(tenant_id: &TenantId, id: &DeviceId, on: impl Into<On<'_>>) -> Result<Option<Self>> {
        sql!("SELECT * FROM devices WHERE tenant_id = $1 AND device_id = $2", tenant_id, id).optional(on).await
    }

    async fn lock(change: &mut Change<'_>, tenant_id: &TenantId, id: &DeviceId) -> Result<Option<Self>> {
        let query =
            sql!("UPDATE devices SET name = name WHERE tenant_id = $1 AND device_id = $2 RETURNING *", tenant_id, id);
        query.optional(change).await
    }

    /// Takes effect on every certificate and token of a locked device. Tokens from before a suspension stay ended.
    async fn set_status(&mut self, change: &mut Change<'_>, tenant: &Tenant, status: DeviceStatus) -> Result {
        if self.status == status {
            return Ok(());
        }
        (self.status, self.token_floor) = (status, self.issue_time(change.app().clock.now()));
        let query = sql!(
            "UPDATE devices SET status = $3, token_floor = $4, status_changed_at = $5 WHERE tenant_id = $1 AND device_id = $2",
            self.tenant_id,
            self.device_id,
            status,
            self.token_floor,
            change.now(),
        );
        query.run(&mut *change).await?;
        let blocked = status != DeviceStatus::Active;
        change.revoke(Revoke::standing(
            &self.tenant_id,
            Subject::Device,
            self.device_id.as_str(),
            self.token_floor,
            blocked,
        ));
        let event = match status {
            DeviceStatus::Active => "device.resumed",
            DeviceStatus::Suspended => "device.suspended",
            DeviceStatus::Revoked => {
                self.announce(change, Topic::DeviceRevoked);
                "device.revoked"
            }
        };
        change.audit(tenant, self.event(event));
        Ok(())
    }

    /// `now`, or just after the device's latest suspension if the clock has not passed that yet.
    fn issue_time(&self, now: Timestamp) -> Timestamp {
        now.max(self.token_floor + std::time::Duration::from_millis(1))
    }

    fn event(&self, name: &'static str) -> Event {
        Event::new(name)
            .device(&self.device_id)
            .user(self.user_id.as_ref())
            .with("device_type", self.device_type.as_str())
    }

    fn announce(&self, change: &mut Change<'_>, topic: Topic) {
        let data = json!({ "device_id": self.device_id, "device_type": self.device_type, "user_id": self.user_id, "pairing_id": self.pairing_id });
        change.announce(&self.tenant_id, topic, data);
    }
}

impl Listing for Device {
    const ID: &'static str = "device_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.device_id.as_str())
    }
}

/// Erases what a deleted user called their scanners.
pub(crate) async fn erase_names(change: &mut Change<'_>, tenant: &Tenant, owner: &UserId) -> Result {
    let query = sql!(
        "UPDATE devices SET name = NULL, site = NULL WHERE tenant_id = $1 AND user_id = $2 RETURNING *",
        tenant.tenant_id,
        owner,
    );
    for scanner in query.all::<Device>(&mut *change).await? {
        scanner.note_words(change).await?;
    }
    Ok(())
}

/// Revokes a locked user's scanners, and drops the codes that would pair more.
pub(crate) async fn revoke_scanners(change: &mut Change<'_>, tenant: &Tenant, owner: &UserId) -> Result {
    let codes = sql!("DELETE FROM pairings WHERE tenant_id = $1 AND user_id = $2", tenant.tenant_id, owner);
    Searched::Pairings.delete(codes, &mut *change).await?;
    let query = sql!(
        "UPDATE devices SET name = name WHERE tenant_id = $1 AND user_id = $2 AND status <> 'revoked' RETURNING *",
        tenant.tenant_id,
        owner,
    );
    for mut scanner in query.all::<Device>(&mut *change).await? {
        scanner.set_status(change, tenant, DeviceStatus::Revoked).await?;
    }
    Ok(())
}
