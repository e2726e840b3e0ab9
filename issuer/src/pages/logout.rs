//! Signing a browser out, at an app's request (OpenID Connect RP-Initiated Logout) or the user's.

use axum::extract::{FromRequest, Request};
use axum::http::{Method, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use gatepass_tokens::TenantId;
use serde::{Deserialize, Serialize};
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::view::{Block, Form, Page};
use super::visit::{Arrival, Visit, Way};
use super::words::{self, Line, Words};
use crate::audit::Event;
use crate::error::{Error, Result};
use crate::http::{Fields, Params, Routes, only_if};
use crate::oauth::request::{IdTokenHint, named_client, tenant_for, with_query};
use crate::sessions::{self, Browser, Session};
use crate::settings::Endpoints;
use crate::tenants::{self, Tenant};
use crate::users;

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
    /// Without an ID token: the one tenant to sign out of. By default the browser is signed out of all.
    tenant_id: Option<String>,
}

#[derive(Deserialize)]
struct Confirmation {
    /// Present if the page asked about every sign-in of the browser.
    all_tenants: Option<String>,
}

struct Leaving {
    visit: Visit,
    /// The browser's sign-ins, each with its tenant.
    browsers: Vec<(Tenant, Browser)>,
    /// Whether all of them end, or only that to the visit's tenant.
    all_tenants: bool,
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
    let mut leaving = Leaving::of(arrival, &asked).await?;
    // Whoever comes with no sign-in to the tenant that a link names means those that they do have.
    leaving.all_tenants |= leaving.app.is_none() && leaving.ending().next().is_none();
    let parent = leaving.app.as_ref().and_then(|app| app.parent_id.as_ref());
    // Otherwise any site could sign the user out.
    if leaving.ending().any(|(_, browser)| parent != Some(&browser.session.session_id)) {
        return Ok(leaving.question(asked)?.into_response());
    }
    leaving.finish().await
}

/// Sign out from a hosted page
#[utoipa::path(post, path = "/logout", tag = "Pages", security(()), params(Asked), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 303, description = "To `post_logout_redirect_uri`")))]
async fn confirm(arrival: Arrival, Params(asked): Params<Asked>, fields: Fields) -> Result<Response> {
    let for_apps = arrival.call.app.settings.endpoints.logout;
    let asked = if for_apps { asked } else { Asked { tenant_id: asked.tenant_id, ..Asked::default() } };
    let mut leaving = Leaving::of(arrival, &asked).await?;
    leaving.visit.ensure_own(&fields)?;
    leaving.all_tenants |= fields.read::<Confirmation>()?.all_tenants.is_some();
    leaving.finish().await
}

impl Leaving {
    async fn of(arrival: Arrival, asked: &Asked) -> Result<Self> {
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
        let browsers = Browser::all(call).await?;
        let (tenant_id, app) = match (&hint, &client) {
            (Some(hint), _) => {
                let home = hint.home_tenant_id.as_ref().unwrap_or(&hint.tenant_id);
                (Some(hint.tenant_id.to_string()), Session::find(home, &hint.sid, db).await?)
            }
            (None, Some(client)) => {
                let named = asked.tenant_id.as_ref().map(|id| format!("tenant:{id}"));
                (Some(tenant_for(call, client, named.as_deref()).await?.tenant_id.to_string()), None)
            }
            (None, None) => {
                let signed_in_to = browsers.first().map(|(tenant, _)| tenant.tenant_id.to_string());
                (asked.tenant_id.clone().or(signed_in_to), None)
            }
        };
        let unnamed = tenant_id.is_none();
        let visit = match arrival.clone().visit(Way { tenant_id, ..Way::default() }).await {
            // With no default tenant, a browser that has signed out already names none.
            Err(error) if unnamed && error.status.is_client_error() => {
                let system = tenants::get(&TenantId::system(), db).await?;
                arrival.visit_to(system, Way::default())?
            }
            visit => visit?,
        };
        Ok(Self { visit, browsers, all_tenants: hint.is_none() && asked.tenant_id.is_none(), app, next })
    }

    fn leaves(&self, tenant_id: &TenantId) -> bool {
        self.all_tenants || *tenant_id == self.visit.tenant.tenant_id
    }

    fn ending(&self) -> impl Iterator<Item = &(Tenant, Browser)> {
        self.browsers.iter().filter(|(tenant, _)| self.leaves(&tenant.tenant_id))
    }

    fn question(&self, asked: Asked) -> Result<Page> {
        let visit = &self.visit;
        // The form is checked against this tenant's cookie, whatever the browser signs in to meanwhile.
        let asked = Asked { tenant_id: Some(visit.tenant.tenant_id.to_string()), ..asked };
        let query = serde_urlencoded::to_string(asked).map_err(Error::internal)?;
        let form = visit.form_at(visit.arrival.path(&format!("/logout?{query}")));
        let form = if self.all_tenants { for_all_tenants(form) } else { form };
        let who = self.ending().map(|sign_in| self.account(words::SIGNED_IN_AS, sign_in));
        Ok(visit.page(words::SIGN_OUT_QUESTION).with_all(who).form(form.button(words::SIGN_OUT, None)))
    }

    async fn finish(self) -> Result<Response> {
        let (visit, call) = (&self.visit, self.visit.call());
        let mut sessions: Vec<_> = self.ending().map(|(tenant, browser)| (tenant, &browser.session)).collect();
        sessions.extend(self.app.as_ref().map(|app| (&visit.tenant, app)));
        sessions.retain(|(_, session)| session.is_live(call.now));
        for (tenant, session) in sessions {
            let home = tenants::get(&session.tenant_id, &call.app.db).await?;
            let mut change = call.begin().await?;
            if let Some(user) = users::lock(&mut change, &home, &session.user_id).await?
                && sessions::sign_out(&mut change, &user, &session.session_id).await?
            {
                let event = Event::new("logout").user(Some(&user.user_id)).client(session.client_id.as_ref());
                change.audit(tenant, event.with("everywhere", false));
            }
            change.commit().await?;
        }
        // A cookie that opens nothing now goes too: that of a disabled tenant would work again later.
        let left = Browser::tenants(call).into_iter().filter(|id| self.leaves(id));
        let forget = AppendHeaders(left.map(|id| (header::SET_COOKIE, Browser::forget(call, &id))));
        Ok(match &self.next {
            Some(next) => (forget, visit.redirect(next)).into_response(),
            None => (forget, self.farewell()).into_response(),
        })
    }

    /// Names the sign-ins that remain, so that nobody walks away from one.
    fn farewell(&self) -> Page {
        let (visit, page) = (&self.visit, self.visit.page(words::SIGNED_OUT));
        let remaining = self.browsers.iter().filter(|(tenant, _)| !self.leaves(&tenant.tenant_id));
        let remaining: Vec<_> = remaining.map(|sign_in| self.account(words::STILL_SIGNED_IN, sign_in)).collect();
        let page = if remaining.is_empty() {
            page.text(words::MAY_CLOSE)
        } else {
            let form = for_all_tenants(visit.form("/logout")).button(words::SIGN_OUT_OF_ALL, None);
            page.with_all(remaining).form(form)
        };
        page.with(Block::Link(words::SIGN_IN_AGAIN, visit.login_url()))
    }

    /// Names the user, and their tenant unless it is the page's own.
    fn account(&self, sentence: Words, (tenant, browser): &(Tenant, Browser)) -> Block {
        let mut name = browser.user.label().to_string();
        if tenant.tenant_id != self.visit.tenant.tenant_id {
            name = format!("{name} ({})", tenant.settings.name);
        }
        Block::Text(Line::naming(sentence, name))
    }
}

fn for_all_tenants(form: Form) -> Form {
    form.hidden("all_tenants", "true")
}
