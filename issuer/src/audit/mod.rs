//! The audit log. A row holds IDs and never a secret, an email or a number.

mod routes;
mod search;
mod writer;

use gatepass_tokens::{ClientId, DeviceId, TenantId, Timestamp, UserId};
pub(crate) use routes::routes;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;
pub(crate) use writer::Writer;

use crate::change::Change;
use crate::db::{Bind, Json, Listing, Query, Tx, sql};
use crate::error::Result;
use crate::http::Call;
use crate::secrets::new_id;
use crate::tenants::Tenant;

/// The most rows in one statement.
const BATCH: usize = 64;

#[must_use]
pub(crate) struct Event {
    name: &'static str,
    always: bool,
    user_id: Option<UserId>,
    client_id: Option<ClientId>,
    device_id: Option<DeviceId>,
    details: Map<String, Value>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = AuditEntry)]
pub(crate) struct Entry {
    audit_id: String,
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
    pub(crate) fn new(name: &'static str) -> Self {
        Self { name, always: false, user_id: None, client_id: None, device_id: None, details: Map::new() }
    }

    /// For changes to audit itself, to administrators, keys and tenants.
    pub(crate) fn always(name: &'static str) -> Self {
        Self::new(name).always_if(true)
    }

    pub(crate) fn always_if(self, condition: bool) -> Self {
        Self { always: self.always || condition, ..self }
    }

    pub(crate) fn user(self, id: Option<&UserId>) -> Self {
        Self { user_id: id.cloned(), ..self }
    }

    pub(crate) fn client(self, id: Option<&ClientId>) -> Self {
        Self { client_id: id.cloned(), ..self }
    }

    pub(crate) fn device(self, id: &DeviceId) -> Self {
        Self { device_id: Some(id.clone()), ..self }
    }

    pub(crate) fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.details.insert(name.to_owned(), value.into());
        self
    }

    pub(crate) fn entry(self, tenant: &Tenant, call: &Call) -> Option<Entry> {
        if !self.always && !tenant.settings.audit_enabled {
            return None;
        }
        // In a sign-in that fails, nobody has shown who they are.
        let proven =
            !self.name.ends_with("_failed") && self.details.get("status").is_none_or(|status| status != "failed");
        let subjects = [self.user_id.as_ref().map(UserId::as_str), self.client_id.as_ref().map(ClientId::as_str)];
        let subject = self.device_id.as_ref().map(DeviceId::as_str).or(subjects.into_iter().flatten().next());
        Some(Entry {
            audit_id: new_id("aud_"),
            tenant_id: tenant.tenant_id.clone(),
            event: self.name.to_owned(),
            actor: call.actor.as_deref().or(subject.filter(|_| proven)).map(str::to_owned),
            address: call.address.map(|address| address.to_string()),
            user_id: self.user_id,
            client_id: self.client_id,
            device_id: self.device_id,
            details: self.details,
            created_at: call.now,
        })
    }
}

impl Listing for Entry {
    const ID: &'static str = "audit_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, &self.audit_id)
    }
}

impl Call {
    /// Records an event that comes with no change. The row is committed by the time that this returns.
    pub(crate) async fn record(&self, tenant: &Tenant, event: Event) -> Result {
        match event.entry(tenant, self) {
            Some(entry) => self.app.audit.write(entry).await,
            None => Ok(()),
        }
    }
}

pub(crate) async fn insert(entries: &[Entry], tx: &mut Tx) -> Result {
    for batch in entries.chunks(BATCH) {
        insertion(batch).run(&mut *tx).await?;
    }
    Ok(())
}

/// Clears the address from each row that is about a user, by them, or about a scanner of theirs.
///
/// A guest's rows and a platform administrator's are in other tenants, whatever the mappings and the tree are now.
pub(crate) async fn erase_addresses(change: &mut Change<'_>, home: &TenantId, id: &UserId) -> Result {
    for query in [
        // Every index starts with the tenant, so naming them all spares a scan of the whole log.
        sql!("UPDATE audit SET address = NULL WHERE tenant_id IN (SELECT tenant_id FROM tenants) AND user_id = $1", id),
        sql!("UPDATE audit SET address = NULL WHERE tenant_id IN (SELECT tenant_id FROM tenants) AND actor = $1", id),
        sql!(
            "UPDATE audit SET address = NULL WHERE tenant_id = $1
             AND device_id IN (SELECT device_id FROM devices WHERE tenant_id = $1 AND user_id = $2)",
            home,
            id,
        ),
    ] {
        query.run(&mut *change).await?;
    }
    Ok(())
}

fn insertion(entries: &[Entry]) -> Query {
    let mut query = sql!("INSERT INTO audit VALUES ");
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
    query
}
