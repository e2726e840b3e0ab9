//! `/v1/mappings`.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::Admin;
use gatepass_flows::rights::mappings::{self, MappingError, NewMapping};
use gatepass_store::rights::mappings::{Mapping, MappingId};
use gatepass_store::{Page, Paging, Search};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Id, Input, PagingParams, Routes, SearchParams};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(show, update, delete))
}

#[derive(Deserialize, ToSchema)]
struct MappingChange {
    roles: Vec<String>,
}

/// Let a user sign in to a tenant below theirs
///
/// For an administrator of the user's own tenant.
#[utoipa::path(post, path = "/v1/mappings", tag = "Access", request_body = NewMapping, responses((status = 201, description = "Created", body = Mapping)))]
async fn create(admin: Admin, Input(new): Input<NewMapping>) -> Result<(StatusCode, Json<Mapping>)> {
    Ok((StatusCode::CREATED, Json(mappings::create(&admin, new).await?)))
}

/// List mappings
///
/// Those of the tenant's own users, and those into it. `search` finds the user's email.
#[utoipa::path(get, path = "/v1/mappings", tag = "Access", params(SearchParams, PagingParams), responses((status = 200, description = "OK", body = Page<Mapping>)))]
async fn list(admin: Admin, search: Search, paging: Paging) -> Result<Json<Page<Mapping>>> {
    Ok(Json(mappings::list(&admin, &search, &paging).await?))
}

/// Read a mapping
#[utoipa::path(get, path = "/v1/mappings/{id}", tag = "Access", params(("id" = String, Path)), responses((status = 200, description = "OK", body = Mapping)))]
async fn show(admin: Admin, Id(id): Id<MappingId>) -> Result<Json<Mapping>> {
    Ok(Json(mappings::find(&admin, &id).await?))
}

/// Set a mapped user's roles
///
/// For an administrator of the child. If a role is lost, the user's tokens end.
#[utoipa::path(patch, path = "/v1/mappings/{id}", tag = "Access", params(("id" = String, Path)), request_body = MappingChange, responses((status = 200, description = "OK", body = Mapping)))]
async fn update(admin: Admin, Id(id): Id<MappingId>, Input(wanted): Input<MappingChange>) -> Result<Json<Mapping>> {
    Ok(Json(mappings::set_roles(&admin, &id, wanted.roles).await?))
}

/// Remove a mapping
///
/// For an administrator of either tenant. The user's tokens end, and so do their sessions in the child.
#[utoipa::path(delete, path = "/v1/mappings/{id}", tag = "Access", params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
async fn delete(admin: Admin, Id(id): Id<MappingId>) -> Result<StatusCode> {
    mappings::delete(&admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

impl From<MappingError> for Error {
    fn from(error: MappingError) -> Self {
        match error {
            MappingError::NotFound | MappingError::UserNotFound => Self::not_found(error),
            MappingError::RolesAtCreation | MappingError::NotTheChild => Self::forbidden(error),
            MappingError::TooMany | MappingError::AlreadyMapped => Self::conflict(error),
            MappingError::Invalid(invalid) => invalid.into(),
            MappingError::Fault(fault) => fault.into(),
        }
    }
}
