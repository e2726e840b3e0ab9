//! The audit log. A row holds IDs and never a secret, an email or a number.

mod search;
mod writer;

use std::net::IpAddr;

use gatepass_platform::Result;
use gatepass_tokens::{ClientId, DeviceId, TenantId, Timestamp, UserId};
pub use search::{Filter, Selection};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;
pub use writer::Writer;

use crate::db::{Bind, Executor, Expiry, Json, Listing, Scope, across_tenants, id, sql, unscoped};
use crate::tenants::Tenant;

const COLUMNS: &str = "audit_id, tenant_id, event, actor, address, user_id, client_id, device_id, details, created_at";
/// The most rows in one statement.
const BATCH: usize = 64;

id!(AuditId, "aud_");

#[must_use]
pub struct Event {
    name: &'static str,
    always: bool,
    /// Whether its subject has shown who they are, and so counts as the actor if there is no other.
    proven: bool,
    user_id: Option<UserId>,
    client_id: Option<ClientId>,
    device_id: Option<DeviceId>,
    details: Map<String, Value>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = AuditEntry)]
pub struct Entry {
    audit_id: AuditId,
    tenant_id: TenantId,
    event: String,
    /// Who acted: the ID of a user, client or device, or `gatepass` for the issuer itself.
    actor: Option<String>,
    address: Option<String>,
    /// Whom it concerns.
    user_id: Option<UserId>,
    client_id: Option<ClientId>,
    device_id: Option<DeviceId>,
    /// Such as `status`, `reason`, `method` and `grant_type`.
    #[schema(value_type = Object)]
    details: Map<String, Value>,
    created_at: Timestamp,
}

impl Event {
    /// Recorded if the tenant has audit on.
    pub fn new(name: &'static str) -> Self {
        Self { name, always: false, proven: true, user_id: None, client_id: None, device_id: None, details: Map::new() }
    }

    /// For changes to audit itself, to administrators, keys and tenants.
    pub fn always(name: &'static str) -> Self {
        Self::new(name).always_if(true)
    }

    pub fn always_if(self, condition: bool) -> Self {
        Self { always: self.always || condition, ..self }
    }

    /// For an attempt that failed, in which nobody has shown who they are.
    pub fn unproven(self) -> Self {
        Self { proven: false, ..self }
    }

    pub fn user(self, id: Option<&UserId>) -> Self {
        Self { user_id: id.cloned(), ..self }
    }

    pub fn client(self, id: Option<&ClientId>) -> Self {
        Self { client_id: id.cloned(), ..self }
    }

    pub fn device(self, id: &DeviceId) -> Self {
        Self { device_id: Some(id.clone()), ..self }
    }

    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.details.insert(name.to_owned(), value.into());
        self
    }

    /// `None` if the tenant does not record it.
    pub fn entry(self, tenant: &Tenant, actor: Option<&str>, address: Option<IpAddr>, now: Timestamp) -> Option<Entry> {
        if !self.always && !tenant.settings.audit_enabled {
            return None;
        }
        let subjects = [self.user_id.as_ref().map(UserId::as_str), self.client_id.as_ref().map(ClientId::as_str)];
        let subject = self.device_id.as_ref().map(DeviceId::as_str).or(subjects.into_iter().flatten().next());
        Some(Entry {
            audit_id: AuditId::generate(),
            tenant_id: tenant.tenant_id.clone(),
            event: self.name.to_owned(),
            actor: actor.or(subject.filter(|_| self.proven)).map(str::to_owned),
            address: address.map(|address| address.to_string()),
            user_id: self.user_id,
            client_id: self.client_id,
            device_id: self.device_id,
            details: self.details,
            created_at: now,
        })
    }
}

impl Listing for Entry {
    const ID: &'static str = "audit_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.audit_id.as_str())
    }
}

pub async fn insert(mut on: impl Executor, entries: &[Entry]) -> Result {
    for batch in entries.chunks(BATCH) {
        insert_batch(&mut on, batch).await?;
    }
    Ok(())
}

/// Deletes one batch of the rows from before a time, and returns whether there may be more.
pub async fn delete_some(scope: impl Scope, before: Timestamp) -> Result<bool> {
    let query = sql!(
        "DELETE FROM audit WHERE (tenant_id, created_at, audit_id) IN
         (SELECT tenant_id, created_at, audit_id FROM audit WHERE tenant_id = $1 AND created_at < $2 LIMIT $3)",
        before,
        Expiry::BATCH,
    );
    Ok(query.run(scope).await? >= u64::from(Expiry::BATCH))
}

/// Clears the address from each row that is about a user, by them, or about a scanner of theirs. `scope` is their home.
pub async fn erase_addresses(mut scope: impl Scope, id: &UserId) -> Result {
    // Every index starts with the tenant, so naming them all spares a scan of the whole log.
    for column in ["user_id", "actor"] {
        let mut query = unscoped!(
            "a guest's rows and a platform administrator's are in other tenants, whatever the mappings are now",
            "UPDATE audit SET address = NULL WHERE tenant_id IN (SELECT tenant_id FROM tenants) AND ",
        );
        query.push(column, []);
        query.push(" = ?", [id.value()]);
        query.run(across_tenants(&mut scope)).await?;
    }
    let of_scanners = sql!(
        "UPDATE audit SET address = NULL WHERE tenant_id = $1
         AND device_id IN (SELECT device_id FROM devices WHERE tenant_id = $1 AND user_id = $2)",
        id,
    );
    of_scanners.execute(scope).await
}

async fn insert_batch(on: impl Executor, entries: &[Entry]) -> Result {
    let mut query = unscoped!("one commit carries the rows of many tenants", "INSERT INTO audit ({COLUMNS}) VALUES ");
    for (position, entry) in entries.iter().enumerate() {
        query.push(if position > 0 { ", " } else { "" }, []);
        let values = [
            entry.audit_id.value(),
            entry.tenant_id.value(),
            entry.event.value(),
            entry.actor.value(),
            entry.address.value(),
            entry.user_id.value(),
            entry.client_id.value(),
            entry.device_id.value(),
            Json(&entry.details).value(),
            entry.created_at.value(),
        ];
        query.push("(?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values);
    }
    query.execute(on).await
}
