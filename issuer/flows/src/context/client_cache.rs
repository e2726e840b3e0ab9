//! What makes a repeated client sign-in cheap, without ever trusting an old row.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use gatepass_platform::secrets::equal;
use gatepass_platform::{Fault, Result};
use gatepass_store::clients::{self, Client};
use gatepass_store::fence;
use gatepass_store::tenants::Tenant;
use gatepass_tokens::{ClientId, TenantId};
use moka::sync::Cache;
use tokio::sync::Mutex;

use super::App;

const MAX_REMEMBERED: u64 = 10_000;
const STRIPES: usize = 64;
const LONGEST_TURN: Duration = Duration::from_secs(1);

pub(crate) struct ClientCache {
    /// From a stored bcrypt hash to a keyed digest of the secret that it was verified against.
    /// A regenerated secret has another hash, so nothing here speaks for it.
    verified: Cache<String, String>,
    /// The latest read of a client, by a hash of its ID. Holding the lock is making the next.
    reads: [Mutex<Option<Read>>; STRIPES],
    /// The same for the reads that wait for a change in progress.
    fenced_reads: [Mutex<Option<Read>>; STRIPES],
    /// Held during bcrypt, by a hash of the stored hash.
    verifying: [Mutex<()>; STRIPES],
    hasher: RandomState,
}

struct Read {
    started: Instant,
    client: Client,
    tenant: Tenant,
}

impl Default for ClientCache {
    fn default() -> Self {
        Self {
            verified: Cache::new(MAX_REMEMBERED),
            reads: std::array::from_fn(|_| Mutex::default()),
            fenced_reads: std::array::from_fn(|_| Mutex::default()),
            verifying: std::array::from_fn(|_| Mutex::default()),
            hasher: RandomState::new(),
        }
    }
}

impl ClientCache {
    /// Whether the secret is right, if bcrypt has shown before which one is.
    pub(crate) fn recall(&self, app: &App, hash: &str, secret: &str) -> Option<bool> {
        self.verified.get(hash).map(|known| equal(known, digest(app, hash, secret)))
    }

    /// Runs bcrypt, and remembers a secret that is right. A fleet that signs in at once shares one run.
    pub(crate) async fn verify(&self, app: &App, hash: &str, secret: &str) -> Result<bool> {
        let stripe = &self.verifying[self.hasher.hash_one(hash) as usize % STRIPES];
        // After a short wait the request takes its chance in bcrypt's own queue, which is bounded.
        let _turn = tokio::time::timeout(LONGEST_TURN, stripe.lock()).await;
        if let Some(known) = self.recall(app, hash, secret) {
            return Ok(known);
        }
        let right = app.hasher.verify_secret(secret, hash).await?;
        if right {
            self.verified.insert(hash.to_owned(), digest(app, hash, secret));
        }
        Ok(right)
    }
}

fn digest(app: &App, hash: &str, secret: &str) -> String {
    app.vault.hash(&["client secret", hash, secret])
}

impl App {
    /// A client and its tenant as they are now.
    ///
    /// Requests that arrive together share one query, but never one that started before they arrived. So a change that
    /// has been acknowledged, on any replica, is seen.
    pub(crate) async fn client_with_tenant(&self, id: &ClientId) -> Result<Option<(Client, Tenant)>> {
        self.shared_read(&self.clients.reads, id, clients::with_tenant(&self.db, id)).await
    }

    /// Waits for any change to the client that is in progress, and fails if it or its tenant differs from these.
    ///
    /// The token must be dated before this is called. Then a change that comes later has a revocation that covers it.
    pub(crate) async fn ensure_client_current(&self, client: &Client, tenant: &Tenant) -> Result {
        match self.settled_client(&client.tenant_id, &client.client_id).await? {
            Some(stored) if (&stored.0, &stored.1) == (client, tenant) => Ok(()),
            _ => Err(Fault::SettingsReplaced),
        }
    }

    /// A client and its tenant, once any change to the client that is in progress has ended.
    pub(crate) async fn settled_client(&self, tenant_id: &TenantId, id: &ClientId) -> Result<Option<(Client, Tenant)>> {
        let fenced = async {
            let mut tx = self.db.begin().await?;
            fence::lock_shared(tx.tenant(tenant_id), id.as_str()).await?;
            let stored = clients::with_tenant(&mut tx, id).await?;
            tx.commit().await.map(|()| stored)
        };
        self.shared_read(&self.clients.fenced_reads, id, fenced).await
    }

    /// The outcome of `query`, or of another request's that started after this call did.
    async fn shared_read(
        &self,
        reads: &[Mutex<Option<Read>>; STRIPES],
        id: &ClientId,
        query: impl Future<Output = Result<Option<(Client, Tenant)>>>,
    ) -> Result<Option<(Client, Tenant)>> {
        let arrived = Instant::now();
        let mut latest = reads[self.clients.hasher.hash_one(id) as usize % STRIPES].lock().await;
        if !latest.as_ref().is_some_and(|read| read.started > arrived && read.client.client_id == *id) {
            let started = Instant::now();
            *latest = query.await?.map(|(client, tenant)| Read { started, client, tenant });
        }
        Ok(latest.as_ref().map(|read| (read.client.clone(), read.tenant.clone())))
    }
}
