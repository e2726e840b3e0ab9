//! One transaction: a change with its audit rows, its webhooks and its revocations.

use gatepass_platform::Result;
use gatepass_store::audit::{self, Event};
use gatepass_store::feed::{self, Revoke, TrustLock};
use gatepass_store::tenants::{self, Tenant};
use gatepass_store::webhooks::Topic;
use gatepass_store::webhooks::deliveries::{self, Announcement};
use gatepass_store::{Connection, Executor, ScopedTx, Tx};
use gatepass_tokens::{TenantId, Timestamp};

use super::{App, Call};

pub(crate) struct Change<'c> {
    pub(crate) tx: Tx,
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

    pub(crate) fn tenant<'a>(&'a mut self, tenant_id: &'a TenantId) -> ScopedTx<'a> {
        self.tx.tenant(tenant_id)
    }

    pub(crate) fn audit(&mut self, tenant: &Tenant, event: Event) {
        self.audit.extend(self.call.audit_entry(tenant, event));
    }

    pub(crate) fn announce(&mut self, tenant_id: &TenantId, topic: Topic, data: serde_json::Value) {
        self.announcements.push(Announcement { tenant_id: tenant_id.clone(), topic, data });
    }

    pub(crate) fn revoke(&mut self, revocation: Revoke) {
        self.revocations.push(revocation);
    }

    /// A repeat would move the entry's time on, past a token that this change goes on to mint.
    pub(crate) fn revoke_once(&mut self, revocation: Revoke) {
        if !self.revocations.contains(&revocation) {
            self.revoke(revocation);
        }
    }

    pub(crate) async fn lock_trust(&mut self) -> Result<TrustLock> {
        feed::lock(&mut self.tx).await
    }

    /// Records a change to the keys or CAs, and tells gateways and other replicas to read them again.
    pub(crate) async fn change_trust(&mut self, _: &TrustLock, event: Event) -> Result {
        let system = tenants::get(self.tenant(&TenantId::system())).await?;
        self.audit(&system, event);
        self.trust_changed = true;
        Ok(())
    }

    pub(crate) async fn commit(mut self) -> Result {
        let (app, now) = (self.app(), self.now());
        audit::insert(&mut self.tx, &self.audit).await?;
        let queued = deliveries::enqueue(&mut self.tx, self.announcements, now).await?;
        // Last, because it takes a lock that all such changes share.
        let published = feed::append(&mut self.tx, self.revocations, self.trust_changed, now).await?;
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

impl Executor for Change<'_> {
    fn connection(&mut self) -> Connection<'_> {
        self.tx.connection()
    }
}
