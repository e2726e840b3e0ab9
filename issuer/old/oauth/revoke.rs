//! Token revocation (RFC 7009).

use gatepass_tokens::feed::Subject;
use gatepass_tokens::{ClientId, TenantId, Timestamp};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::audit::Event;
use crate::clients::{self, Client, ClientFields};
use crate::error::{Error, Result};
use crate::feed::{self, Revoke};
use crate::http::{Call, Fields, Routes};
use crate::sessions::{self, RefreshToken};
use crate::tenants;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(revoke))
}

#[derive(Deserialize, ToSchema)]
struct RevocationRequest {
    /// A refresh token ends its whole session. An access token ends alone.
    token: String,
}

/// Revoke a token (RFC 7009)
///
/// A token that a confidential client holds needs that client's credentials. An unknown token is no error.
#[utoipa::path(post, path = "/oauth2/revoke", tag = "Standards", security(()), request_body(content((RevocationRequest = "application/json"), (RevocationRequest = "application/x-www-form-urlencoded"))), responses((status = 200, description = "The token is no longer valid")))]
async fn revoke(call: Call, fields: Fields) -> Result {
    let (app, RevocationRequest { token }) = (&call.app, fields.read()?);
    let caller = fields.read::<ClientFields>()?.authenticate(&call, None).await?.map(|(client, _)| client);
    let event = |kind: &'static str| Event::new("token_revoked").with("token_type", kind);

    if let Some(RefreshToken { session, .. }) = RefreshToken::find(app, token.trim()).await? {
        ensure_holder(&call, caller, &session.entered_tenant_id, session.client_id.as_ref()).await?;
        let tenant = tenants::get(&session.entered_tenant_id, &app.db).await?;
        let mut change = call.begin().await?;
        if sessions::end(&mut change, &session.tenant_id, &session.user_id, &session.session_id).await? {
            change
                .audit(&tenant, event("refresh_token").user(Some(&session.user_id)).client(session.client_id.as_ref()));
        }
        return change.commit().await;
    }
    let (claims, kid) = match super::read(&call, token.trim()).await {
        Ok((claims, kid, _)) => (claims, kid),
        Err(error) if error.status.is_server_error() => return Err(error),
        Err(_) => return Ok(()),
    };
    ensure_holder(&call, caller, &claims.tenant_id, claims.client_id.as_ref()).await?;
    let expires_at = Timestamp::from_seconds(claims.exp);
    if expires_at + gatepass_tokens::feed::MAX_CLOCK_SKEW < call.now || feed::refuses(&claims, &kid, &app.db).await? {
        return Ok(());
    }
    let tenant = tenants::get(&claims.tenant_id, &app.db).await?;
    let mut change = call.begin().await?;
    change.revoke(Revoke::until(Subject::Token, &claims.jti, call.now, expires_at));
    change.audit(&tenant, event("access_token").user(claims.sub.as_ref()).client(claims.client_id.as_ref()));
    change.commit().await
}

/// RFC 7009 §2.1: only the client that a token was issued to may revoke it.
async fn ensure_holder(call: &Call, caller: Option<Client>, tenant_id: &TenantId, holder: Option<&ClientId>) -> Result {
    match (caller, holder) {
        (Some(caller), _) if holder.map_or(caller.tenant_id != *tenant_id, |holder| *holder != caller.client_id) => {
            Err(Error::bad_request("unauthorized_client", "the token was issued to another client"))
        }
        (None, Some(holder))
            if clients::serving(tenant_id, holder, &call.app.db)
                .await?
                .is_some_and(|client| !client.settings.public) =>
        {
            Err(Error::invalid_client("the token's client must give its client_id and client_secret"))
        }
        _ => Ok(()),
    }
}
