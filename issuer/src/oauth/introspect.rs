//! Token introspection (RFC 7662).

use axum::Json;
use gatepass_tokens::{ClientId, TenantId};
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::access::{GATEWAY, Principal, bearer};
use crate::clients::{Client, ClientFields};
use crate::devices::binding;
use crate::error::{Error, Result};
use crate::feed;
use crate::http::{Call, Fields, Routes};
use crate::sessions::RefreshToken;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(introspect))
}

#[derive(Deserialize, ToSchema)]
struct IntrospectionRequest {
    /// An access token, or a refresh token of the caller's own.
    token: String,
}

struct Asker {
    client_id: Option<ClientId>,
    tenant_id: TenantId,
    gateway: bool,
}

/// Introspect a token (RFC 7662)
///
/// For a confidential client, by its credentials or its own token. It learns of its tenant's tokens, and a gateway of
/// any tenant's. The answer is what a gateway would find; 503 if the token's upstream cannot be asked.
#[utoipa::path(post, path = "/oauth2/introspect", tag = "Standards", security((), ("bearer" = [])), request_body(content((IntrospectionRequest = "application/json"), (IntrospectionRequest = "application/x-www-form-urlencoded"))), responses((status = 200, description = "`active`, and the claims if it is", body = Object)))]
async fn introspect(call: Call, fields: Fields) -> Result<Json<Value>> {
    let asker = match (Asker::of(&call, &fields).await, call.app.settings.endpoints.introspect) {
        (Ok(asker), on) if on || asker.gateway => asker,
        // A gateway must learn that its own token has expired.
        (Err(error), on) if on || error.code == "invalid_token" || error.status.is_server_error() => return Err(error),
        _ => return Err(Error::not_found("route; /docs lists them")),
    };
    let IntrospectionRequest { token } = fields.read()?;
    let inactive = |reason| {
        Ok(Json(if asker.gateway { json!({ "active": false, "reason": reason }) } else { json!({ "active": false }) }))
    };

    if let Some(refresh) = RefreshToken::find(&call.app, token.trim()).await? {
        let session = &refresh.session;
        if session.client_id.is_none() || session.client_id != asker.client_id || !refresh.is_active(&call).await? {
            return inactive("revoked");
        }
        return Ok(Json(json!({
            "active": true,
            "token_use": "refresh",
            "iss": call.app.settings.url,
            "tenant_id": session.entered_tenant_id,
            "client_id": session.client_id,
            "sub": session.user_id,
            "sid": session.session_id,
            "scope": session.scope,
            "exp": session.expires_at.seconds(),
        })));
    }
    let (claims, kid, exchanged) = match super::read(&call, token.trim()).await {
        Err(error) if error.status.is_client_error() => return inactive("revoked"),
        read => read?,
    };
    let own =
        claims.tenant_id == asker.tenant_id || (claims.client_id.is_some() && claims.client_id == asker.client_id);
    if call.now.seconds() >= claims.exp {
        return inactive("expired");
    }
    if !(own || asker.gateway) || feed::refuses(&claims, &kid, &call.app.db).await? {
        return inactive("revoked");
    }
    if binding::stops_token(&call, &claims).await? {
        return inactive("revoked");
    }
    if let Some(exchanged) = exchanged {
        match exchanged.ensure_alive(&call, &claims).await {
            Err(error) if error.status.is_client_error() => return inactive("revoked"),
            alive => alive?,
        }
    }
    let mut answer = serde_json::to_value(claims)?;
    (answer["active"], answer["token_type"]) = (true.into(), "Bearer".into());
    Ok(Json(answer))
}

impl Asker {
    async fn of(call: &Call, fields: &Fields) -> Result<Self> {
        if let Some(token) = bearer(&call.headers) {
            let (claims, kid) = super::verify(call, token).await?;
            let principal = Principal::of(call.clone(), claims, kid).await?;
            if principal.user.is_some() || principal.claims.client_id.is_none() {
                return Err(Error::forbidden("this needs a client's own token"));
            }
            let gateway = principal.is_gateway();
            return Ok(Self { client_id: principal.claims.client_id, tenant_id: principal.claims.tenant_id, gateway });
        }
        let (client, _) = fields.read::<ClientFields>()?.required(call, None).await?;
        if client.settings.public {
            return Err(Error::invalid_client("a public client cannot introspect"));
        }
        let gateway = client.has_scope(GATEWAY) && client.tenant_id.is_system();
        let Client { client_id, tenant_id, .. } = client;
        Ok(Self { client_id: Some(client_id), tenant_id, gateway })
    }
}
