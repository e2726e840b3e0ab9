//! What the holder of a token can do with it: introspection, revocation and `/userinfo`.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::Call;
use gatepass_flows::access::{AccessError, Principal};
use gatepass_flows::tokens::{self, IntrospectionError, Introspector, NoOpenIdScope, RevocationError};
use gatepass_platform::input::Fields;
use gatepass_platform::settings::Endpoints;
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::access::Authorization;
use crate::error::{Error, Result};
use crate::http::{Input, Routes, only_if};

pub(super) fn routes(on: &Endpoints) -> Routes {
    Routes::new()
        .routes(routes!(introspect))
        .merge(only_if(on.revoke, Routes::new().routes(routes!(revoke))))
        .merge(only_if(on.userinfo, Routes::new().routes(routes!(userinfo))))
}

#[derive(Deserialize, ToSchema)]
struct IntrospectionRequest {
    /// An access token, or a refresh token of the caller's own.
    token: String,
}

#[derive(Deserialize, ToSchema)]
struct RevocationRequest {
    /// A refresh token ends its whole session. An access token ends alone.
    token: String,
}

/// RFC 6750 §2.2.
#[derive(Deserialize)]
struct InBody {
    access_token: Option<String>,
}

/// Introspect a token (RFC 7662)
///
/// For a confidential client, by its credentials or its own token. It learns of its tenant's tokens, and a gateway of
/// any tenant's. The answer is what a gateway would find; 503 if the token's upstream cannot be asked.
#[utoipa::path(post, path = "/oauth2/introspect", tag = "Standards", security((), ("bearer" = [])), request_body(content((IntrospectionRequest = "application/json"), (IntrospectionRequest = "application/x-www-form-urlencoded"))), responses((status = 200, description = "`active`, and the claims if it is", body = Object)))]
async fn introspect(call: Call, authorization: Authorization, fields: Fields) -> Result<Json<Value>> {
    let caller = match authorization.bearer() {
        Some(token) => Introspector::of_bearer(&call, token).await,
        None if call.settings().endpoints.introspect => {
            Introspector::of_client(&call, &authorization.client(&fields)?).await
        }
        None => Introspector::of_client(&call, &authorization.client(&fields).map_err(|_| hidden())?).await,
    };
    let caller = if call.settings().endpoints.introspect { caller? } else { only_gateway(caller)? };
    let IntrospectionRequest { token } = fields.read()?;
    Ok(Json(caller.introspect(&call, &token).await?))
}

fn hidden() -> Error {
    Error::not_found("no such route; /docs lists them")
}

/// With introspection switched off, the route is there for gateways alone.
fn only_gateway(caller: Result<Introspector, IntrospectionError>) -> Result<Introspector> {
    match caller {
        Ok(caller) => Some(caller).filter(Introspector::is_gateway).ok_or_else(hidden),
        // A gateway must learn that its own token has expired.
        Err(IntrospectionError::Access(error @ (AccessError::Token(_) | AccessError::Certificate(_)))) => {
            Err(error.into())
        }
        Err(error) => {
            Err(Some(Error::from(error)).filter(|error| error.status.is_server_error()).unwrap_or_else(hidden))
        }
    }
}

/// Revoke a token (RFC 7009)
///
/// A token that a confidential client holds needs that client's credentials. An unknown token is no error.
#[utoipa::path(post, path = "/oauth2/revoke", tag = "Standards", security(()), request_body(content((RevocationRequest = "application/json"), (RevocationRequest = "application/x-www-form-urlencoded"))), responses((status = 200, description = "The token is no longer valid")))]
async fn revoke(call: Call, authorization: Authorization, fields: Fields) -> Result {
    let RevocationRequest { token } = fields.read()?;
    Ok(tokens::revoke(&call, &authorization.client(&fields)?, &token).await?)
}

/// Read the user's claims
///
/// Needs the scope `openid`. `profile`, `email`, `phone` and `role` each add their claims.
#[utoipa::path(method(get, post), path = "/userinfo", tag = "Standards", responses((status = 200, description = "Claims", body = Object)))]
async fn userinfo(
    call: Call,
    authorization: Authorization,
    Input(body): Input<InBody>,
) -> Result<Json<Map<String, Value>>> {
    let principal = Principal::of_bearer(call, authorization.bearer().or(body.access_token.as_deref())).await?;
    Ok(Json(tokens::userinfo(&principal)?))
}

impl From<IntrospectionError> for Error {
    fn from(error: IntrospectionError) -> Self {
        match error {
            IntrospectionError::NotAClient => Self::forbidden(error),
            IntrospectionError::PublicClient => Self::invalid_client(error),
            IntrospectionError::Access(error) => error.into(),
            IntrospectionError::Authentication(error) => error.into(),
        }
    }
}

impl From<RevocationError> for Error {
    fn from(error: RevocationError) -> Self {
        match error {
            RevocationError::OtherClient => Self::bad_request("unauthorized_client", error),
            RevocationError::CredentialsMissing => Self::invalid_client(error),
            RevocationError::Authentication(error) => error.into(),
            RevocationError::Fault(error) => error.into(),
        }
    }
}

impl From<NoOpenIdScope> for Error {
    fn from(error: NoOpenIdScope) -> Self {
        Self::new(StatusCode::FORBIDDEN, "insufficient_scope", error)
    }
}
