//! `/connect/register`.

use axum::Json;
use axum::http::{StatusCode, Uri};
use gatepass_flows::Call;
use gatepass_flows::access::Principal;
use gatepass_flows::oauth::register::{self as registration, ClientMetadata, RegisteredClient, RegistrationError};
use gatepass_platform::input::Fields;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use crate::access::Authorization;
use crate::error::{Error, Result};
use crate::http::{Params, Routes, query_fields};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(register, read))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Which {
    client_id: Option<String>,
}

/// Register a client (RFC 7591)
///
/// The initial token is an administrator's, or that of a client with the scope `gatepass:register`. The new client belongs to the
/// same tenant. It is external, and its users are always asked for consent.
#[utoipa::path(post, path = "/connect/register", tag = "Standards", request_body = ClientMetadata, responses((status = 201, description = "Registered", body = RegisteredClient)))]
async fn register(principal: Principal, uri: Uri, fields: Fields) -> Result<(StatusCode, Json<RegisteredClient>)> {
    Ok((StatusCode::CREATED, Json(registration::register(principal, &query_fields(&uri), &fields).await?)))
}

/// Read a registration back (RFC 7592)
///
/// With its `registration_access_token`.
#[utoipa::path(get, path = "/connect/register", tag = "Standards", params(Which), responses((status = 200, description = "OK", body = RegisteredClient)))]
async fn read(
    call: Call,
    authorization: Authorization,
    Params(which): Params<Which>,
) -> Result<Json<RegisteredClient>> {
    Ok(Json(registration::read(&call, &which.client_id.unwrap_or_default(), authorization.bearer()).await?))
}

impl From<RegistrationError> for Error {
    fn from(error: RegistrationError) -> Self {
        match error {
            RegistrationError::NotAllowed(_) => Self::new(StatusCode::FORBIDDEN, "insufficient_scope", error),
            RegistrationError::SystemTenant => Self::forbidden(error),
            RegistrationError::WrongToken => Self::invalid_token(error),
            RegistrationError::Metadata(invalid) => {
                // RFC 7591 §3.2.2.
                let redirect = invalid.field().is_some_and(|field| field.starts_with("redirect_uris"));
                Self::bad_request(if redirect { "invalid_redirect_uri" } else { "invalid_client_metadata" }, invalid)
            }
            RegistrationError::Access(error) => error.into(),
            RegistrationError::Client(error) => error.into(),
            RegistrationError::Limit(error) => error.into(),
            RegistrationError::Fault(error) => error.into(),
        }
    }
}
