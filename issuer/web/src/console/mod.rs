//! The web console: its files, and the session by which its pages call the API. It holds no rules of its own.

mod assets;
mod overview;

use axum::Json;
use axum::extract::{Path, RawQuery};
use axum::http::{HeaderMap, header};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::get;
use gatepass_flows::Call;
use gatepass_flows::access::{AccessError, Browser, SessionCookies, TokenRefusal, console};
use gatepass_flows::grants::{self, GrantView};
use gatepass_platform::input::with_query;
use gatepass_platform::scopes::ADMIN;
use gatepass_tokens::{TenantId, UserId};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Params, Routes, Shared};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data: blob:; \
                      connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

pub(crate) fn routes(shared: &Shared) -> Routes {
    let pages =
        Routes::new().routes(routes!(shell)).route("/console/", get(shell)).route("/console/{*page}", get(shell));
    crate::pages::showing_errors(shared, pages)
        .route("/console/assets/{*name}", get(asset))
        .routes(routes!(session))
        .merge(overview::routes())
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Choice {
    /// By default the host's tenant, else the only one that the browser is signed in to, else `system`.
    tenant_id: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct ConsoleSession {
    /// Each call to the API carries it as `Authorization: Console <token>`, beside the cookie.
    csrf_token: String,
    tenant_id: TenantId,
    tenant_name: String,
    user_id: UserId,
    email: Option<String>,
    name: Option<String>,
    admin: bool,
    platform: bool,
    second_factor: bool,
    /// Every grant that this issuer knows.
    grant_types: Vec<GrantView>,
}

/// The console
#[utoipa::path(get, path = "/console", tag = "Pages", security(()), params(Choice), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 303, description = "To the sign-in page")))]
async fn shell(
    call: Call,
    cookies: SessionCookies,
    uri: axum::http::Uri,
    RawQuery(query): RawQuery,
    Params(choice): Params<Choice>,
) -> Result<Response> {
    let (base, tenant) =
        (call.settings().base_path(), console::tenant(&call, &cookies, choice.tenant_id.as_deref()).await?);
    let here = format!("{base}{}{}", uri.path(), query.map(|query| format!("?{query}")).unwrap_or_default());
    let named = [("tenant_id", tenant.tenant_id.as_str())];
    let here = with_query(&here, named.into_iter().filter(|_| choice.tenant_id.is_none()));
    if console::browser(&call, &cookies, &tenant).await?.is_none() {
        return Ok(
            Redirect::to(&with_query(&format!("{base}/login"), [named[0], ("return_to", &here)])).into_response()
        );
    }
    if choice.tenant_id.is_none() {
        return Ok(Redirect::to(&here).into_response());
    }
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_FRAME_OPTIONS, "DENY"),
        (header::REFERRER_POLICY, "same-origin"),
    ];
    Ok((headers, Html(assets::SHELL.replace("{base}", base))).into_response())
}

async fn asset(headers: HeaderMap, Path(name): Path<String>) -> Result<Response> {
    Ok(crate::pages::file(&headers, &name, assets::find(&name).ok_or_else(|| Error::not_found("no such file"))?))
}

/// The console's session
///
/// For a browser that is signed in at the hosted pages.
#[utoipa::path(get, path = "/console/session", tag = "Pages", security(()), params(Choice), responses((status = 200, description = "OK", body = ConsoleSession)))]
async fn session(call: Call, cookies: SessionCookies, Params(choice): Params<Choice>) -> Result<Json<ConsoleSession>> {
    let tenant = console::tenant(&call, &cookies, choice.tenant_id.as_deref()).await?;
    let browser =
        console::browser(&call, &cookies, &tenant).await?.ok_or(AccessError::Token(TokenRefusal::ConsoleSignedOut))?;
    let (csrf_token, Browser { user, roles, .. }) = (console::csrf_token(&call, &browser), browser);
    let admin = roles.iter().any(|role| role == ADMIN);
    Ok(Json(ConsoleSession {
        csrf_token,
        platform: admin && tenant.tenant_id.is_system(),
        tenant_id: tenant.tenant_id,
        tenant_name: tenant.settings.name,
        email: user.email.map(|email| email.to_string()),
        user_id: user.user_id,
        name: user.profile.name,
        admin,
        second_factor: user.second_factor,
        grant_types: grants::describe(&call.settings().endpoints),
    }))
}
