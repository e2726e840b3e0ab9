//! A client's token for itself (RFC 6749 §4.4), or a device's (RFC 8705 §2).

use gatepass_store::audit::Event;
use gatepass_tokens::AccessClaims;

use super::{Definition, Request, Result};
use crate::clients::scopes;
use crate::devices;
use crate::tokens::{Tokens, Unsigned};

pub(super) struct ClientCredentials;

impl Definition for ClientCredentials {
    type Parameters = ();

    const LABEL: &str = "Client credentials";
    const HINT: &str = "A backend, as itself";

    async fn issue(request: &Request<'_>) -> Result {
        let Request { call, scope, .. } = *request;
        if call.certificate.is_some() && !request.client.has_secret() {
            return Ok(devices::token(call, request.client.hint().client_id.as_deref(), scope).await?);
        }
        let (client, tenant) = request.client().await?;
        call.app.ensure_client_current(&client, &tenant).await?;
        let life = client.settings.access_token_ttl.unwrap_or(tenant.settings.client_token_ttl);
        let claims = AccessClaims {
            scope: Some(scopes::for_client(&client, scope)?),
            cross_tenant: client.settings.cross_tenant.then_some(true),
            ..Tokens::claims(call, &tenant, tenant.issue_time(client.issue_time(call.now)), life)
        };
        let tokens = Unsigned::new(call, claims, Some(&client), None, &call.app.db).await?.sign(call).await?;
        let event = Event::new("token_issued").client(Some(&client.client_id));
        call.record(&tenant, event.with("grant_type", request.kind.as_str())).await?;
        Ok(tokens)
    }
}
