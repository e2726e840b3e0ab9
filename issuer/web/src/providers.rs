//! `/v1/providers`.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::Admin;
use gatepass_flows::providers::{self, ProviderError, ProviderSignInError, ProviderView};
use gatepass_platform::input::Patch;
use gatepass_store::providers::{ProviderId, ProviderSettings};
use gatepass_store::{Page, Paging, Search};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Id, Input, PagingParams, Routes, SearchParams};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(show, update, delete))
}

/// Documents the body, which is read as a patch.
#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct ProviderFields {
    /// Part of the redirect URI, and so fixed at creation. By default the preset.
    name: Option<String>,
    /// Stored encrypted, and never shown.
    client_secret: Option<String>,
    #[schema(inline)]
    #[serde(flatten)]
    settings: ProviderSettings,
}

/// Add a provider
///
/// The tenant's sign-in page offers it at once.
#[utoipa::path(post, path = "/v1/providers", tag = "Providers", request_body = ProviderFields, responses((status = 201, description = "Created", body = ProviderView)))]
async fn create(admin: Admin, Input(fields): Input<Patch>) -> Result<(StatusCode, Json<ProviderView>)> {
    Ok((StatusCode::CREATED, Json(providers::create(&admin, fields).await?)))
}

/// List providers
#[utoipa::path(get, path = "/v1/providers", tag = "Providers", params(SearchParams, PagingParams), responses((status = 200, description = "OK", body = Page<ProviderView>)))]
async fn list(admin: Admin, search: Search, paging: Paging) -> Result<Json<Page<ProviderView>>> {
    Ok(Json(providers::list(&admin, &search, &paging).await?))
}

/// Read a provider
#[utoipa::path(get, path = "/v1/providers/{id}", tag = "Providers", params(("id" = String, Path)), responses((status = 200, description = "OK", body = ProviderView)))]
async fn show(admin: Admin, Id(id): Id<ProviderId>) -> Result<Json<ProviderView>> {
    Ok(Json(providers::find(&admin, &id).await?))
}

/// Change a provider
#[utoipa::path(patch, path = "/v1/providers/{id}", tag = "Providers", params(("id" = String, Path)), request_body = ProviderFields, responses((status = 200, description = "OK", body = ProviderView)))]
async fn update(admin: Admin, Id(id): Id<ProviderId>, Input(patch): Input<Patch>) -> Result<Json<ProviderView>> {
    Ok(Json(providers::update(&admin, &id, patch).await?))
}

/// Remove a provider
///
/// Its users keep their accounts and their sessions.
#[utoipa::path(delete, path = "/v1/providers/{id}", tag = "Providers", params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
async fn delete(admin: Admin, Id(id): Id<ProviderId>) -> Result<StatusCode> {
    providers::delete(&admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

impl From<ProviderError> for Error {
    fn from(error: ProviderError) -> Self {
        match error {
            ProviderError::NotFound => Self::not_found(error),
            ProviderError::NameTaken | ProviderError::TooMany => Self::conflict(error),
            ProviderError::Invalid(error) => error.into(),
            ProviderError::Fault(error) => error.into(),
        }
    }
}

impl From<ProviderSignInError> for Error {
    fn from(error: ProviderSignInError) -> Self {
        match error {
            ProviderSignInError::NotOffered => Self::not_found(error),
            ProviderSignInError::Refused => Self::invalid_grant(error),
            ProviderSignInError::SignIn(error) => error.into(),
            ProviderSignInError::Limit(error) => error.into(),
            ProviderSignInError::Invalid(error) => error.into(),
            ProviderSignInError::Fault(error) => error.into(),
        }
    }
}
