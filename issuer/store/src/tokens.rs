//! Opaque access tokens. Only a keyed hash of each is stored, beside its claims.

use gatepass_platform::Result;
use gatepass_tokens::{FullClaims, Timestamp, UserId};

use crate::db::{Db, Executor, Expiry, Json, Scope, sql, unscoped};
use crate::upstreams::UpstreamId;

pub(crate) const EXPIRING: &[Expiry] = &[Expiry::new("opaque_tokens", "token_hash", 1)];

/// One that was had by exchange comes with its upstream, and that upstream's session, encrypted.
pub async fn insert(
    scope: impl Scope,
    hash: &str,
    claims: &FullClaims,
    exchanged: Option<(&UpstreamId, String)>,
) -> Result {
    let (upstream_id, upstream_session) = exchanged.unzip();
    let query = sql!(
        "INSERT INTO opaque_tokens
         (tenant_id, token_hash, jti, user_id, claims, upstream_id, upstream_session, expires_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
        hash,
        claims.access.jti,
        claims.access.sub,
        Json(claims),
        upstream_id,
        upstream_session,
        Timestamp::from_seconds(claims.access.exp),
    );
    query.execute(scope).await
}

/// Its claims and, if it was had by exchange, the upstream's session.
pub async fn find(db: &Db, hash: &str) -> Result<Option<(FullClaims, Option<String>)>> {
    let query = unscoped!(
        "the token is what names the tenant",
        "SELECT claims, upstream_session FROM opaque_tokens WHERE token_hash = $1",
        hash,
    );
    query.optional(db).await
}

/// Returns the `jti` and the end of each.
pub async fn delete_exchanged(scope: impl Scope, upstream_id: &UpstreamId) -> Result<Vec<(String, Timestamp)>> {
    let query = sql!(
        "DELETE FROM opaque_tokens WHERE tenant_id = $1 AND upstream_id = $2 RETURNING jti, expires_at",
        upstream_id
    );
    query.all(scope).await
}

pub async fn delete_of_user(on: impl Executor, user_id: &UserId) -> Result {
    let query = unscoped!(
        "they may be in the tenants that the user was mapped into",
        "DELETE FROM opaque_tokens WHERE user_id = $1",
        user_id,
    );
    query.execute(on).await
}
