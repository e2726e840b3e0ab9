//! Signing a browser out, at an app's request (OpenID Connect RP-Initiated Logout) or the user's.

use axum::extract::{FromRequest, Request, State};
use axum::http::{Method, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use gatepass_flows::access::Browser;
use gatepass_flows::oauth::logout::{self, Logout, LogoutRequest};
use gatepass_flows::sessions;
use gatepass_platform::input::Fields;
use gatepass_platform::settings::Endpoints;
use gatepass_store::sessions::Session;
use gatepass_store::tenants::Tenant;
use gatepass_tokens::TenantId;
use serde::Deserialize;
use utoipa_axum::routes;

use super::context::{PageContext, PageParams, PageRequest};
use super::view::{Block, Form, Page};
use super::words::{self, Line, Words};
use crate::access::{forget_session_cookie, session_cookies};
use crate::error::{Error, Result};
use crate::http::{Params, Routes, Shared, only_if, query_fields};

pub(super) fn routes(on: &Endpoints) -> Routes {
    Routes::new().routes(routes!(confirm)).merge(only_if(on.logout, Routes::new().routes(routes!(request))))
}

#[derive(Deserialize)]
struct Confirmation {
    /// Present if the page asked about every sign-in of the browser.
    all_tenants: Option<String>,
}

struct Leaving {
    context: PageContext,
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
#[utoipa::path(method(get, post), path = "/connect/logout", tag = "Standards", security(()), params(LogoutRequest), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 302, description = "To `post_logout_redirect_uri`")))]
async fn request(State(shared): State<Shared>, incoming: PageRequest, http: Request) -> Result<Response> {
    let posted = incoming.method == Method::POST;
    let fields = if posted { Fields::from_request(http, &shared).await? } else { query_fields(&incoming.uri) };
    let asked: LogoutRequest = fields.read()?;
    let query = serde_urlencoded::to_string(&asked).map_err(Error::internal)?;
    if posted {
        // A browser sends no SameSite cookie with another site's POST, and does with the GET that follows.
        return Ok(incoming.redirect(&incoming.path(&format!("/connect/logout?{query}"))));
    }
    let mut leaving = Leaving::of(incoming, &asked).await?;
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
#[utoipa::path(post, path = "/logout", tag = "Pages", security(()), params(LogoutRequest), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 303, description = "To `post_logout_redirect_uri`")))]
async fn confirm(incoming: PageRequest, Params(asked): Params<LogoutRequest>, fields: Fields) -> Result<Response> {
    let for_apps = incoming.call.settings().endpoints.logout;
    let asked = if for_apps { asked } else { asked.without_app() };
    let mut leaving = Leaving::of(incoming, &asked).await?;
    leaving.context.ensure_own(&fields)?;
    leaving.all_tenants |= fields.read::<Confirmation>()?.all_tenants.is_some();
    leaving.finish().await
}

impl Leaving {
    async fn of(incoming: PageRequest, asked: &LogoutRequest) -> Result<Self> {
        let browsers = Browser::all(&incoming.call, &session_cookies(&incoming.cookies)).await?;
        let Logout { tenant_id, app, next, all_tenants } = logout::read(&incoming.call, asked).await?;
        let tenant_id = tenant_id.or_else(|| browsers.first().map(|(tenant, _)| tenant.tenant_id.to_string()));
        let unnamed = tenant_id.is_none();
        let context = match incoming.clone().resolve(PageParams { tenant_id, ..PageParams::default() }).await {
            // With no default tenant, a browser that has signed out already names none.
            Err(error) if unnamed && error.status.is_client_error() => {
                incoming
                    .resolve(PageParams { tenant_id: Some(TenantId::system().to_string()), ..PageParams::default() })
                    .await?
            }
            context => context?,
        };
        Ok(Self { context, browsers, all_tenants, app, next })
    }

    fn leaves(&self, tenant_id: &TenantId) -> bool {
        self.all_tenants || *tenant_id == self.context.tenant.tenant_id
    }

    fn ending(&self) -> impl Iterator<Item = &(Tenant, Browser)> {
        self.browsers.iter().filter(|(tenant, _)| self.leaves(&tenant.tenant_id))
    }

    fn question(&self, mut asked: LogoutRequest) -> Result<Page> {
        let context = &self.context;
        // The form is checked against this tenant's cookie, whatever the browser signs in to meanwhile.
        asked.tenant_id = Some(context.tenant.tenant_id.to_string());
        let query = serde_urlencoded::to_string(asked).map_err(Error::internal)?;
        let form = context.form_at(context.incoming.path(&format!("/logout?{query}")));
        let form = if self.all_tenants { for_all_tenants(form) } else { form };
        let who = self.ending().map(|sign_in| self.account(words::SIGNED_IN_AS, sign_in));
        Ok(context.page(words::SIGN_OUT_QUESTION).with_all(who).form(form.button(words::SIGN_OUT, None)))
    }

    async fn finish(self) -> Result<Response> {
        let (context, cookies) = (&self.context, &self.context.incoming.cookies);
        let browsers = self.ending().map(|(tenant, browser)| (tenant, &browser.session));
        let ending: Vec<_> = browsers.chain(self.app.as_ref().map(|app| (&context.tenant, app))).collect();
        for (tenant, session) in ending {
            sessions::log_out_of(context.call(), tenant, session).await?;
        }
        // A cookie that opens nothing now goes too: that of a disabled tenant would work again later.
        let left = session_cookies(cookies).tenants().into_iter().filter(|id| self.leaves(id));
        let forget = AppendHeaders(left.map(|id| (header::SET_COOKIE, forget_session_cookie(cookies, &id))));
        Ok(match &self.next {
            Some(next) => (forget, context.redirect(next)).into_response(),
            None => (forget, self.farewell()).into_response(),
        })
    }

    /// Names the sign-ins that remain, so that nobody walks away from one.
    fn farewell(&self) -> Page {
        let (context, page) = (&self.context, self.context.page(words::SIGNED_OUT));
        let remaining = self.browsers.iter().filter(|(tenant, _)| !self.leaves(&tenant.tenant_id));
        let remaining: Vec<_> = remaining.map(|sign_in| self.account(words::STILL_SIGNED_IN, sign_in)).collect();
        let page = if remaining.is_empty() {
            page.text(words::MAY_CLOSE)
        } else {
            let form = for_all_tenants(context.form("/logout")).button(words::SIGN_OUT_OF_ALL, None);
            page.with_all(remaining).form(form)
        };
        page.with(Block::Link(words::SIGN_IN_AGAIN, context.login_url()))
    }

    /// Names the user, and their tenant unless it is the page's own.
    fn account(&self, sentence: Words, (tenant, browser): &(Tenant, Browser)) -> Block {
        let mut name = browser.user.label().to_string();
        if tenant.tenant_id != self.context.tenant.tenant_id {
            name = format!("{name} ({})", tenant.settings.name);
        }
        Block::Text(Line::naming(sentence, name))
    }
}

fn for_all_tenants(form: Form) -> Form {
    form.hidden("all_tenants", "true")
}
