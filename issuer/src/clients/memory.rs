//! What makes a repeated client sign-in cheap, without ever trusting an old row.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use gatepass_tokens::{ClientId, Timestamp};
use moka::sync::Cache;
use serde::Deserialize;
use tokio::sync::Mutex;

use super::Client;
use crate::app::App;
use crate::db::{On, sql};
use crate::error::Result;
use crate::oauth::fence;
use crate::secrets::equal;
use crate::tenants::{Tenant, TenantSettings};

const MAX_REMEMBERED: u64 = 10_000;
const STRIPES: usize = 64;
const LONGEST_TURN: Duration = Duration::from_secs(1);

pub(crate) struct Memory {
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

impl Default for Memory {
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

impl Memory {
    /// Whether the secret is right, if bcrypt has shown before which one is.
    pub(super) fn recall(&self, app: &App, hash: &str, secret: &str) -> Option<bool> {
        self.verified.get(hash).map(|known| equal(known, digest(app, hash, secret)))
    }

    /// Runs bcrypt, and remembers a secret that is right. A fleet that signs in at once shares one run.
    pub(super) async fn verify(&self, app: &App, hash: &str, secret: &str) -> Result<bool> {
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

/// A client and its tenant as they are now.
///
/// Requests that arrive together share one query, but never one that started before they arrived. So a change that
/// has been acknowledged, on any replica, is seen.
pub(crate) async fn with_tenant(app: &App, id: &ClientId) -> Result<Option<(Client, Tenant)>> {
    shared(app, &app.clients.reads, id, read(id, (&app.db).into())).await
}

/// Waits for any change to the client that is in progress, and fails if it or its tenant has changed since it was read.
///
/// The token must be dated before this is called. Then a change that comes later has a revocation that covers it.
pub(crate) async fn ensure_current(app: &App, client: &Client, tenant: &Tenant) -> Result {
    let id = &client.client_id;
    let fenced = async {
        let mut tx = app.db.begin().await?;
        fence::lock_shared(&app.db, id.as_str(), &mut tx).await?;
        let stored = read(id, (&mut tx).into()).await?;
        tx.commit().await.map(|()| stored)
    };
    match shared(app, &app.clients.fenced_reads, id, fenced).await? {
        Some(stored) if (&stored.0, &stored.1) == (client, tenant) => Ok(()),
        _ => Err(fence::replaced()),
    }
}

/// The outcome of `query`, or of another request's that started after this call did.
async fn shared(
    app: &App,
    reads: &[Mutex<Option<Read>>; STRIPES],
    id: &ClientId,
    query: impl Future<Output = Result<Option<(Client, Tenant)>>>,
) -> Result<Option<(Client, Tenant)>> {
    let arrived = Instant::now();
    let mut latest = reads[app.clients.hasher.hash_one(id) as usize % STRIPES].lock().await;
    if !latest.as_ref().is_some_and(|read| read.started > arrived && read.client.client_id == *id) {
        let started = Instant::now();
        *latest = query.await?.map(|(client, tenant)| Read { started, client, tenant });
    }
    Ok(latest.as_ref().map(|read| (read.client.clone(), read.tenant.clone())))
}

/// The ID is what names the tenant, so this query has no other scope.
async fn read(id: &ClientId, on: On<'_>) -> Result<Option<(Client, Tenant)>> {
    #[derive(Deserialize)]
    struct Extra {
        tenant_settings: TenantSettings,
        tenant_token_floor: Timestamp,
        tenant_created_at: Timestamp,
    }

    let query = sql!(
        "SELECT clients.*, tenants.settings AS tenant_settings, tenants.token_floor AS tenant_token_floor,
         tenants.created_at AS tenant_created_at
         FROM clients JOIN tenants USING (tenant_id) WHERE client_id = $1",
        id,
    );
    Ok(query.optional_pair(on).await?.map(|(client, extra): (Client, Extra)| {
        let Extra { tenant_settings: settings, tenant_token_floor: token_floor, tenant_created_at: created_at } = extra;
        let tenant = Tenant { tenant_id: client.tenant_id.clone(), settings, token_floor, created_at };
        (client, tenant)
    }))
}
