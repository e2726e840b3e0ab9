//! Devices: POS terminals, gates, kiosks and personal scanners.

pub mod bindings;
pub mod certificates;
pub mod pairings;
pub mod requests;
#[cfg(test)]
mod tests;

use std::time::Duration;

use gatepass_platform::Result;
use gatepass_tokens::{DeviceId, DeviceType, TenantId, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::audit::Event;
use crate::db::{
    Executor, Expiry, Listing, Locked, Page, Paging, Scope, ScopedTx, Search, Searched, Words, id, sql, text_enum,
    unscoped,
};

const COLUMNS: &str = "tenant_id, device_id, device_type, name, site, user_id, status, pairing_id, expires_at, \
                       last_contact_at, created_at, proven_key, proven_since, token_floor";

pub(crate) const EXPIRING: &[Expiry] = &[
    Expiry::new("certificates", "serial", 1),
    // A token can outlive its certificate by the longest lifetime that there is.
    Expiry::new("bound_certificates", "thumbprint", 366),
    // A device whose reply was lost can still fetch its certificate.
    Expiry::new("pairing_requests", "code_hash", 1),
];

id!(PairingId, "pair_");

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Device {
    pub device_id: DeviceId,
    pub tenant_id: TenantId,
    pub device_type: DeviceType,
    pub name: Option<String>,
    pub site: Option<String>,
    /// A scanner's owner.
    pub user_id: Option<UserId>,
    pub status: DeviceStatus,
    pub pairing_id: Option<PairingId>,
    /// When its newest certificate expires.
    pub expires_at: Timestamp,
    /// When it last spoke to the issuer, to the minute. Requests through a gateway do not count.
    pub last_contact_at: Timestamp,
    pub created_at: Timestamp,
    #[serde(skip_serializing)]
    #[schema(ignore)]
    pub proven_key: String,
    #[serde(skip_serializing)]
    #[schema(ignore)]
    pub proven_since: Timestamp,
    #[serde(skip_serializing)]
    #[schema(ignore)]
    pub token_floor: Timestamp,
}

text_enum!(DeviceStatus { Active = "active", Suspended = "suspended", Revoked = "revoked", });

/// What a device is to be.
pub struct Description {
    pub device_type: DeviceType,
    pub name: Option<String>,
    pub site: Option<String>,
    pub user_id: Option<UserId>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    /// Part of an ID, a name or a site, from the start of a word.
    #[serde(alias = "q")]
    pub search: Option<String>,
    #[serde(alias = "type")]
    pub device_type: Option<DeviceType>,
    pub site: Option<String>,
    #[serde(alias = "state")]
    #[param(inline)]
    pub status: Option<DeviceStatus>,
    pub user_id: Option<UserId>,
    #[param(value_type = Option<String>)]
    pub pairing_id: Option<PairingId>,
    /// Only those whose certificate expires before this time. The list is then ordered by expiry, latest first.
    pub expires_before: Option<Timestamp>,
}

impl Device {
    /// `now`, or just after the device's latest suspension if the clock has not passed that yet.
    pub fn issue_time(&self, now: Timestamp) -> Timestamp {
        now.max(self.token_floor + Duration::from_millis(1))
    }

    pub fn event(&self, name: &'static str) -> Event {
        Event::new(name)
            .device(&self.device_id)
            .user(self.user_id.as_ref())
            .with("device_type", self.device_type.as_str())
    }
}

impl Listing for Device {
    const ID: &'static str = "device_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.device_id.as_str())
    }
}

pub async fn find(scope: impl Scope, id: &DeviceId) -> Result<Option<Device>> {
    sql!("SELECT {COLUMNS} FROM devices WHERE tenant_id = $1 AND device_id = $2", id).optional(scope).await
}

/// The device that a pairing code has made for this key.
pub async fn paired_with(scope: impl Scope, pairing_id: &PairingId, key: &str) -> Result<Option<Device>> {
    let query = sql!(
        "SELECT {COLUMNS} FROM devices WHERE tenant_id = $1 AND pairing_id = $2 AND paired_key = $3",
        pairing_id,
        key
    );
    query.optional(scope).await
}

pub async fn tenant_of(on: impl Executor, id: &DeviceId) -> Result<Option<TenantId>> {
    let query =
        unscoped!("a revocation goes by the ID alone", "SELECT tenant_id FROM devices WHERE device_id = $1", id);
    Ok(query.column(on).await?.pop())
}

/// With `owner`, only that user's scanners. `search` stands for the filter's own.
pub async fn list(
    mut scope: impl Scope,
    owner: Option<&UserId>,
    filter: &Filter,
    search: &Search,
    paging: &Paging,
) -> Result<Page<Device>> {
    let all = sql!("SELECT {COLUMNS}, search FROM devices WHERE tenant_id = $1");
    let query = Searched::Devices
        .matching(&mut scope, all, &search.wanted())
        .await?
        .filter(" AND user_id = ?", owner)
        .filter(" AND user_id = ?", filter.user_id.as_ref())
        .filter(" AND device_type = ?", filter.device_type)
        .filter(" AND site = ?", filter.site.as_deref().map(str::trim))
        .filter(" AND status = ?", filter.status)
        .filter(" AND pairing_id = ?", filter.pairing_id.as_ref())
        .filter(" AND expires_at < ?", filter.expires_before);
    match filter.expires_before {
        Some(_) => {
            query
                .page_by("expires_at", |device: &Device| (device.expires_at, device.device_id.as_str()), paging, scope)
                .await
        }
        None => query.page(paging, scope).await,
    }
}

pub async fn lock(scope: ScopedTx<'_>, id: &DeviceId) -> Result<Option<Locked<Device>>> {
    let query = sql!("UPDATE devices SET name = name WHERE tenant_id = $1 AND device_id = $2 RETURNING {COLUMNS}", id);
    Ok(query.optional(scope).await?.map(Locked::new))
}

/// Those that are not revoked.
pub async fn lock_scanners(scope: ScopedTx<'_>, owner: &UserId) -> Result<Vec<Locked<Device>>> {
    let query = sql!(
        "UPDATE devices SET name = name WHERE tenant_id = $1 AND user_id = $2 AND status <> 'revoked'
         RETURNING {COLUMNS}",
        owner,
    );
    Ok(query.all(scope).await?.into_iter().map(Locked::new).collect())
}

/// A user's scanners that are not revoked, and the open codes that would pair more.
pub async fn count_scanners(scope: impl Scope, owner: &UserId, now: Timestamp) -> Result<usize> {
    let query = sql!(
        "SELECT (SELECT COUNT(*) FROM devices WHERE tenant_id = $1 AND user_id = $2 AND status <> 'revoked')
         + (SELECT COUNT(*) FROM pairings
            WHERE tenant_id = $1 AND user_id = $2 AND uses = 0 AND cancelled_at IS NULL AND expires_at > $3)",
        owner,
        now,
    );
    query.value(scope).await
}

/// `key` is the fingerprint of the key that it pairs with.
pub async fn insert(
    mut scope: ScopedTx<'_>,
    wanted: &Description,
    pairing_id: Option<&PairingId>,
    key: &str,
    now: Timestamp,
) -> Result<Locked<Device>> {
    let query = sql!(
        "INSERT INTO devices ({COLUMNS}, paired_key, status_changed_at, search)
         VALUES ($1, $2, $3, $4, $5, $6, 'active', $7, $9, $9, $9, $8, 0, 0, $8, $9, '') RETURNING {COLUMNS}",
        gatepass_platform::secrets::new_id("dev_"),
        wanted.device_type,
        wanted.name,
        wanted.site,
        wanted.user_id,
        pairing_id,
        key,
        now,
    );
    let device = query.one(&mut scope).await?;
    index(scope, &device).await.map(|()| Locked::new(device))
}

pub async fn save_status(scope: ScopedTx<'_>, device: &Locked<Device>, now: Timestamp) -> Result {
    let query = sql!(
        "UPDATE devices SET status = $3, token_floor = $4, status_changed_at = $5
         WHERE tenant_id = $1 AND device_id = $2",
        device.device_id,
        device.status,
        device.token_floor,
        now,
    );
    query.execute(scope).await
}

pub async fn save_names(mut scope: ScopedTx<'_>, device: &Locked<Device>) -> Result {
    let query = sql!(
        "UPDATE devices SET name = $3, site = $4 WHERE tenant_id = $1 AND device_id = $2",
        device.device_id,
        device.name,
        device.site
    );
    query.run(&mut scope).await?;
    index(scope, device).await
}

pub async fn save_expiry(scope: ScopedTx<'_>, device: &Locked<Device>) -> Result {
    let query = sql!(
        "UPDATE devices SET expires_at = $3, last_contact_at = $4 WHERE tenant_id = $1 AND device_id = $2",
        device.device_id,
        device.expires_at,
        device.last_contact_at,
    );
    query.execute(scope).await
}

/// Notes that the device has shown a certificate for `key`, which was made at `issued`.
pub async fn note_contact(
    scope: impl Scope,
    id: &DeviceId,
    key: &str,
    issued: Timestamp,
    now: Timestamp,
) -> Result<Device> {
    let query = sql!(
        "UPDATE devices SET last_contact_at = $3,
         proven_key = CASE WHEN proven_since < $5 THEN $4 ELSE proven_key END,
         proven_since = CASE WHEN proven_since < $5 THEN $5 ELSE proven_since END
         WHERE tenant_id = $1 AND device_id = $2 RETURNING {COLUMNS}",
        id,
        now,
        key,
        issued,
    );
    query.one(scope).await
}

/// Erases what a deleted user called their scanners.
pub async fn erase_names(mut scope: ScopedTx<'_>, owner: &UserId) -> Result {
    sql!("UPDATE pairings SET name = NULL, site = NULL WHERE tenant_id = $1 AND user_id = $2", owner)
        .run(&mut scope)
        .await?;
    let query = sql!(
        "UPDATE devices SET name = NULL, site = NULL WHERE tenant_id = $1 AND user_id = $2 RETURNING {COLUMNS}",
        owner
    );
    for scanner in query.all::<Device>(&mut scope).await? {
        index(&mut scope, &scanner).await?;
    }
    Ok(())
}

async fn index(scope: impl Scope, device: &Device) -> Result {
    let words = Words::of([Some(device.device_id.as_str()), device.name.as_deref(), device.site.as_deref()]);
    Searched::Devices.replace(scope, device.device_id.as_str(), &words).await
}
