//! The web console: its files, and the session by which its pages call the API. It holds no rules of its own.

mod assets;
mod overview;

use axum::Json;
use axum::extract::{Path, RawQuery};
use axum::http::header;
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::get;
use gatepass_tokens::{AccessClaims, TenantId, UserId};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::access::ADMIN;
use crate::error::{Error, Result};
use crate::http::{Call, Params, Routes};
use crate::oauth::Tokens;
use crate::oauth::request::with_query;
use crate::second_factor;
use crate::secrets::equal;
use crate::sessions::Browser;
use crate::tenants::{self, Naming, Tenant};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data: blob:; \
                      connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

pub(crate) fn routes(app: &std::sync::Arc<crate::app::App>) -> Routes {
    let pages =
        Routes::new().routes(routes!(shell)).route("/console/", get(shell)).route("/console/{*page}", get(shell));
    crate::pages::showing_errors(app, pages)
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
}

/// The console
#[utoipa::path(get, path = "/console", tag = "Pages", security(()), params(Choice), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 303, description = "To the sign-in page")))]
async fn shell(
    call: Call,
    uri: axum::http::Uri,
    RawQuery(query): RawQuery,
    Params(choice): Params<Choice>,
) -> Result<Response> {
    let (base, tenant) = (call.app.settings.base_path(), choice.tenant(&call).await?);
    let here = format!("{base}{}{}", uri.path(), query.map(|query| format!("?{query}")).unwrap_or_default());
    let named = [("tenant_id", tenant.tenant_id.as_str())];
    let here = with_query(&here, named.into_iter().filter(|_| choice.tenant_id.is_none()));
    if signed_in(&call, &tenant).await?.is_none() {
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

async fn asset(call: Call, Path(name): Path<String>) -> Result<Response> {
    Ok(crate::pages::file(&call, &name, assets::find(&name).ok_or_else(|| Error::not_found("file"))?))
}

/// The console's session
///
/// For a browser that is signed in at the hosted pages.
#[utoipa::path(get, path = "/console/session", tag = "Pages", security(()), params(Choice), responses((status = 200, description = "OK", body = ConsoleSession)))]
async fn session(call: Call, Params(choice): Params<Choice>) -> Result<Json<ConsoleSession>> {
    let tenant = choice.tenant(&call).await?;
    let browser = signed_in(&call, &tenant).await?.ok_or_else(signed_out)?;
    let (csrf_token, Browser { user, roles, .. }) = (csrf_token(&call, &browser), browser);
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
    }))
}

/// The claims that a token of this browser's user would have. The cookie alone is not enough: any site can have it sent.
pub(crate) async fn claims(call: &Call, token: &str) -> Result<AccessClaims> {
    let tenant_id = token.split_once('.').and_then(|(id, _)| id.parse().ok()).ok_or_else(signed_out)?;
    let tenant = tenants::find(&tenant_id, &call.app.db).await?.ok_or_else(signed_out)?;
    let browser = signed_in(call, &tenant).await?.filter(|browser| equal(token, csrf_token(call, browser)));
    let Browser { session, user, roles, .. } = browser.ok_or_else(signed_out)?;
    Ok(AccessClaims {
        home_tenant_id: Some(user.tenant_id).filter(|home| *home != tenant_id),
        sub: Some(user.user_id),
        sid: Some(session.session_id),
        role: Some(roles),
        amr: session.second_factor.then(|| vec![second_factor::AMR.to_owned()]),
        ..Tokens::claims(call, &tenant, call.now, 60)
    })
}

impl Choice {
    async fn tenant(&self, call: &Call) -> Result<Tenant> {
        if self.tenant_id.is_some() {
            return Naming { client_id: None, tenant_id: self.tenant_id.clone() }.without_client(call).await;
        }
        let known = match (tenants::of_host(call).await?, &Browser::tenants(call)[..]) {
            (None, [only]) => tenants::find(only, &call.app.db).await?,
            (of_host, _) => of_host,
        };
        match known {
            Some(tenant) => Ok(tenant),
            None => tenants::get(&TenantId::system(), &call.app.db).await,
        }
    }
}

async fn signed_in(call: &Call, tenant: &Tenant) -> Result<Option<Browser>> {
    Ok(Browser::find(call, tenant).await?.filter(|browser| !browser.lacks_second_factor))
}

fn csrf_token(call: &Call, browser: &Browser) -> String {
    format!(
        "{}.{}",
        browser.session.entered_tenant_id,
        call.app.vault.hash(&["console", browser.session.session_id.as_str()])
    )
}

fn signed_out() -> Error {
    Error::invalid_token("the console's session has ended, or its CSRF token is wrong; sign in again")
}
