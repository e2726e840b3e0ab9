//! Opaque access tokens. Only a keyed hash of each is stored, beside its claims.

use gatepass_tokens::feed::Subject;
use gatepass_tokens::{AccessClaims, OpaqueMark, TenantId, Timestamp};

use crate::app::App;
use crate::audit::Event;
use crate::change::Change;
use crate::db::{Json, On, sql};
use crate::error::{Error, Result};
use crate::feed::{self, Revoke};
use crate::http::Call;
use crate::tenants;
use crate::upstreams::UpstreamSession;

/// The upstream session that a token was had for.
pub(super) struct Exchanged(UpstreamSession);

pub(crate) fn mark_key(app: &App) -> String {
    app.vault.hash(&["opaque tokens"])
}

pub(super) async fn store(
    call: &Call,
    claims: &AccessClaims,
    upstream: Option<&UpstreamSession>,
    on: On<'_>,
) -> Result<String> {
    let token = OpaqueMark::new(&mark_key(&call.app)).new_token()?;
    let encrypted = |session| call.app.vault.encrypt(&claims.jti, &serde_json::to_string(session)?);
    let query = sql!(
        "INSERT INTO opaque_tokens VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
        hash(call, &token),
        claims.tenant_id,
        claims.jti,
        claims.sub,
        Json(claims),
        upstream.map(|session| &session.upstream_id),
        upstream.map(encrypted).transpose()?,
        Timestamp::from_seconds(claims.exp),
    );
    query.run(on).await.map(|_| token)
}

/// `None` if it is no opaque token at all. The token is what names the tenant, so this query has no other scope.
pub(super) async fn read(call: &Call, token: &str) -> Result<Option<(AccessClaims, Option<Exchanged>)>> {
    if token.contains('.') || !OpaqueMark::new(&mark_key(&call.app)).is_on(token.as_bytes()) {
        return Ok(None);
    }
    let query = sql!("SELECT claims, upstream_session FROM opaque_tokens WHERE token_hash = $1", hash(call, token));
    let row: Option<(AccessClaims, Option<String>)> = query.optional(&call.app.db).await?;
    let (claims, encrypted) = row.ok_or_else(|| Error::invalid_token("the token has expired or been revoked"))?;
    let decrypted =
        |text: String| Ok::<_, Error>(Exchanged(serde_json::from_str(&call.app.vault.decrypt(&claims.jti, &text)?)?));
    let exchanged = encrypted.map(decrypted).transpose()?;
    Ok(Some((claims, exchanged)))
}

impl Exchanged {
    /// Once the upstream has ended its session, the token ends at every gateway, and the upstream is not asked again.
    pub(super) async fn ensure_alive(&self, call: &Call, claims: &AccessClaims) -> Result {
        let (db, expires_at) = (&call.app.db, Timestamp::from_seconds(claims.exp));
        // The caller refuses these for their own reason.
        if expires_at <= call.now
            || feed::refuses(claims, "", db).await?
            || self.0.lives(call, &claims.tenant_id).await?
        {
            return Ok(());
        }
        let (tenant, own) = (tenants::get(&claims.tenant_id, db).await?, Call::internal(&call.app));
        let mut change = own.begin().await?;
        change.revoke(Revoke::until(Subject::Token, &claims.jti, call.now, expires_at));
        let event = Event::new("token_revoked").user(claims.sub.as_ref()).client(claims.client_id.as_ref());
        change.audit(&tenant, event.with("token_type", "access_token").with("reason", "upstream_session_ended"));
        change.commit().await.and(Err(Error::invalid_token("the upstream session has ended")))
    }
}

/// Ends the tokens that were had from an upstream, and erases the upstream's own.
pub(crate) async fn end_exchanged(change: &mut Change<'_>, tenant_id: &TenantId, upstream_id: &str) -> Result {
    super::fence::lock_exclusive(&change.app().db, upstream_id, &mut *change).await?;
    let query = sql!(
        "DELETE FROM opaque_tokens WHERE tenant_id = $1 AND upstream_id = $2 RETURNING jti, expires_at",
        tenant_id,
        upstream_id
    );
    for (jti, expires_at) in query.all::<(String, Timestamp)>(&mut *change).await? {
        if expires_at > change.now() {
            change.revoke(Revoke::until(Subject::Token, &jti, change.now(), expires_at));
        }
    }
    Ok(())
}

fn hash(call: &Call, token: &str) -> String {
    call.app.vault.hash(&["opaque token", token])
}
