//! Pushed authorization requests (RFC 9126).

use std::time::Duration;

use gatepass_platform::Invalid;
use gatepass_platform::grants::GrantType;
use gatepass_platform::input::Fields;
use gatepass_platform::secrets::new_secret;
use gatepass_store::clients::Client;
use gatepass_store::oauth::requests::{self, AuthorizationRequest};
use serde::Serialize;
use utoipa::ToSchema;

use super::request::{self, Parameters};
use super::{AuthorizationError, Result};
use crate::clients::ClientCredentials;
use crate::context::Call;

const PREFIX: &str = "urn:ietf:params:oauth:request_uri:";
const LIFE: Duration = Duration::from_secs(60);

#[derive(Serialize, ToSchema)]
pub struct PushedRequest {
    /// For `/oauth2/authorize`, beside `client_id`. It works once.
    request_uri: String,
    expires_in: u64,
}

pub async fn push(call: &Call, credentials: &ClientCredentials, fields: &Fields) -> Result<PushedRequest> {
    let (client, _) = credentials.required(call, Some(GrantType::AuthorizationCode)).await?;
    let typed: Parameters = fields.read()?;
    if typed.request_uri.is_some() {
        return Err(Invalid::new("request_uri", "cannot itself be pushed").into());
    }
    let request = request::read(call, &client, request::callback(&client, &typed)?, fields).await?;
    if client.settings.public {
        super::count_authorization(call).await?;
    }
    let request_uri = new_secret(PREFIX)?;
    requests::push(&call.app.db, &hash(call, &request_uri), &request, call.now + LIFE).await?;
    Ok(PushedRequest { request_uri, expires_in: LIFE.as_secs() })
}

pub async fn take(call: &Call, client: &Client, request_uri: &str) -> Result<AuthorizationRequest> {
    let taken = requests::take(&call.app.db, &hash(call, request_uri), &client.client_id, call.now).await?;
    taken.ok_or(AuthorizationError::UnknownRequestUri)
}

fn hash(call: &Call, request_uri: &str) -> String {
    call.app.vault.hash(&["pushed request", request_uri])
}
