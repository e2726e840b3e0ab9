//! `/v1/tenants`.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::{Admin, PlatformAdmin};
use gatepass_flows::tenants::{self, Configured, TenantChangeError};
use gatepass_platform::input::Patch;
use gatepass_store::tenants::TenantSettings;
use gatepass_store::tenants::token_claims::TokenClaim;
use gatepass_store::{Page, Paging, Search};
use gatepass_tokens::{TenantId, Timestamp};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Id, Input, PagingParams, Routes, SearchParams};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(show, update))
}

#[derive(Serialize, ToSchema)]
struct TenantView {
    /// Up to 63 lower-case letters, digits, `-` and `_`.
    tenant_id: TenantId,
    #[serde(flatten)]
    change: TenantChange,
    #[schema(required = false, read_only)]
    created_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
struct TenantChange {
    #[serde(flatten)]
    settings: TenantSettings,
    /// The fields of a user that go into their access tokens. Removing one ends the tokens that carry it.
    #[schema(required = false)]
    token_claims: Vec<TokenClaim>,
}

impl From<Configured> for TenantView {
    fn from(Configured { tenant, token_claims }: Configured) -> Self {
        let change = TenantChange { settings: tenant.settings, token_claims };
        Self { tenant_id: tenant.tenant_id, change, created_at: tenant.created_at }
    }
}

/// Create a tenant
///
/// For platform administrators.
#[utoipa::path(post, path = "/v1/tenants", tag = "Tenants", request_body = TenantView, responses((status = 201, description = "Created", body = TenantView)))]
async fn create(admin: PlatformAdmin, Input(fields): Input<Patch>) -> Result<(StatusCode, Json<TenantView>)> {
    Ok((StatusCode::CREATED, Json(tenants::create(&admin, fields).await?.into())))
}

/// List tenants
///
/// A tenant's administrator sees only their own.
#[utoipa::path(get, path = "/v1/tenants", tag = "Tenants", params(SearchParams, PagingParams), responses((status = 200, description = "OK", body = Page<TenantView>)))]
async fn list(admin: Admin, search: Search, paging: Paging) -> Result<Json<Page<TenantView>>> {
    Ok(Json(tenants::list(&admin, &search, &paging).await?.map(Into::into)))
}

/// Read a tenant
#[utoipa::path(get, path = "/v1/tenants/{id}", tag = "Tenants", params(("id" = String, Path)), responses((status = 200, description = "OK", body = TenantView)))]
async fn show(admin: Admin, Id(id): Id<TenantId>) -> Result<Json<TenantView>> {
    Ok(Json(tenants::find(&admin, &id).await?.into()))
}

/// Change a tenant
///
/// Fields that are left out keep their values.
#[utoipa::path(patch, path = "/v1/tenants/{id}", tag = "Tenants", params(("id" = String, Path)), request_body = TenantChange, responses((status = 200, description = "OK", body = TenantView)))]
async fn update(admin: Admin, Id(id): Id<TenantId>, Input(patch): Input<Patch>) -> Result<Json<TenantView>> {
    Ok(Json(tenants::update(&admin, &id, patch).await?.into()))
}

impl From<TenantChangeError> for Error {
    fn from(error: TenantChangeError) -> Self {
        match error {
            TenantChangeError::NotFound => Self::not_found(error),
            TenantChangeError::Exists | TenantChangeError::HostTaken(_) | TenantChangeError::StrandsGuests { .. } => {
                Self::conflict(error)
            }
            TenantChangeError::NeedsPlatformAdmin => Self::forbidden(error),
            TenantChangeError::Invalid(error) => error.into(),
            TenantChangeError::Fault(error) => error.into(),
        }
    }
}
