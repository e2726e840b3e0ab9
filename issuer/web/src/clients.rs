//! `/v1/clients`, and how a client's failure to authenticate is told.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::Admin;
use gatepass_flows::clients::{self, AuthenticationError, ClientError, ScopeError};
use gatepass_flows::device_certificates::CertificateError;
use gatepass_platform::input::Patch;
use gatepass_store::clients::{Client, ClientSettings, ClientSource, ClientStatus};
use gatepass_store::{Page, Paging, Search};
use gatepass_tokens::{ClientId, TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Id, Input, Options, PagingParams, Routes, SearchParams};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(show, update, revoke)).routes(routes!(regenerate))
}

#[derive(Serialize, ToSchema)]
struct ClientView {
    client_id: ClientId,
    tenant_id: TenantId,
    status: ClientStatus,
    source: ClientSource,
    #[serde(flatten)]
    settings: ClientSettings,
    created_at: Timestamp,
    created_by: Option<String>,
    last_rotated_at: Option<Timestamp>,
    revoked_at: Option<Timestamp>,
    revoked_by: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct CreatedClient {
    #[serde(flatten)]
    client: ClientView,
    /// Shown this once. `null` for a public client.
    client_secret: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct RegeneratedClient {
    client_id: ClientId,
    /// Shown this once.
    client_secret: String,
    regenerated_at: Timestamp,
}

/// Documents the body, which is read as a patch.
#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct ClientCreation {
    /// By default one is made. It is unique across all tenants.
    client_id: Option<String>,
    #[schema(inline)]
    #[serde(flatten)]
    settings: ClientSettings,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Regeneration {
    /// By default the new secret does not expire.
    secret_expires_at: Option<Timestamp>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct Revocation {
    /// Also end the tokens that the client holds, which otherwise pass gateways until they expire.
    revoke_tokens: Option<bool>,
}

impl From<Client> for ClientView {
    fn from(client: Client) -> Self {
        Self {
            client_id: client.client_id,
            tenant_id: client.tenant_id,
            status: client.status,
            source: client.source,
            settings: client.settings,
            created_at: client.created_at,
            created_by: client.created_by,
            last_rotated_at: client.last_rotated_at,
            revoked_at: client.revoked_at,
            revoked_by: client.revoked_by,
        }
    }
}

/// Create a client
#[utoipa::path(post, path = "/v1/clients", tag = "Clients", request_body = ClientCreation, responses((status = 201, description = "Created", body = CreatedClient)))]
async fn create(admin: Admin, Input(fields): Input<Patch>) -> Result<(StatusCode, Json<CreatedClient>)> {
    let (client, client_secret) = clients::create(&admin, fields).await?;
    Ok((StatusCode::CREATED, Json(CreatedClient { client: client.into(), client_secret })))
}

/// List clients
#[utoipa::path(get, path = "/v1/clients", tag = "Clients", params(SearchParams, PagingParams), responses((status = 200, description = "OK", body = Page<ClientView>)))]
async fn list(admin: Admin, search: Search, paging: Paging) -> Result<Json<Page<ClientView>>> {
    Ok(Json(clients::list(&admin, &search, &paging).await?.map(Into::into)))
}

/// Read a client
#[utoipa::path(get, path = "/v1/clients/{id}", tag = "Clients", params(("id" = String, Path)), responses((status = 200, description = "OK", body = ClientView)))]
async fn show(admin: Admin, Id(id): Id<ClientId>) -> Result<Json<ClientView>> {
    Ok(Json(clients::find(&admin, &id).await?.into()))
}

/// Change a client
///
/// Its tokens keep their scopes at gateways until they expire. They end at once if its addresses, certificates or
/// audience change, or if it becomes external or stops being cross-tenant. Its API keys follow every change.
#[utoipa::path(patch, path = "/v1/clients/{id}", tag = "Clients", params(("id" = String, Path)), request_body = ClientSettings, responses((status = 200, description = "OK", body = ClientView)))]
async fn update(admin: Admin, Id(id): Id<ClientId>, Input(patch): Input<Patch>) -> Result<Json<ClientView>> {
    Ok(Json(clients::update(&admin, &id, patch).await?.into()))
}

/// Regenerate a client's secret
///
/// The old one stops working at once.
#[utoipa::path(post, path = "/v1/clients/{id}/regenerate", tag = "Clients", params(("id" = String, Path)), request_body = Regeneration, responses((status = 200, description = "OK", body = RegeneratedClient)))]
async fn regenerate(
    admin: Admin,
    Id(id): Id<ClientId>,
    Input(wanted): Input<Regeneration>,
) -> Result<Json<RegeneratedClient>> {
    let client_secret = clients::regenerate(&admin, &id, wanted.secret_expires_at).await?;
    Ok(Json(RegeneratedClient { client_id: id, client_secret, regenerated_at: admin.call().now }))
}

/// Revoke a client
///
/// It gets no more tokens, and the issuer's own API refuses those that it has. Its API keys end at once.
#[utoipa::path(delete, path = "/v1/clients/{id}", tag = "Clients", params(("id" = String, Path), Revocation), responses((status = 200, description = "OK", body = ClientView)))]
async fn revoke(admin: Admin, Id(id): Id<ClientId>, Options(options): Options<Revocation>) -> Result<Json<ClientView>> {
    Ok(Json(clients::revoke(&admin, &id, options.revoke_tokens.unwrap_or(false)).await?.into()))
}

impl From<ClientError> for Error {
    fn from(error: ClientError) -> Self {
        match error {
            ClientError::NotFound => Self::not_found(error),
            ClientError::Taken
            | ClientError::Revoked
            | ClientError::Declared
            | ClientError::Public
            | ClientError::CommandLine => Self::conflict(error),
            ClientError::Invalid(invalid) => invalid.into(),
            ClientError::Fault(fault) => fault.into(),
        }
    }
}

impl From<AuthenticationError> for Error {
    fn from(error: AuthenticationError) -> Self {
        match error {
            AuthenticationError::Device(CertificateError::Fault(fault)) => fault.into(),
            AuthenticationError::NoClient
            | AuthenticationError::Refused
            | AuthenticationError::Restricted(_)
            | AuthenticationError::Device(_) => Self::invalid_client(error),
            AuthenticationError::GrantNotAllowed(_) => Self::bad_request("unauthorized_client", error),
            AuthenticationError::Tenant(error) => error.into(),
            AuthenticationError::Limit(error) => error.into(),
            AuthenticationError::Invalid(invalid) => invalid.into(),
            AuthenticationError::Fault(fault) => fault.into(),
        }
    }
}

impl From<ScopeError> for Error {
    fn from(error: ScopeError) -> Self {
        match error {
            ScopeError::NotAllowed(_) => Self::bad_request("invalid_scope", error),
        }
    }
}
