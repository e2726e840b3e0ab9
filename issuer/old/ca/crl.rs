//! The revocation lists, for verifiers other than Gatepass's own gateways.

use std::sync::Arc;
use std::time::Duration;

use gatepass_certs::{Authority, RevokedCertificate};
use gatepass_tokens::Timestamp;

use crate::db::{Db, sql};
use crate::error::Result;
use crate::http::Call;

const LIFE: Duration = Duration::from_secs(24 * 3600);
/// The lists are made again after any revocation, and at least this often.
const REUSE: Duration = Duration::from_secs(600);

#[derive(Default)]
pub(super) struct Cache(tokio::sync::Mutex<Held>);

#[derive(Default)]
struct Held {
    lists: Option<(i64, Timestamp, Arc<Lists>)>,
    /// The roots whose keys are here. Unsealing one is slow.
    roots: Vec<Authority>,
}

/// Each CA's fingerprint, with its list as DER.
pub(super) type Lists = Vec<(String, Vec<u8>)>;

/// One for each live intermediate, and an empty one for its root, since verifiers want a list for the whole chain.
pub(super) async fn lists(call: &Call) -> Result<Arc<Lists>> {
    let (app, mut held) = (&call.app, call.app.cas.lists.0.lock().await);
    let (seq,): (i64,) = sql!("SELECT seq FROM feed_head").one(&app.db).await?;
    if let Some((_, _, lists)) =
        held.lists.as_ref().filter(|(made_at_seq, at, _)| *made_at_seq == seq && call.now < *at + REUSE)
    {
        return Ok(lists.clone());
    }

    let (cas, now, mut lists) = (app.cas.reload(app).await?, app.clock.now(), Lists::new());
    for intermediate in cas.live(now) {
        let fingerprint = intermediate.authority.certificate().fingerprint();
        let revoked = stopped(&fingerprint, now, &app.db).await?;
        lists.push((fingerprint, intermediate.authority.crl(&revoked, now, LIFE)?));
    }
    for root in super::stored(&app.db).await?.iter().filter(|row| row.root.is_none() && row.private_key.is_some()) {
        if held.roots.iter().all(|known| known.certificate().fingerprint() != root.fingerprint) {
            held.roots.push(root.authority(app).await?);
        }
    }
    for root in held.roots.iter().filter(|root| cas.live(now).any(|each| each.root == *root.certificate())) {
        lists.push((root.certificate().fingerprint(), root.crl(&[], now, LIFE)?));
    }
    Ok(held.lists.insert((seq, now, Arc::new(lists))).2.clone())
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
         WHERE authority = $1 AND expires_at > $2 GROUP BY serial",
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
