//! The revocation lists, for verifiers other than Gatepass's own gateways.

use std::sync::Arc;
use std::time::Duration;

use gatepass_certs::{Authority, RevokedCertificate};
use gatepass_tokens::Timestamp;

use crate::db::sql;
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
        // A CA serves all tenants, and so does its list.
        let query = sql!(
            "SELECT serial, status_changed_at, status = 'suspended' FROM devices JOIN certificates USING (tenant_id, device_id)
             WHERE status IN ('suspended', 'revoked') AND authority = $1 AND certificates.expires_at > $2",
            fingerprint,
            now,
        );
        let revoked = query.all(&app.db).await?.into_iter().map(|(serial, at, on_hold)| RevokedCertificate {
            serial,
            at,
            on_hold,
        });
        lists.push((fingerprint, intermediate.authority.crl(&revoked.collect::<Vec<_>>(), now, LIFE)?));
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
