//! Reading a request to sign out (OpenID Connect RP-Initiated Logout).

use gatepass_platform::Invalid;
use gatepass_platform::input::with_query;
use gatepass_store::sessions::{self, Session};
use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use super::Result;
use super::request::{IdTokenHint, named_client, tenant_for};
use crate::context::Call;

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct LogoutRequest {
    /// An ID token of the session, however old. Without one, the user is asked first.
    id_token_hint: Option<String>,
    client_id: Option<String>,
    /// One of the client's `post_logout_redirect_uris`.
    post_logout_redirect_uri: Option<String>,
    state: Option<String>,
    /// Without an ID token: the one tenant to sign out of. By default the browser is signed out of all.
    pub tenant_id: Option<String>,
}

pub struct Logout {
    /// That of the ID token, else of the client, else the one that is named.
    pub tenant_id: Option<String>,
    /// Whether the request leaves it open which of the browser's sign-ins is meant.
    pub all_tenants: bool,
    /// The session of the app that asks.
    pub app: Option<Session>,
    /// An address that the client has registered.
    pub next: Option<String>,
}

impl LogoutRequest {
    /// Without what only an app sends.
    pub fn without_app(self) -> Self {
        Self { tenant_id: self.tenant_id, ..Self::default() }
    }
}

pub async fn read(call: &Call, asked: &LogoutRequest) -> Result<Logout> {
    let hint = match &asked.id_token_hint {
        Some(token) => IdTokenHint::read(call, token).await?,
        None => None,
    };
    let client = match (hint.as_ref().map(|hint| hint.aud.as_str()), asked.client_id.as_deref()) {
        (Some(ours), Some(named)) if ours != named => {
            return Err(Invalid::new("client_id", "is not the ID token's").into());
        }
        (None, None) => None,
        (ours, named) => Some(named_client(call, ours.or(named)).await?),
    };
    let next = match (&asked.post_logout_redirect_uri, &client) {
        (None, _) => None,
        (Some(uri), Some(client)) if client.settings.logs_out_to(uri) => {
            Some(with_query(uri, asked.state.as_deref().map(|state| ("state", state))))
        }
        (Some(_), Some(_)) => {
            return Err(Invalid::new("post_logout_redirect_uri", "is not one that the client has registered").into());
        }
        (Some(_), None) => {
            return Err(Invalid::new("post_logout_redirect_uri", "needs client_id or a valid id_token_hint").into());
        }
    };
    let (tenant_id, app) = match (&hint, &client) {
        (Some(hint), _) => {
            let home = hint.home_tenant_id.as_ref().unwrap_or(&hint.tenant_id);
            (Some(hint.tenant_id.to_string()), sessions::find(call.app.db.tenant(home), &hint.sid).await?)
        }
        (None, Some(client)) => {
            let named = asked.tenant_id.as_ref().map(|id| format!("tenant:{id}"));
            (Some(tenant_for(call, client, named.as_deref()).await?.tenant_id.to_string()), None)
        }
        (None, None) => (asked.tenant_id.clone(), None),
    };
    Ok(Logout { tenant_id, all_tenants: hint.is_none() && asked.tenant_id.is_none(), app, next })
}
