//! Signing a browser out, at an app's request (OpenID Connect RP-Initiated Logout) or the user's.

use axum::extract::{FromRequest, Request};
use axum::http::{Method, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::view::Block;
use super::visit::{Arrival, Visit, Way};
use super::words::{self, Line};
use crate::audit::Event;
use crate::error::{Error, Result};
use crate::http::{Fields, Params, Routes, only_if};
use crate::oauth::request::{IdTokenHint, named_client, tenant_for, with_query};
use crate::sessions::{self, Browser, Session};
use crate::settings::Endpoints;
use crate::{tenants, users};

pub(super) fn routes(on: &Endpoints) -> Routes {
    Routes::new().routes(routes!(confirm)).merge(only_if(on.logout, Routes::new().routes(routes!(request))))
}

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Asked {
    /// An ID token of the session, however old. Without one, the user is asked first.
    id_token_hint: Option<String>,
    client_id: Option<String>,
    /// One of the client's `post_logout_redirect_uris`.
    post_logout_redirect_uri: Option<String>,
    state: Option<String>,
    /// Needed only with neither an ID token nor a client of that tenant.
    tenant_id: Option<String>,
}

struct Leaving {
    visit: Visit,
    browser: Option<Browser>,
    /// The session of the app that asks.
    app: Option<Session>,
    next: Option<String>,
}

/// Sign out at an app's request
///
/// Ends the app's session, the browser's, and those of other apps that came from it without `offline_access`.
#[utoipa::path(method(get, post), path = "/connect/logout", tag = "Standards", security(()), params(Asked), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 302, description = "To `post_logout_redirect_uri`")))]
async fn request(arrival: Arrival, http: Request) -> Result<Response> {
    let posted = arrival.method == Method::POST;
    let fields = if posted { Fields::from_request(http, &()).await? } else { Fields::of_query(&arrival.uri) };
    let asked: Asked = fields.read()?;
    let query = serde_urlencoded::to_string(&asked).map_err(Error::internal)?;
    if posted {
        // A browser sends no SameSite cookie with another site's POST, and does with the GET that follows.
        return Ok(arrival.redirect(&arrival.path(&format!("/connect/logout?{query}"))));
    }
    let leaving = Leaving::of(arrival, asked).await?;
    let (visit, parent) = (&leaving.visit, leaving.app.as_ref().and_then(|app| app.parent_id.as_ref()));
    // Otherwise any site could sign the user out.
    match leaving.browser.as_ref().filter(|browser| parent != Some(&browser.session.session_id)) {
        Some(browser) => {
            let form = visit.form_at(visit.arrival.path(&format!("/logout?{query}"))).button(words::SIGN_OUT, None);
            let who = Line::naming(words::SIGNED_IN_AS, browser.user.label());
            Ok(visit.page(words::SIGN_OUT_QUESTION).text(who).form(form).into_response())
        }
        None => leaving.finish().await,
    }
}

/// Sign out from a hosted page
#[utoipa::path(post, path = "/logout", tag = "Pages", security(()), params(Asked), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 303, description = "To `post_logout_redirect_uri`")))]
async fn confirm(arrival: Arrival, Params(asked): Params<Asked>, fields: Fields) -> Result<Response> {
    let for_apps = arrival.call.app.settings.endpoints.logout;
    let asked = if for_apps { asked } else { Asked { tenant_id: asked.tenant_id, ..Asked::default() } };
    let leaving = Leaving::of(arrival, asked).await?;
    leaving.visit.ensure_own(&fields)?;
    leaving.finish().await
}

impl Leaving {
    async fn of(arrival: Arrival, asked: Asked) -> Result<Self> {
        let (call, db) = (&arrival.call, &arrival.call.app.db);
        let hint = match &asked.id_token_hint {
            Some(token) => IdTokenHint::read(call, token).await?,
            None => None,
        };
        let client = match (hint.as_ref().map(|hint| hint.aud.as_str()), asked.client_id.as_deref()) {
            (Some(ours), Some(named)) if ours != named => {
                return Err(Error::invalid("client_id", "is not the ID token's"));
            }
            (None, None) => None,
            (ours, named) => Some(named_client(call, ours.or(named)).await?),
        };
        let next = match (&asked.post_logout_redirect_uri, &client) {
            (None, _) => None,
            (Some(uri), Some(client)) if client.settings.logs_out_to(uri) => {
                Some(with_query(uri, asked.state.as_deref().map(|state| ("state", state))))
            }
            (Some(_), Some(_)) => {
                return Err(Error::invalid("post_logout_redirect_uri", "is not one that the client has registered"));
            }
            (Some(_), None) => {
                return Err(Error::invalid("post_logout_redirect_uri", "needs client_id or a valid id_token_hint"));
            }
        };
        let (tenant_id, app) = match (&hint, &client) {
            (Some(hint), _) => {
                let home = hint.home_tenant_id.as_ref().unwrap_or(&hint.tenant_id);
                (Some(hint.tenant_id.to_string()), Session::find(home, &hint.sid, db).await?)
            }
            (None, Some(client)) => {
                let named = asked.tenant_id.map(|id| format!("tenant:{id}"));
                (Some(tenant_for(call, client, named.as_deref()).await?.tenant_id.to_string()), None)
            }
            (None, None) => match &Browser::tenants(call)[..] {
                [only] if asked.tenant_id.is_none() => (Some(only.to_string()), None),
                _ => (asked.tenant_id, None),
            },
        };
        let visit = arrival.visit(Way { tenant_id, ..Way::default() }).await?;
        Ok(Self { browser: visit.browser().await?, visit, app, next })
    }

    async fn finish(self) -> Result<Response> {
        let (visit, call) = (&self.visit, self.visit.call());
        let sessions = self.browser.iter().map(|browser| &browser.session).chain(&self.app);
        for session in sessions.filter(|session| session.is_live(call.now)) {
            let home = tenants::get(&session.tenant_id, &call.app.db).await?;
            let mut change = call.begin().await?;
            if let Some(user) = users::lock(&mut change, &home, &session.user_id).await?
                && sessions::sign_out(&mut change, &user, &session.session_id).await?
            {
                let event = Event::new("logout").user(Some(&user.user_id)).client(session.client_id.as_ref());
                change.audit(&visit.tenant, event.with("everywhere", false));
            }
            change.commit().await?;
        }
        let forget = AppendHeaders([(header::SET_COOKIE, Browser::forget(call, &visit.tenant.tenant_id))]);
        let again = Block::Link(words::SIGN_IN_AGAIN, visit.login_url());
        Ok(match &self.next {
            Some(next) => (forget, visit.redirect(next)).into_response(),
            None => (forget, visit.page(words::SIGNED_OUT).text(words::MAY_CLOSE).with(again)).into_response(),
        })
    }
}
