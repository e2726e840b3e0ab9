//! Revocations, and the feed that orders them. Gateways serve every tenant, so none of this is a tenant's own.

mod head;
mod replicas;

use std::collections::HashMap;
use std::time::Duration;

use gatepass_platform::Result;
use gatepass_platform::secrets::new_id;
use gatepass_tokens::feed::{MAX_CLOCK_SKEW, Revocation, Subject};
use gatepass_tokens::{AccessClaims, TenantId, Timestamp};
pub use head::Head;
pub use replicas::{Gateway, GatewayId, ReplicaId, gateways_of_others, report_gateways};

use crate::db::{Bind, Db, Executor, Expiry, Tx, global};
use crate::tenants;

/// A gateway that is away for longer reads a snapshot.
const CURSOR_LIFE: Duration = Duration::from_secs(7 * 24 * 3600);
const PAGE: u32 = 1000;

pub(crate) const EXPIRING: &[Expiry] = &[
    Expiry::new("revocations", "seq", 0),
    Expiry::new("feed_commits", "seq", 0),
    Expiry::new("replicas", "replica_id", 0),
];

/// Shows that changes to keys and CAs are taking turns, across replicas too.
pub struct TrustLock(());

/// A revocation on its way into a transaction.
#[derive(PartialEq)]
pub struct Revoke {
    subject: Subject,
    id: String,
    at: Timestamp,
    blocked: bool,
    lasts: Lasts,
}

#[derive(PartialEq)]
enum Lasts {
    Until(Timestamp),
    /// As long as the longest that a credential of this tenant can live.
    Tenant {
        id: TenantId,
        certificates_too: bool,
    },
}

impl Revoke {
    /// Ends the subject's tokens up to `at`. While `blocked`, later ones and its certificates are refused too.
    pub fn standing(tenant_id: &TenantId, subject: Subject, id: &str, at: Timestamp, blocked: bool) -> Self {
        let certificates_too = blocked && matches!(subject, Subject::Tenant | Subject::User | Subject::Device);
        Self {
            subject,
            id: id.to_owned(),
            at,
            blocked,
            lasts: Lasts::Tenant { id: tenant_id.clone(), certificates_too },
        }
    }

    /// Ends something that never comes back.
    pub fn for_good(tenant_id: &TenantId, subject: Subject, id: &str, now: Timestamp) -> Self {
        Self::standing(tenant_id, subject, id, now, true)
    }

    /// Ends a token or a key whose last moment is known.
    pub fn until(subject: Subject, id: &str, now: Timestamp, end: Timestamp) -> Self {
        Self { subject, id: id.to_owned(), at: now, blocked: true, lasts: Lasts::Until(end) }
    }
}

pub async fn lock(tx: &mut Tx) -> Result<TrustLock> {
    global!("UPDATE feed_head SET seq = seq").run(tx).await.map(|_| TrustLock(()))
}

/// Adds one commit to the feed. Returns whether there was anything to add.
pub async fn append(tx: &mut Tx, revocations: Vec<Revoke>, trust_changed: bool, now: Timestamp) -> Result<bool> {
    if revocations.is_empty() && !trust_changed {
        return Ok(false);
    }
    let (count, tag) = (revocations.len().max(1) as i64, new_id(""));
    // The head that is replaced stays a valid cursor, however long ago it was made.
    let (seq, old_tag): (i64, String) =
        global!("UPDATE feed_head SET seq = seq RETURNING seq, tag").one(&mut *tx).await?;
    global!("INSERT INTO feed_commits (seq, tag, expires_at) VALUES ($1, $2, $3)", seq, old_tag, now + CURSOR_LIFE)
        .run(&mut *tx)
        .await?;
    let advance = global!(
        "UPDATE feed_head SET seq = seq + $1, tag = $2, trust_version = trust_version + $3",
        count,
        tag,
        i64::from(trust_changed),
    );
    advance.run(&mut *tx).await?;

    let mut lives: HashMap<TenantId, (u64, u64)> = HashMap::new();
    for (revocation, seq) in revocations.into_iter().zip(seq + 1..) {
        let end = match revocation.lasts {
            Lasts::Until(end) => end,
            Lasts::Tenant { id, certificates_too } => {
                let (token, certificate) = match lives.get(&id) {
                    Some(known) => *known,
                    None => tenants::longest_lives(tx.tenant(&id)).await?,
                };
                lives.insert(id, (token, certificate));
                now.max(revocation.at)
                    + Duration::from_secs(if certificates_too { token.max(certificate) } else { token })
            }
        };
        // The later entry wins at a gateway, so `at` must grow with every entry for a subject.
        let upsert = global!(
            "INSERT INTO revocations (subject, id, seq, at, blocked, expires_at) VALUES ($1, $2, $3, $4, $5, $6)
             ON CONFLICT (subject, id) DO UPDATE SET
             seq = $3, blocked = $5,
             at = CASE WHEN revocations.at < $4 THEN $4 ELSE revocations.at + 1 END,
             expires_at = CASE WHEN revocations.expires_at < $6 THEN $6 ELSE revocations.expires_at END",
            revocation.subject.as_str(),
            revocation.id,
            seq,
            revocation.at,
            revocation.blocked,
            end + MAX_CLOCK_SKEW,
        );
        upsert.run(&mut *tx).await?;
    }
    Ok(true)
}

/// Whether a gateway that is current would refuse the token.
pub async fn refuses(on: impl Executor, claims: &AccessClaims, kid: &str) -> Result<bool> {
    let mut query = global!(
        "SELECT seq FROM revocations WHERE (blocked OR at >= $1) AND ((subject = 'key' AND id = $2)",
        claims.iat_ms,
        kid
    );
    for (subject, id) in claims.subjects() {
        query.push(" OR (subject = ? AND id = ?)", [subject.as_str().value(), id.value()]);
    }
    query.push(") LIMIT 1", []);
    query.exists(on).await
}

/// One page of the unexpired revocations after `seq` and, if there may be more, the `seq` to go on from.
///
/// There is no upper bound: a later change to a subject moves its row ahead, and the row must still be sent.
pub async fn revocations_after(db: &Db, seq: i64, now: Timestamp) -> Result<(Vec<Revocation>, Option<i64>)> {
    let query = global!(
        "SELECT seq, subject, id, at, blocked, expires_at FROM revocations WHERE seq > $1 ORDER BY seq LIMIT $2",
        seq,
        PAGE
    );
    let rows: Vec<(i64, Subject, String, Timestamp, bool, Timestamp)> = query.all(db).await?;
    let last = rows.last().map(|row| row.0).filter(|_| rows.len() == PAGE as usize);
    let items = rows.into_iter().map(|(_, subject, id, at, blocked, expires_at)| Revocation {
        subject,
        id,
        at,
        blocked,
        expires_at,
    });
    Ok((items.filter(|item| item.expires_at > now).collect(), last))
}
