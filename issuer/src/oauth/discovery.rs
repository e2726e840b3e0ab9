//! The public keys, and the documents that say where everything is.

use axum::Json;
use axum::http::header;
use axum::response::IntoResponse;
use serde_json::{Value, json};
use utoipa_axum::routes;

use crate::error::Result;
use crate::http::{Call, Routes};

/// Well inside the time for which a new key is published before it signs.
const CACHING: [(header::HeaderName, &str); 2] =
    [(header::CACHE_CONTROL, "public, max-age=300"), (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*")];

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(jwks)).routes(routes!(jwks_alias)).routes(routes!(openid)).routes(routes!(oauth))
}

/// The signing keys
#[utoipa::path(get, path = "/.well-known/jwks.json", tag = "Standards", security(()), responses((status = 200, description = "A JWKS (RFC 7517)", body = Object)))]
async fn jwks(call: Call) -> Result<impl IntoResponse> {
    Ok((CACHING, Json(json!({ "keys": call.app.keys.current().published.jwks().collect::<Vec<_>>() }))))
}

/// The signing keys, under another name
#[utoipa::path(get, path = "/oauth2/jwks", tag = "Standards", security(()), responses((status = 200, description = "A JWKS (RFC 7517)", body = Object)))]
async fn jwks_alias(call: Call) -> Result<impl IntoResponse> {
    jwks(call).await
}

/// OpenID discovery
#[utoipa::path(get, path = "/.well-known/openid-configuration", tag = "Standards", security(()), responses((status = 200, description = "Metadata", body = Object)))]
async fn openid(call: Call) -> impl IntoResponse {
    (CACHING, Json(metadata(&call)))
}

/// Authorization server metadata (RFC 8414)
#[utoipa::path(get, path = "/.well-known/oauth-authorization-server", tag = "Standards", security(()), responses((status = 200, description = "Metadata", body = Object)))]
async fn oauth(call: Call) -> impl IntoResponse {
    (CACHING, Json(metadata(&call)))
}

fn metadata(call: &Call) -> Value {
    let url = &call.app.settings.url;
    let methods = ["client_secret_basic", "client_secret_post", "none"];
    let mut metadata = json!({
        "issuer": url,
        "jwks_uri": format!("{url}/.well-known/jwks.json"),
        "token_endpoint": format!("{url}/oauth2/token"),
        "revocation_endpoint": format!("{url}/oauth2/revoke"),
        "grant_types_supported": ["client_credentials", "password", "otp", "google", "apple", "refresh_token"],
        "response_types_supported": [],
        "subject_types_supported": ["public"],
        "token_endpoint_auth_methods_supported": methods,
        "revocation_endpoint_auth_methods_supported": methods,
    });
    if let Some(mtls) = &call.app.mtls_url {
        metadata["tls_client_certificate_bound_access_tokens"] = true.into();
        metadata["mtls_endpoint_aliases"] =
            json!({ "token_endpoint": format!("{}/oauth2/token", mtls.as_str().trim_end_matches('/')) });
    }
    metadata
}
