//! `/v1/upstreams`.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::Admin;
use gatepass_flows::upstreams::{self, ExchangeError, StrategyName, UpstreamError, UpstreamView};
use gatepass_platform::input::Patch;
use gatepass_store::upstreams::UpstreamId;
use gatepass_store::{Page, Paging, Search};
use serde_json::Value;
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
struct UpstreamFields {
    /// What an exchange names it by, as `upstream`.
    name: Option<String>,
    enabled: Option<bool>,
    strategy: Option<StrategyName>,
    /// For `introspection`: `url`, `client_id`, `audience`. For `jwt`: `issuer`, `jwks_url`, `audience`, `user_claim`.
    /// For `session_check`: `url`, `header`, `user_field`, `active_field`.
    #[schema(value_type = Option<Object>)]
    settings: Option<Value>,
    /// Stored encrypted, and never shown.
    secret: Option<String>,
}

/// Add an upstream
#[utoipa::path(post, path = "/v1/upstreams", tag = "Upstreams", request_body = UpstreamFields, responses((status = 201, description = "Created", body = UpstreamView)))]
async fn create(admin: Admin, Input(fields): Input<Patch>) -> Result<(StatusCode, Json<UpstreamView>)> {
    Ok((StatusCode::CREATED, Json(upstreams::save(&admin, None, fields).await?)))
}

/// List upstreams
#[utoipa::path(get, path = "/v1/upstreams", tag = "Upstreams", params(SearchParams, PagingParams), responses((status = 200, description = "OK", body = Page<UpstreamView>)))]
async fn list(admin: Admin, search: Search, paging: Paging) -> Result<Json<Page<UpstreamView>>> {
    Ok(Json(upstreams::list(&admin, &search, &paging).await?))
}

/// Read an upstream
#[utoipa::path(get, path = "/v1/upstreams/{id}", tag = "Upstreams", params(("id" = String, Path)), responses((status = 200, description = "OK", body = UpstreamView)))]
async fn show(admin: Admin, Id(id): Id<UpstreamId>) -> Result<Json<UpstreamView>> {
    Ok(Json(upstreams::find(&admin, &id).await?))
}

/// Change an upstream
///
/// Disabling it, or changing its strategy or settings, ends the tokens that were had from it.
#[utoipa::path(patch, path = "/v1/upstreams/{id}", tag = "Upstreams", params(("id" = String, Path)), request_body = UpstreamFields, responses((status = 200, description = "OK", body = UpstreamView)))]
async fn update(admin: Admin, Id(id): Id<UpstreamId>, Input(patch): Input<Patch>) -> Result<Json<UpstreamView>> {
    Ok(Json(upstreams::save(&admin, Some(&id), patch.ignoring(&["upstream_id", "has_secret", "created_at"])).await?))
}

/// Remove an upstream
///
/// Ends the tokens that were had from it. Its users' accounts stay.
#[utoipa::path(delete, path = "/v1/upstreams/{id}", tag = "Upstreams", params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
async fn delete(admin: Admin, Id(id): Id<UpstreamId>) -> Result<StatusCode> {
    upstreams::delete(&admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

impl From<UpstreamError> for Error {
    fn from(error: UpstreamError) -> Self {
        match error {
            UpstreamError::NotFound => Self::not_found(error),
            UpstreamError::NameTaken | UpstreamError::TooMany => Self::conflict(error),
            UpstreamError::Invalid(error) => error.into(),
            UpstreamError::Fault(error) => error.into(),
        }
    }
}

impl From<ExchangeError> for Error {
    fn from(error: ExchangeError) -> Self {
        match error {
            ExchangeError::NoClient => Self::invalid_client(error),
            ExchangeError::Session(error) => error.into(),
            ExchangeError::Limit(error) => error.into(),
            ExchangeError::Invalid(error) => error.into(),
            ExchangeError::Fault(error) => error.into(),
        }
    }
}
