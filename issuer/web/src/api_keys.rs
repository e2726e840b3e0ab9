//! `/v1/clients/{id}/keys`.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::Admin;
use gatepass_flows::api_keys::{self, ApiKeyCreation, ApiKeyError};
use gatepass_store::api_keys::{ApiKey, ApiKeyId};
use gatepass_store::{Page, Paging, Search};
use gatepass_tokens::{ClientId, Timestamp};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Id, Ids, Input, PagingParams, Routes, SearchParams};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(revoke))
}

#[derive(Serialize, ToSchema)]
struct ApiKeyView {
    /// Also the `jti` in the key's claims.
    key_id: ApiKeyId,
    client_id: ClientId,
    name: Option<String>,
    status: ApiKeyStatus,
    expires_at: Option<Timestamp>,
    created_at: Timestamp,
    created_by: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ApiKeyStatus {
    Active,
    Expired,
}

#[derive(Serialize, ToSchema)]
struct CreatedApiKey {
    #[serde(flatten)]
    view: ApiKeyView,
    /// Shown this once.
    key: String,
}

impl ApiKeyView {
    fn of(key: ApiKey, now: Timestamp) -> Self {
        let status = if key.has_expired(now) { ApiKeyStatus::Expired } else { ApiKeyStatus::Active };
        let ApiKey { key_id, client_id, name, expires_at, created_at, created_by, .. } = key;
        Self { key_id, client_id, name, status, expires_at, created_at, created_by }
    }
}

/// Create an API key
///
/// Gateways take it as the client's own token, with the scopes, audience and addresses that the client has at the
/// time. The issuer's own API does not take it. A client has up to 20.
#[utoipa::path(post, path = "/v1/clients/{id}/keys", tag = "Clients", params(("id" = String, Path)), request_body = ApiKeyCreation, responses((status = 201, description = "Created", body = CreatedApiKey)))]
async fn create(
    admin: Admin,
    Id(id): Id<ClientId>,
    Input(wanted): Input<ApiKeyCreation>,
) -> Result<(StatusCode, Json<CreatedApiKey>)> {
    let (created, key) = api_keys::create(&admin, &id, wanted).await?;
    Ok((StatusCode::CREATED, Json(CreatedApiKey { view: ApiKeyView::of(created, admin.call().now), key })))
}

/// List a client's API keys
#[utoipa::path(get, path = "/v1/clients/{id}/keys", tag = "Clients", params(("id" = String, Path), SearchParams, PagingParams), responses((status = 200, description = "OK", body = Page<ApiKeyView>)))]
async fn list(admin: Admin, Id(id): Id<ClientId>, search: Search, paging: Paging) -> Result<Json<Page<ApiKeyView>>> {
    let page = api_keys::list(&admin, &id, &search, &paging).await?;
    Ok(Json(page.map(|key| ApiKeyView::of(key, admin.call().now))))
}

/// Revoke an API key
///
/// Every gateway refuses it at once, and it leaves the list.
#[utoipa::path(delete, path = "/v1/clients/{id}/keys/{key_id}", tag = "Clients", params(("id" = String, Path), ("key_id" = String, Path)), responses((status = 204, description = "Revoked")))]
async fn revoke(admin: Admin, Ids(id, key_id): Ids<ClientId, ApiKeyId>) -> Result<StatusCode> {
    api_keys::revoke(&admin, &id, &key_id).await?;
    Ok(StatusCode::NO_CONTENT)
}

impl From<ApiKeyError> for Error {
    fn from(error: ApiKeyError) -> Self {
        match error {
            ApiKeyError::NotFound => Self::not_found(error),
            ApiKeyError::TooMany | ApiKeyError::Unfit(_) => Self::conflict(error),
            ApiKeyError::Client(error) => error.into(),
            ApiKeyError::Invalid(invalid) => invalid.into(),
            ApiKeyError::Fault(fault) => fault.into(),
        }
    }
}
