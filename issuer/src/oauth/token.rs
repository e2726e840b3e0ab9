//! The token endpoint, under its two names.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::AccessClaims;
use serde::Deserialize;
use serde::de::IntoDeserializer;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Tokens, scopes};
use crate::audit::Event;
use crate::clients::{ClientFields, GrantType};
use crate::devices;
use crate::error::{Error, Result};
use crate::http::{Call, Fields, Routes, required};
use crate::sessions::{self, Grant};
use crate::sign_in::{self, Provider};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(token)).routes(routes!(standard_token))
}

/// Documents the body, whose parts are read one by one.
#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct TokenRequest {
    grant_type: GrantType,
    /// Separated by spaces. By default, all that the client is registered for.
    scope: Option<String>,
    #[schema(inline)]
    #[serde(flatten)]
    client: ClientFields,
    /// For `password`: this or `username`.
    email: Option<String>,
    username: Option<String>,
    password: Option<String>,
    /// For `otp`.
    mobile: Option<String>,
    otp: Option<String>,
    /// For `google` and `apple`.
    id_token: Option<String>,
    /// The nonce that the app gave the provider, or the text whose SHA-256 it gave.
    nonce: Option<String>,
    /// Apple tells the name to the app alone, at the first sign-in.
    name: Option<String>,
    refresh_token: Option<String>,
}

#[derive(Deserialize)]
struct Common {
    grant_type: String,
    scope: Option<String>,
    refresh_token: Option<String>,
}

/// Get tokens
///
/// Takes JSON or a form. A wrong password, code or refresh token is 401.
#[utoipa::path(post, path = "/v1/auth/token", tag = "Sign-in", security(()), request_body(content((TokenRequest = "application/json"), (TokenRequest = "application/x-www-form-urlencoded"))), responses((status = 200, description = "OK", body = Tokens)))]
async fn token(call: Call, fields: Fields) -> Result<Json<Tokens>> {
    grant(&call, &fields).await.map(Json)
}

/// Get tokens (RFC 6749)
///
/// As `/v1/auth/token`, but a wrong grant is 400 `invalid_grant`. On the mTLS listener, `client_credentials` with a
/// device's certificate and no secret gives a token that is bound to that certificate (RFC 8705).
#[utoipa::path(post, path = "/oauth2/token", tag = "Standards", security(()), request_body(content((TokenRequest = "application/json"), (TokenRequest = "application/x-www-form-urlencoded"))), responses((status = 200, description = "OK", body = Tokens)))]
async fn standard_token(call: Call, fields: Fields) -> Result<Json<Tokens>> {
    match grant(&call, &fields).await {
        Ok(tokens) => Ok(Json(Tokens { scope: tokens.granted.clone(), ..tokens })),
        Err(error) if error.code == "invalid_grant" || error.status == StatusCode::FORBIDDEN => {
            Err(Error::bad_request("invalid_grant", error.description))
        }
        Err(error) => Err(error),
    }
}

async fn grant(call: &Call, fields: &Fields) -> Result<Tokens> {
    let (common, client): (Common, ClientFields) = (fields.read()?, fields.read()?);
    let kind = GrantType::deserialize(common.grant_type.trim().to_ascii_lowercase().into_deserializer());
    let kind = kind.map_err(|error: serde::de::value::Error| {
        Error::bad_request("unsupported_grant_type", format!("grant_type: {:.300}", error.to_string()))
    })?;
    let scope = common.scope.as_deref();
    let for_user = || Grant::asked(call, &client, kind, scope);
    match kind {
        GrantType::ClientCredentials if call.certificate.is_some() && !client.has_secret(call) => {
            devices::token(call, client.naming().client_id.as_deref(), scope).await
        }
        GrantType::ClientCredentials => client_credentials(call, &client, scope).await,
        GrantType::RefreshToken => {
            sessions::refresh(call, &client, &required("refresh_token", common.refresh_token)?, scope).await
        }
        GrantType::Password => sign_in::with_password(call, &for_user().await?, fields.read()?).await,
        GrantType::Otp => sign_in::with_otp(call, &for_user().await?, fields.read()?).await,
        GrantType::Google => sign_in::with_provider(call, &for_user().await?, Provider::Google, fields.read()?).await,
        GrantType::Apple => sign_in::with_provider(call, &for_user().await?, Provider::Apple, fields.read()?).await,
    }
}

async fn client_credentials(call: &Call, fields: &ClientFields, scope: Option<&str>) -> Result<Tokens> {
    let authenticated = fields.authenticate(call, Some(GrantType::ClientCredentials)).await?;
    let (client, tenant) =
        authenticated.ok_or_else(|| Error::invalid_client("client_id and client_secret are required"))?;
    tenant.ensure_active()?;
    let life = client.settings.access_token_ttl.unwrap_or(tenant.settings.client_token_ttl);
    let claims = AccessClaims {
        scope: Some(scopes::for_client(&client, scope)?),
        client_id: Some(client.client_id.clone()),
        ..Tokens::claims(call, &tenant, tenant.issue_time(call.now), life)
    };
    let tokens = Tokens::sign(call, claims).await?;
    let event = Event::new("token_issued").client(Some(&client.client_id)).with("grant_type", "client_credentials");
    call.record(&tenant, event).await?;
    Ok(tokens)
}
