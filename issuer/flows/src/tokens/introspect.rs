//! Token introspection (RFC 7662).

use gatepass_platform::Result;
use gatepass_platform::scopes::GATEWAY;
use gatepass_store::feed;
use gatepass_tokens::{ClientId, FullClaims, TenantId};
use serde_json::{Value, json};

use super::RefreshToken;
use crate::access::{AccessError, AccessToken, Principal, TokenRefusal};
use crate::clients::{AuthenticationError, ClientCredentials};
use crate::context::Call;
use crate::{api_keys, device_certificates};

#[derive(Debug, thiserror::Error)]
pub enum IntrospectionError {
    #[error("this needs a client's own token")]
    NotAClient,
    #[error("a public client cannot introspect")]
    PublicClient,
    #[error(transparent)]
    Access(#[from] AccessError),
    #[error(transparent)]
    Authentication(#[from] AuthenticationError),
}

/// A confidential client that has proved itself. It learns of its tenant's tokens, and a gateway of any tenant's.
pub struct Introspector {
    client_id: ClientId,
    tenant_id: TenantId,
    gateway: bool,
    third_party: bool,
}

impl Introspector {
    pub async fn of_bearer(call: &Call, token: &str) -> Result<Self, IntrospectionError> {
        let principal = Principal::of_bearer(call.clone(), Some(token)).await?;
        let (gateway, third_party) = (principal.is_gateway(), principal.is_third_party());
        let client_id = principal.claims.client_id.filter(|_| principal.user.is_none());
        Ok(Self {
            client_id: client_id.ok_or(IntrospectionError::NotAClient)?,
            tenant_id: principal.claims.tenant_id,
            gateway,
            third_party,
        })
    }

    pub async fn of_client(call: &Call, credentials: &ClientCredentials) -> Result<Self, IntrospectionError> {
        let (client, _) = credentials.required(call, None).await?;
        if client.settings.public {
            return Err(IntrospectionError::PublicClient);
        }
        let gateway = client.has_scope(GATEWAY) && client.tenant_id.is_system();
        let third_party = client.is_third_party();
        Ok(Self { client_id: client.client_id, tenant_id: client.tenant_id, gateway, third_party })
    }

    pub fn is_gateway(&self) -> bool {
        self.gateway
    }

    /// What a gateway would find.
    pub async fn introspect(&self, call: &Call, token: &str) -> Result<Value> {
        if let Some(refresh) = RefreshToken::find(&call.app, token.trim()).await? {
            return self.refresh_token(call, &refresh).await;
        }
        let found = match AccessToken::read(call, token.trim()).await? {
            Err(TokenRefusal::ApiKey(key)) => api_keys::as_token(call, &key).await?,
            read => read.ok(),
        };
        let Some(token) = found else { return Ok(self.inactive("revoked")) };
        let claims = &token.claims;
        if call.now.seconds() >= claims.exp {
            return Ok(self.inactive("expired"));
        }
        let own = claims.tenant_id == self.tenant_id || claims.client_id.as_ref() == Some(&self.client_id);
        if !(own || self.gateway)
            || feed::refuses(&call.app.db, claims, &token.kid).await?
            || device_certificates::stops_token(call, claims).await?
            || token.end_with_upstream(call).await?
        {
            return Ok(self.inactive("revoked"));
        }
        let mut shown = FullClaims::from(token.claims);
        match self.third_party {
            true => shown.user.auth_time = token.user_claims.auth_time,
            false => shown.user = token.user_claims,
        }
        let mut answer = serde_json::to_value(shown)?;
        (answer["active"], answer["token_type"]) = (true.into(), "Bearer".into());
        Ok(answer)
    }

    async fn refresh_token(&self, call: &Call, token: &RefreshToken) -> Result<Value> {
        let session = &token.session;
        if session.client_id.as_ref() != Some(&self.client_id) || !token.is_active(call).await? {
            return Ok(self.inactive("revoked"));
        }
        Ok(json!({
            "active": true,
            "token_use": "refresh",
            "iss": call.app.settings.url,
            "tenant_id": session.entered_tenant_id,
            "client_id": session.client_id,
            "sub": session.user_id,
            "sid": session.session_id,
            "scope": session.scope,
            "exp": session.expires_at.seconds(),
        }))
    }

    fn inactive(&self, reason: &str) -> Value {
        if self.gateway { json!({ "active": false, "reason": reason }) } else { json!({ "active": false }) }
    }
}
