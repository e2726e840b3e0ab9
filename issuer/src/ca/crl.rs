//! The revocation lists, for verifiers other than Gatepass's own gateways.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::digest::{Context, SHA256};
use gatepass_certs::{Authority, RevokedCertificate};
use gatepass_tokens::Timestamp;
use serde::Deserialize;

use super::Intermediate;
use super::download::Download;
use crate::app::App;
use crate::db::{Db, sql};
use crate::error::Result;

const LIFE: Duration = Duration::from_secs(24 * 3600);
/// Lists that have not changed are signed again this often, so that each download is good for nearly all of [`LIFE`].
const REUSE: Duration = Duration::from_secs(600);
/// How many replaced editions are kept for the downloads that began on them.
const MAX_REPLACED: usize = 3;

#[derive(Default)]
pub(super) struct Cache(tokio::sync::Mutex<Held>);

#[derive(Default)]
struct Held {
    /// With the place in the feed up to which it is known to be right.
    current: Option<(Position, Arc<Edition>)>,
    replaced: VecDeque<Arc<Edition>>,
    /// The roots whose keys are here. Unsealing one is slow.
    roots: Vec<Authority>,
}

#[derive(Deserialize)]
struct Position {
    epoch: String,
    seq: i64,
    trust_version: i64,
}

/// A list for each live intermediate, and an empty one for its root, since verifiers want a list for the whole chain.
pub(super) struct Edition {
    /// Each CA's fingerprint, with its list.
    pub(super) der: Vec<(String, Download)>,
    pub(super) pem: Download,
    signed_at: Timestamp,
    /// Of the CAs and their entries.
    digest: Vec<u8>,
}

type Entries<'a> = Vec<(&'a Intermediate, Vec<RevokedCertificate>)>;

pub(super) async fn current(app: &App) -> Result<Arc<Edition>> {
    let mut held = app.cas.lists.0.lock().await;
    let position: Position = sql!("SELECT * FROM feed_head").one(&app.db).await?;
    let now = app.clock.now();
    let fresh = held.current.as_ref().filter(|(_, edition)| edition.is_fresh(now));
    let edition = match fresh {
        Some((checked, edition)) if !position.may_change_lists_since(checked, &app.db).await? => edition.clone(),
        _ => held.revise(app, now).await?,
    };
    held.current = Some((position, edition.clone()));
    held.replaced.retain(Edition::is_in_use);
    if held.replaced.len() > MAX_REPLACED {
        held.replaced.pop_front();
    }
    Ok(edition)
}

impl Held {
    /// Reads the entries, and signs them unless the current edition has the same.
    async fn revise(&mut self, app: &App, now: Timestamp) -> Result<Arc<Edition>> {
        let cas = app.cas.reload(app).await?;
        let mut entries = Entries::new();
        for intermediate in cas.live(now) {
            let fingerprint = intermediate.authority.certificate().fingerprint();
            entries.push((intermediate, stopped(&fingerprint, now, &app.db).await?));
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
        for root in super::stored(&app.db).await?.iter().filter(|row| row.root.is_none() && row.private_key.is_some()) {
            if self.roots.iter().all(|known| known.certificate().fingerprint() != root.fingerprint) {
                self.roots.push(root.authority(app).await?);
            }
        }
        Ok(())
    }
}

impl Edition {
    fn is_fresh(&self, now: Timestamp) -> bool {
        (self.signed_at..self.signed_at + REUSE).contains(&now)
    }

    fn is_in_use(self: &Arc<Self>) -> bool {
        Arc::strong_count(self) > 1 || self.pem.is_being_read() || self.der.iter().any(|(_, der)| der.is_being_read())
    }
}

impl Position {
    /// Most of the feed is about sessions and tokens, which no list has.
    async fn may_change_lists_since(&self, earlier: &Self, db: &Db) -> Result<bool> {
        if self.epoch != earlier.epoch || self.trust_version != earlier.trust_version || self.seq < earlier.seq {
            return Ok(true);
        }
        let about_devices = sql!(
            "SELECT seq FROM revocations WHERE seq > $1 AND (subject IN ('device', 'tenant') OR (subject = 'user'
             AND EXISTS (SELECT 1 FROM users JOIN devices USING (tenant_id, user_id) WHERE users.user_id = id))) LIMIT 1",
            earlier.seq,
        );
        Ok(self.seq > earlier.seq && about_devices.exists(db).await?)
    }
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

/// All of one CA's certificates that a gateway refuses. A CA serves all tenants, and so does its list.
///
/// A device is on hold while it or its owner is suspended, or its tenant disabled.
async fn stopped(authority: &str, now: Timestamp, db: &Db) -> Result<Vec<RevokedCertificate>> {
    let query = sql!(
        "SELECT serial, MIN(since), MIN(held) FROM (
             SELECT tenant_id, device_id, status_changed_at AS since,
             CASE status WHEN 'revoked' THEN 0 ELSE 1 END AS held
             FROM devices WHERE status IN ('suspended', 'revoked')
             UNION ALL SELECT tenant_id, device_id, at, 1 FROM revocations CROSS JOIN devices
             WHERE subject = 'tenant' AND blocked AND tenant_id = id
             UNION ALL SELECT tenant_id, device_id, at, 1 FROM revocations CROSS JOIN users
             JOIN devices USING (tenant_id, user_id)
             WHERE subject = 'user' AND blocked AND users.user_id = id
         ) AS stopped JOIN certificates USING (tenant_id, device_id)
         WHERE authority = $1 AND expires_at > $2 GROUP BY serial ORDER BY serial",
        authority,
        now,
    );
    Ok(query
        .all(db)
        .await?
        .into_iter()
        .map(|(serial, at, on_hold)| RevokedCertificate { serial, at, on_hold })
        .collect())
}
