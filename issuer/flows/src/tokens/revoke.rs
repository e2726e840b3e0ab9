//! Token revocation (RFC 7009).

use gatepass_platform::Fault;
use gatepass_store::audit::Event;
use gatepass_store::clients::{self, Client};
use gatepass_store::feed::{self, Revoke};
use gatepass_store::tenants;
use gatepass_tokens::feed::{MAX_CLOCK_SKEW, Subject};
use gatepass_tokens::{ClientId, TenantId, Timestamp};

use super::RefreshToken;
use crate::access::{AccessToken, TokenRefusal};
use crate::clients::{AuthenticationError, ClientCredentials};
use crate::context::Call;
use crate::{api_keys, revocations};

#[derive(Debug, thiserror::Error)]
pub enum RevocationError {
    #[error("the token was issued to another client")]
    OtherClient,
    #[error("the token's client must give its client_id and client_secret")]
    CredentialsMissing,
    #[error(transparent)]
    Authentication(#[from] AuthenticationError),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result = std::result::Result<(), RevocationError>;

/// A refresh token ends its whole session, and an access token or an API key ends alone. An unknown token is no error.
pub async fn revoke(call: &Call, credentials: &ClientCredentials, token: &str) -> Result {
    let (db, token) = (&call.app.db, token.trim());
    let caller = credentials.authenticate(call, None).await?.map(|(client, _)| client);
    let event = |kind: &'static str| Event::new("token_revoked").with("token_type", kind);

    if let Some(RefreshToken { session, .. }) = RefreshToken::find(&call.app, token).await? {
        ensure_holder(call, caller, &session.entered_tenant_id, session.client_id.as_ref()).await?;
        let tenant = tenants::get(db.tenant(&session.entered_tenant_id)).await?;
        let mut change = call.begin().await?;
        if revocations::end(&mut change, &session.tenant_id, &session.user_id, &session.session_id).await? {
            let event = event("refresh_token").user(Some(&session.user_id)).client(session.client_id.as_ref());
            change.audit(&tenant, event);
        }
        return Ok(change.commit().await?);
    }
    let AccessToken { claims, kid, .. } = match AccessToken::read(call, token).await? {
        Ok(token) => token,
        Err(TokenRefusal::ApiKey(key)) => {
            ensure_holder(call, caller, &key.tenant_id, Some(&key.client_id)).await?;
            let tenant = tenants::get(db.tenant(&key.tenant_id)).await?;
            api_keys::end(call, &tenant, &key.client_id, &key.key_id).await?;
            return Ok(());
        }
        Err(_) => return Ok(()),
    };
    ensure_holder(call, caller, &claims.tenant_id, claims.client_id.as_ref()).await?;
    let expires_at = Timestamp::from_seconds(claims.exp);
    if expires_at + MAX_CLOCK_SKEW < call.now || feed::refuses(db, &claims, &kid).await? {
        return Ok(());
    }
    let tenant = tenants::get(db.tenant(&claims.tenant_id)).await?;
    let mut change = call.begin().await?;
    change.revoke(Revoke::until(Subject::Token, &claims.jti, call.now, expires_at));
    change.audit(&tenant, event("access_token").user(claims.sub.as_ref()).client(claims.client_id.as_ref()));
    Ok(change.commit().await?)
}

/// RFC 7009 §2.1: only the client that a token was issued to may revoke it.
async fn ensure_holder(call: &Call, caller: Option<Client>, tenant_id: &TenantId, holder: Option<&ClientId>) -> Result {
    match (caller, holder) {
        (Some(caller), _) if holder.map_or(caller.tenant_id != *tenant_id, |holder| *holder != caller.client_id) => {
            Err(RevocationError::OtherClient)
        }
        (None, Some(holder)) => match clients::serving(call.app.db.tenant(tenant_id), holder).await? {
            Some(client) if !client.settings.public => Err(RevocationError::CredentialsMissing),
            _ => Ok(()),
        },
        _ => Ok(()),
    }
}
