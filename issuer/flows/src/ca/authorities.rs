//! Making CAs: the first at the start, and an intermediate whenever the last grows old.

use std::sync::Arc;
use std::time::Duration;

use gatepass_certs::{Authority, Certificate};
use gatepass_platform::Result;
use gatepass_platform::secrets::new_id;
use gatepass_store::audit::Event;
use gatepass_store::ca::{self, StoredAuthority};
use gatepass_store::feed::TrustLock;
use gatepass_store::vault;
use gatepass_tokens::Timestamp;

use crate::context::{App, Call, Change};

const YEAR: u64 = 365 * 24 * 3600;
const ROOT_LIFE: Duration = Duration::from_secs(20 * YEAR);
const INTERMEDIATE_LIFE: Duration = Duration::from_secs(3 * YEAR);
/// An intermediate gets a successor while it can still sign a certificate of the longest life.
const RENEW_WITH_LEFT: Duration = Duration::from_secs(YEAR + 30 * 24 * 3600);

/// An intermediate with its root, not stored yet. Sealing their keys takes too long for a transaction.
pub(super) struct Addition {
    root: (Certificate, Option<String>),
    pub(super) intermediate: (Certificate, Option<String>),
}

impl Addition {
    async fn new(app: &App, root: &Certificate, root_key: Option<String>, intermediate: &Authority) -> Result<Self> {
        let sealed = app.vault.seal_key(intermediate.key_pem().into()).await?;
        Ok(Self { root: (root.clone(), root_key), intermediate: (intermediate.certificate().clone(), Some(sealed)) })
    }

    async fn under_new_root(call: &Call) -> Result<Self> {
        let root = Authority::root(&name(call, "root"), call.now, ROOT_LIFE)?;
        let intermediate = root.intermediate(&name(call, "intermediate"), call.now, INTERMEDIATE_LIFE)?;
        let sealed = call.app.vault.seal_key(root.key_pem().into()).await?;
        Self::new(&call.app, root.certificate(), Some(sealed), &intermediate).await
    }

    pub(super) async fn under(call: &Call, root: &StoredAuthority) -> Result<Self> {
        let root = call.app.unseal_authority(root).await?;
        if root.certificate().not_after() < call.now + INTERMEDIATE_LIFE {
            return Self::under_new_root(call).await;
        }
        let intermediate = root.intermediate(&name(call, "intermediate"), call.now, INTERMEDIATE_LIFE)?;
        Self::new(&call.app, root.certificate(), None, &intermediate).await
    }

    pub(super) async fn insert(&self, change: &mut Change<'_>, lock: &TrustLock, signs_from: Timestamp) -> Result {
        vault::ensure_current(&mut change.tx, &change.call.app.vault).await?;
        for ((certificate, key), root) in [(&self.root, None), (&self.intermediate, Some(self.root.0.fingerprint()))] {
            let row = StoredAuthority {
                fingerprint: certificate.fingerprint(),
                root,
                certificate: certificate.pem(),
                private_key: key.clone(),
                signs_from,
                expires_at: certificate.not_after(),
                created_at: change.now(),
            };
            ca::insert(&mut change.tx, lock, &row).await?;
        }
        let event = Event::always("ca.created").with("fingerprint", self.intermediate.0.fingerprint());
        change.change_trust(lock, event.with("signs_from", signs_from.to_string())).await
    }

    /// Adds it, unless another replica has added one since `seen` was read.
    async fn publish(&self, call: &Call, seen: &[StoredAuthority]) -> Result {
        let mut change = call.begin().await?;
        let lock = change.lock_trust().await?;
        if ca::all(&mut change).await?.len() == seen.len() {
            let wait = if seen.is_empty() { Duration::ZERO } else { call.app.settings.devices.ca_overlap.0 };
            self.insert(&mut change, &lock, call.now + wait).await?;
        }
        change.commit().await
    }
}

/// Adds the operator's intermediate if it is new. With none, makes a root and an intermediate in an empty database.
pub(crate) async fn ensure(app: &Arc<App>) -> anyhow::Result<()> {
    let (call, seen) = (Call::internal(app), ca::all(&app.db).await?);
    match app.settings.devices.supplied()? {
        Some((_, supplied)) if seen.iter().any(|row| row.fingerprint == supplied.certificate().fingerprint()) => {}
        Some((root, supplied)) => Addition::new(app, &root, None, &supplied).await?.publish(&call, &seen).await?,
        None if seen.is_empty() => Addition::under_new_root(&call).await?.publish(&call, &seen).await?,
        None => renew(app).await?,
    }
    app.cas.reload(app).await?;
    Ok(())
}

/// Makes the next intermediate when it is due, if the root's key is here.
pub(crate) async fn renew(app: &Arc<App>) -> Result {
    let (call, seen) = (Call::internal(app), ca::all(&app.db).await?);
    let Some(newest) = newest(&seen).filter(|newest| newest.expires_at < call.now + RENEW_WITH_LEFT) else {
        return Ok(());
    };
    if let Some(root) = online_root(&seen) {
        Addition::under(&call, root).await?.publish(&call, &seen).await?;
        app.cas.reload(app).await?;
    } else if newest.expires_at < call.now + Duration::from_secs(45 * 24 * 3600) && call.now.seconds() % 3600 < 60 {
        tracing::warn!("the supplied intermediate expires at {}; supply the next in [devices]", newest.expires_at);
    }
    Ok(())
}

/// The root of the newest intermediate, if its key is here.
pub(super) fn online_root(stored: &[StoredAuthority]) -> Option<&StoredAuthority> {
    let root = newest(stored)?.root.as_ref()?;
    stored.iter().find(|row| row.fingerprint == *root && row.private_key.is_some())
}

fn newest(stored: &[StoredAuthority]) -> Option<&StoredAuthority> {
    stored.iter().rfind(|row| row.root.is_some())
}

/// No two CAs share a name, since some verifiers pick a certificate's issuer by name alone.
fn name(call: &Call, kind: &str) -> String {
    let id = new_id("");
    format!("Gatepass device {kind} {:.10} {}", call.now.to_string(), &id[24..])
}
