//! Pushed authorization requests (RFC 9126).

use std::time::Duration;

use axum::Json;
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::request::{Callback, Parameters, Request};
use crate::clients::{Client, ClientFields, GrantType};
use crate::db::{self, sql};
use crate::error::{Error, Result};
use crate::http::{Call, Fields, Routes};
use crate::secrets::new_secret;

const PREFIX: &str = "urn:ietf:params:oauth:request_uri:";
const LIFE: Duration = Duration::from_secs(60);

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(push))
}

#[derive(Serialize, ToSchema)]
struct PushedRequest {
    /// For `/oauth2/authorize`, beside `client_id`. It works once.
    request_uri: String,
    expires_in: u64,
}

/// Push an authorization request (RFC 9126)
#[utoipa::path(post, path = "/oauth2/par", tag = "Standards", security(()), request_body(content((Parameters = "application/json"), (Parameters = "application/x-www-form-urlencoded"))), responses((status = 201, description = "Stored", body = PushedRequest)))]
async fn push(call: Call, fields: Fields) -> Result<(StatusCode, Json<PushedRequest>)> {
    let (client, _) = fields.read::<ClientFields>()?.required(&call, Some(GrantType::AuthorizationCode)).await?;
    let typed: Parameters = fields.read()?;
    if typed.request_uri.is_some() {
        return Err(Error::invalid("request_uri", "cannot itself be pushed"));
    }
    let request = Request::read(&call, &client, Callback::of(&client, &typed)?, &fields).await?;
    if client.settings.public {
        super::count_authorization(&call).await?;
    }
    let request_uri = new_secret(PREFIX)?;
    let query = sql!(
        "INSERT INTO pushed_requests VALUES ($1, $2, $3, $4)",
        hash(&call, &request_uri),
        client.client_id,
        db::Json(&request),
        call.now + LIFE
    );
    query.run(&call.app.db).await?;
    Ok((StatusCode::CREATED, Json(PushedRequest { request_uri, expires_in: LIFE.as_secs() })))
}

pub(crate) async fn take(call: &Call, client: &Client, request_uri: &str) -> Result<Request> {
    let query = sql!(
        "DELETE FROM pushed_requests WHERE request_hash = $1 AND client_id = $2 AND expires_at > $3 RETURNING request",
        hash(call, request_uri),
        client.client_id,
        call.now,
    );
    let unknown =
        || Error::bad_request("invalid_request_uri", "request_uri: is unknown, expired, used or another client's");
    query.optional(&call.app.db).await?.map(|(request,)| request).ok_or_else(unknown)
}

fn hash(call: &Call, request_uri: &str) -> String {
    call.app.vault.hash(&["pushed request", request_uri])
}
