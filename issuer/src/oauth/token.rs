//! The token endpoint, under its two names.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::AccessClaims;
use serde::Deserialize;
use serde::de::IntoDeserializer;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Target, Tokens, Unsigned, codes, device, fence, scopes};
use crate::audit::Event;
use crate::clients::{self, ClientFields, GrantType};
use crate::error::{Error, Result};
use crate::http::{Call, Fields, Routes, only_if, required};
use crate::sessions::{self, Grant};
use crate::settings::Endpoints;
use crate::sign_in::{self, Provider};
use crate::{devices, upstreams};

pub(super) fn routes(on: &Endpoints) -> Routes {
    only_if(on.token, Routes::new().routes(routes!(standard_token))).routes(routes!(token))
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
    /// From an authenticator app, or a recovery code: for a user who has a second factor.
    totp: Option<String>,
    refresh_token: Option<String>,
    /// For `refresh_token`: switches the context.
    workspace_id: Option<String>,
    agency_id: Option<String>,
    /// For `authorization_code`.
    code: Option<String>,
    redirect_uri: Option<String>,
    code_verifier: Option<String>,
    /// For the device flow.
    device_code: Option<String>,
    /// For token exchange.
    subject_token: Option<String>,
    subject_token_type: Option<String>,
    /// The upstream's name, if the tenant has several.
    upstream: Option<String>,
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
        Ok(tokens) => {
            Ok(Json(Tokens { scope: Some(tokens.granted.clone()).filter(|scope| !scope.is_empty()), ..tokens }))
        }
        // Apps sign out at `invalid_grant`, and this refresh token is still good.
        Err(error) if error.code == sessions::NO_PLACE => Err(error),
        Err(error) if error.code == "invalid_grant" || error.status == StatusCode::FORBIDDEN => {
            Err(Error::bad_request("invalid_grant", error.description))
        }
        Err(error) => Err(error),
    }
}

async fn grant(call: &Call, fields: &Fields) -> Result<Tokens> {
    let common: Common = fields.read()?;
    let unsupported = |why: String| Error::bad_request("unsupported_grant_type", format!("grant_type: {why:.400}"));
    let kind = GrantType::deserialize(common.grant_type.trim().to_ascii_lowercase().into_deserializer());
    let kind = kind.map_err(|error: serde::de::value::Error| unsupported(error.to_string()))?;
    if !is_on(kind, &call.app.settings.endpoints) {
        return Err(unsupported("is switched off at this issuer".to_owned()));
    }
    // Boxed, since every grant's state is in it.
    let attempt = || Box::pin(grant_once(call, fields, kind, &common));
    // A one-time code is used up by the first attempt.
    if kind == GrantType::Otp { attempt().await } else { fence::retrying(attempt).await }
}

async fn grant_once(call: &Call, fields: &Fields, kind: GrantType, common: &Common) -> Result<Tokens> {
    let client: ClientFields = fields.read()?;
    let (scope, target): (_, Target) = (common.scope.as_deref(), fields.read()?);
    let authenticated = async || {
        let (client, _) = client.required(call, Some(kind)).await?;
        target.check(&client).map(|()| client)
    };
    match kind {
        GrantType::ClientCredentials if call.certificate.is_some() && !client.has_secret(call) => {
            devices::token(call, client.naming().client_id.as_deref(), scope).await
        }
        GrantType::ClientCredentials => client_credentials(call, &client, scope, &target).await,
        GrantType::RefreshToken => {
            let token = required("refresh_token", common.refresh_token.clone())?;
            sessions::refresh(call, &client, &token, scope, &target, &fields.read()?).await
        }
        GrantType::AuthorizationCode => codes::exchange(call, authenticated().await?, fields.read()?).await,
        GrantType::DeviceCode => device::poll(call, authenticated().await?, fields.read()?).await,
        GrantType::TokenExchange => upstreams::exchange(call, fields).await,
        GrantType::Password | GrantType::Otp | GrantType::Google | GrantType::Apple => {
            let grant = Grant::asked(call, fields, kind).await?;
            let admitted = match kind {
                GrantType::Otp => sign_in::with_otp(call, &grant, fields.read()?).await,
                GrantType::Google => sign_in::with_provider(call, &grant, Provider::Google, fields.read()?).await,
                GrantType::Apple => sign_in::with_provider(call, &grant, Provider::Apple, fields.read()?).await,
                _ => sign_in::with_password(call, &grant, fields.read()?).await,
            };
            admitted?.tokens(&grant).await
        }
    }
}

pub(super) fn is_on(grant: GrantType, on: &Endpoints) -> bool {
    match grant {
        GrantType::AuthorizationCode => on.authorize,
        GrantType::DeviceCode => on.device_flow(),
        _ => true,
    }
}

async fn client_credentials(
    call: &Call,
    fields: &ClientFields,
    scope: Option<&str>,
    target: &Target,
) -> Result<Tokens> {
    let (client, tenant) = fields.required(call, Some(GrantType::ClientCredentials)).await?;
    target.check(&client)?;
    clients::ensure_current(&call.app, &client, &tenant).await?;
    let life = client.settings.access_token_ttl.unwrap_or(tenant.settings.client_token_ttl);
    let claims = AccessClaims {
        scope: Some(scopes::for_client(&client, scope)?),
        cross_tenant: client.settings.cross_tenant.then_some(true),
        ..Tokens::claims(call, &tenant, tenant.issue_time(client.issue_time(call.now)), life)
    };
    let tokens = Unsigned::new(call, claims, Some(&client), None, &call.app.db).await?.sign(call).await?;
    let event = Event::new("token_issued").client(Some(&client.client_id)).with("grant_type", "client_credentials");
    call.record(&tenant, event).await?;
    Ok(tokens)
}
