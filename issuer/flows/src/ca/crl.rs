//! The revocation lists, for verifiers other than Gatepass's own gateways.

use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::digest::{Context, SHA256};
use gatepass_certs::{Authority, RevokedCertificate};
use gatepass_platform::Result;
use gatepass_store::feed::Head;
use gatepass_store::{Db, ca};
use gatepass_tokens::Timestamp;

use crate::context::App;
use crate::context::authorities::Intermediate;
use crate::context::crl_cache::{CrlCache, Download, Edition};

const LIFE: Duration = Duration::from_secs(24 * 3600);
/// Lists that have not changed are signed again this often, so that each download is good for nearly all of [`LIFE`].
const REUSE: Duration = Duration::from_secs(600);
/// How many replaced editions are kept for the downloads that began on them.
const MAX_REPLACED: usize = 3;

type Entries<'a> = Vec<(&'a Intermediate, Vec<RevokedCertificate>)>;

pub async fn revocation_lists(app: &App) -> Result<Arc<Edition>> {
    let mut held = app.cas.lists.lock().await;
    let position = Head::read(&app.db).await?;
    let now = app.clock.now();
    let fresh = held.current.as_ref().filter(|(_, edition)| edition.is_fresh(now));
    let edition = match fresh {
        Some((checked, edition)) if !lists_may_differ(&app.db, checked, &position).await? => edition.clone(),
        _ => held.revise(app, now).await?,
    };
    held.current = Some((position, edition.clone()));
    held.replaced.retain(Edition::is_in_use);
    if held.replaced.len() > MAX_REPLACED {
        held.replaced.pop_front();
    }
    Ok(edition)
}

impl CrlCache {
    /// Reads the entries, and signs them unless the current edition has the same.
    async fn revise(&mut self, app: &App, now: Timestamp) -> Result<Arc<Edition>> {
        let cas = app.cas.reload(app).await?;
        let mut entries = Entries::new();
        for intermediate in cas.live(now) {
            let fingerprint = intermediate.authority.certificate().fingerprint();
            let stopped = ca::stopped_certificates(&app.db, &fingerprint, now).await?.into_iter();
            entries.push((
                intermediate,
                stopped.map(|(serial, at, on_hold)| RevokedCertificate { serial, at, on_hold }).collect(),
            ));
        }
        let digest = digest(&entries);
        let current = self.current.as_ref().map(|(_, edition)| edition.clone());
        if let Some(same) = current.as_ref().filter(|edition| edition.is_fresh(now) && edition.digest == digest) {
            return Ok(same.clone());
        }

        self.unseal_roots(app).await?;
        let is_used = |root: &&Authority| cas.live(now).any(|each| each.root == *root.certificate());
        let of_roots = self.roots.iter().filter(is_used).map(|root| (root, &[][..]));
        let of_intermediates = entries.iter().map(|(each, revoked)| (&each.authority, &revoked[..]));
        let (mut der, mut pem) = (Vec::new(), String::new());
        for (authority, revoked) in of_intermediates.chain(of_roots) {
            let list = authority.crl(revoked, now, LIFE)?;
            pem += &gatepass_certs::crl_pem(&list);
            der.push((authority.certificate().fingerprint(), Download::new(&list)));
        }
        self.replaced.extend(current);
        Ok(Arc::new(Edition { der, pem: Download::new(pem.as_bytes()), signed_at: now, digest }))
    }

    async fn unseal_roots(&mut self, app: &App) -> Result {
        for root in ca::all(&app.db).await?.iter().filter(|row| row.root.is_none() && row.private_key.is_some()) {
            if self.roots.iter().all(|known| known.certificate().fingerprint() != root.fingerprint) {
                self.roots.push(app.unseal_authority(root).await?);
            }
        }
        Ok(())
    }
}

impl Edition {
    fn is_fresh(&self, now: Timestamp) -> bool {
        (self.signed_at..self.signed_at + REUSE).contains(&now)
    }
}

async fn lists_may_differ(db: &Db, earlier: &Head, now: &Head) -> Result<bool> {
    if now.epoch != earlier.epoch || now.trust_version != earlier.trust_version || now.seq < earlier.seq {
        return Ok(true);
    }
    Ok(now.seq > earlier.seq && ca::devices_changed_since(db, earlier.seq).await?)
}

fn digest(entries: &Entries<'_>) -> Vec<u8> {
    let mut digest = Context::new(&SHA256);
    for (intermediate, revoked) in entries {
        digest.update(intermediate.authority.certificate().fingerprint().as_bytes());
        for RevokedCertificate { serial, at, on_hold } in revoked {
            digest.update(format!(" {serial} {} {on_hold}\n", at.millis()).as_bytes());
        }
    }
    digest.finish().as_ref().to_vec()
}
