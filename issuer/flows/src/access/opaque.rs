//! Opaque access tokens, and the API keys that share their format. Only a keyed hash of each is stored.

use gatepass_platform::Result;
use gatepass_store::audit::Event;
use gatepass_store::feed::{self, Revoke};
use gatepass_store::{Scope, api_keys, tenants, tokens};
use gatepass_tokens::feed::Subject;
use gatepass_tokens::{FullClaims, OpaqueMark, Timestamp};

use super::{AccessToken, TokenRefusal};
use crate::context::{App, Call};
use crate::upstream_sessions::UpstreamSession;

/// Stores the claims, and returns the token that stands for them.
pub(crate) async fn issue(
    scope: impl Scope,
    app: &App,
    claims: &FullClaims,
    upstream: Option<&UpstreamSession>,
) -> Result<String> {
    let (token, hash) = generate(app)?;
    let exchanged = match upstream {
        Some(session) => {
            Some((&session.upstream_id, app.vault.encrypt(&claims.access.jti, &serde_json::to_string(session)?)?))
        }
        None => None,
    };
    tokens::insert(scope, &hash, claims, exchanged).await.map(|()| token)
}

/// A new token, and the hash that is stored in its place.
pub(crate) fn generate(app: &App) -> Result<(String, String)> {
    let token = OpaqueMark::new(&app.opaque_mark_key()).new_token()?;
    let hash = hash(app, &token);
    Ok((token, hash))
}

pub(super) fn is_marked(app: &App, token: &str) -> bool {
    !token.contains('.') && OpaqueMark::new(&app.opaque_mark_key()).is_on(token.as_bytes())
}

pub(super) async fn find(app: &App, token: &str) -> Result<Result<AccessToken, TokenRefusal>> {
    let hash = hash(app, token);
    let Some((claims, encrypted)) = tokens::find(&app.db, &hash).await? else {
        let key = api_keys::find(&app.db, &hash).await?;
        return Ok(Err(key.map_or(TokenRefusal::Unknown, |key| TokenRefusal::ApiKey(key.into()))));
    };
    let upstream = match encrypted {
        Some(text) => Some(serde_json::from_str(&app.vault.decrypt(&claims.access.jti, &text)?)?),
        None => None,
    };
    Ok(Ok(AccessToken { upstream, ..AccessToken::opaque(claims) }))
}

impl AccessToken {
    /// Whether the token was had by exchange, and its upstream has ended the session. Then the token ends at every
    /// gateway, and the upstream is not asked again.
    pub(crate) async fn end_with_upstream(&self, call: &Call) -> Result<bool> {
        let Self { claims, upstream: Some(upstream), .. } = self else { return Ok(false) };
        let (db, expires_at) = (&call.app.db, Timestamp::from_seconds(claims.exp));
        // The caller refuses the first two for their own reason.
        if expires_at <= call.now
            || feed::refuses(db, claims, "").await?
            || upstream.lives(call, &claims.tenant_id).await?
        {
            return Ok(false);
        }
        let (tenant, own) = (tenants::get(db.tenant(&claims.tenant_id)).await?, Call::internal(&call.app));
        let mut change = own.begin().await?;
        change.revoke(Revoke::until(Subject::Token, &claims.jti, call.now, expires_at));
        let event = Event::new("token_revoked").user(claims.sub.as_ref()).client(claims.client_id.as_ref());
        change.audit(&tenant, event.with("token_type", "access_token").with("reason", "upstream_session_ended"));
        change.commit().await.map(|()| true)
    }
}

fn hash(app: &App, token: &str) -> String {
    app.vault.hash(&["opaque token", token])
}
