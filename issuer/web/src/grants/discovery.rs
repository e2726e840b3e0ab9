//! The public keys, and the documents that say where everything is.

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use gatepass_flows::{App, grants};
use gatepass_platform::messages::Language;
use gatepass_platform::scopes;
use gatepass_platform::settings::Endpoints;
use serde_json::{Map, Value, json};
use utoipa_axum::routes;

use crate::http::{Routes, Shared, only_if};

/// Well inside the time for which a new key is published before it signs.
const CACHING: [(header::HeaderName, &str); 2] =
    [(header::CACHE_CONTROL, "public, max-age=300"), (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*")];

const CLAIMS: &str = "iss sub aud exp iat auth_time nonce sid amr tenant_id home_tenant_id role name given_name family_name \
                      preferred_username locale email email_verified phone_number phone_number_verified";

pub(crate) fn routes(on: &Endpoints) -> Routes {
    only_if(on.jwks, Routes::new().routes(routes!(jwks)).routes(routes!(jwks_alias)))
        .merge(only_if(on.openid_configuration, Routes::new().routes(routes!(openid))))
        .merge(only_if(on.oauth_authorization_server, Routes::new().routes(routes!(oauth))))
}

/// The signing keys
#[utoipa::path(get, path = "/.well-known/jwks.json", tag = "Standards", security(()), responses((status = 200, description = "A JWKS (RFC 7517)", body = Object)))]
async fn jwks(State(shared): State<Shared>) -> impl IntoResponse {
    (CACHING, Json(json!({ "keys": shared.app.public_keys() })))
}

/// The signing keys, under another name
#[utoipa::path(get, path = "/oauth2/jwks", tag = "Standards", security(()), responses((status = 200, description = "A JWKS (RFC 7517)", body = Object)))]
async fn jwks_alias(State(shared): State<Shared>) -> impl IntoResponse {
    jwks(State(shared)).await
}

/// OpenID discovery
#[utoipa::path(get, path = "/.well-known/openid-configuration", tag = "Standards", security(()), responses((status = 200, description = "Metadata", body = Object)))]
async fn openid(State(shared): State<Shared>) -> impl IntoResponse {
    (CACHING, Json(metadata(&shared.app)))
}

/// Authorization server metadata (RFC 8414)
#[utoipa::path(get, path = "/.well-known/oauth-authorization-server", tag = "Standards", security(()), responses((status = 200, description = "Metadata", body = Object)))]
async fn oauth(State(shared): State<Shared>) -> impl IntoResponse {
    (CACHING, Json(metadata(&shared.app)))
}

/// Lists only what is switched on.
fn metadata(app: &App) -> Value {
    let (url, on) = (&app.settings.url, &app.settings.endpoints);
    let grants = grants::describe(on).into_iter().filter(|grant| on.token && grant.enabled);
    let methods = ["client_secret_basic", "client_secret_post", "none"];
    let mut metadata = json!({
        "issuer": url,
        "response_types_supported": if on.authorize { &["code"][..] } else { &[] },
        "grant_types_supported": grants.map(|grant| grant.grant_type).collect::<Vec<_>>(),
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["RS256", "ES256", "EdDSA"],
        "scopes_supported": scopes::STANDARD,
        "claims_supported": CLAIMS.split(' ').collect::<Vec<_>>(),
    });
    let mut over_mtls = Map::new();
    for (served, name, path, mtls_too) in [
        (on.jwks, "jwks_uri", "/.well-known/jwks.json", false),
        (on.authorize, "authorization_endpoint", "/oauth2/authorize", false),
        (on.token, "token_endpoint", "/oauth2/token", true),
        (on.revoke, "revocation_endpoint", "/oauth2/revoke", true),
        (on.introspect, "introspection_endpoint", "/oauth2/introspect", true),
        (on.par(), "pushed_authorization_request_endpoint", "/oauth2/par", true),
        (on.device_flow(), "device_authorization_endpoint", "/oauth2/device_authorization", true),
        (on.userinfo, "userinfo_endpoint", "/userinfo", true),
        (on.logout, "end_session_endpoint", "/connect/logout", false),
        (on.register, "registration_endpoint", "/connect/register", false),
    ] {
        if served {
            metadata[name] = format!("{url}{path}").into();
            over_mtls.extend(
                app.mtls_url().filter(|_| mtls_too).map(|mtls| (name.to_owned(), format!("{mtls}{path}").into())),
            );
        }
    }
    let mtls = !over_mtls.is_empty();
    for (served, name, value) in [
        (on.token, "token_endpoint_auth_methods_supported", json!(methods)),
        (on.revoke, "revocation_endpoint_auth_methods_supported", json!(methods)),
        (on.introspect, "introspection_endpoint_auth_methods_supported", json!(methods[..2])),
        (on.authorize, "response_modes_supported", json!(["query"])),
        (on.authorize, "code_challenge_methods_supported", json!(["S256"])),
        (on.authorize, "prompt_values_supported", json!(["none", "login", "consent", "select_account", "create"])),
        (on.authorize, "ui_locales_supported", json!(Language::ALL.map(Language::tag))),
        (on.authorize, "authorization_response_iss_parameter_supported", json!(true)),
        // Left out, it would mean that a request object can be fetched from any URL.
        (on.authorize, "request_uri_parameter_supported", json!(false)),
        (mtls, "tls_client_certificate_bound_access_tokens", json!(true)),
        (mtls, "mtls_endpoint_aliases", over_mtls.into()),
    ] {
        if served {
            metadata[name] = value;
        }
    }
    metadata
}
