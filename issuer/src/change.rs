//! One transaction: a change with its audit rows, its webhooks and its revocations.

use gatepass_tokens::{TenantId, Timestamp};

use crate::app::App;
use crate::audit::{self, Event};
use crate::db::{On, Tx};
use crate::error::Result;
use crate::feed::{self, Revoke};
use crate::http::Call;
use crate::tenants::Tenant;
use crate::webhooks::{self, Announcement, Topic};

pub(crate) struct Change<'c> {
    tx: Tx,
    pub(crate) call: &'c Call,
    audit: Vec<audit::Entry>,
    announcements: Vec<Announcement>,
    revocations: Vec<Revoke>,
    trust_changed: bool,
}

impl Call {
    pub(crate) async fn begin(&self) -> Result<Change<'_>> {
        let tx = self.app.db.begin().await?;
        Ok(Change { tx, call: self, audit: vec![], announcements: vec![], revocations: vec![], trust_changed: false })
    }
}

impl<'c> Change<'c> {
    pub(crate) fn app(&self) -> &'c App {
        &self.call.app
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.call.now
    }

    pub(crate) fn audit(&mut self, tenant: &Tenant, event: Event) {
        self.audit.extend(event.entry(tenant, self.call));
    }

    pub(crate) fn announce(&mut self, tenant_id: &TenantId, topic: Topic, data: serde_json::Value) {
        self.announcements.push(Announcement { tenant_id: tenant_id.clone(), topic, data });
    }

    pub(crate) fn revoke(&mut self, revocation: Revoke) {
        self.revocations.push(revocation);
    }

    /// Records a change to the keys or CAs, and tells gateways and other replicas to read them again.
    pub(crate) async fn change_trust(&mut self, event: Event) -> Result {
        let system = crate::tenants::get(&TenantId::system(), &mut self.tx).await?;
        self.audit(&system, event);
        self.trust_changed = true;
        Ok(())
    }

    pub(crate) async fn commit(mut self) -> Result {
        let (app, now) = (self.app(), self.now());
        audit::insert(&self.audit, &mut self.tx).await?;
        let queued = webhooks::enqueue(self.announcements, now, &mut self.tx).await?;
        // Last, because it takes a lock that all such changes share.
        let published = feed::append(self.revocations, self.trust_changed, now, &mut self.tx).await?;
        self.tx.commit().await?;
        if published {
            app.feed.wake();
        }
        if queued {
            app.deliveries_due.notify_one();
        }
        Ok(())
    }
}

impl<'a> From<&'a mut Change<'_>> for On<'a> {
    fn from(change: &'a mut Change<'_>) -> Self {
        Self::Tx(&mut change.tx)
    }
}
