//! A browser at the pages: its tenant, its language, where it is going, and whether a form is its own.

use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{HeaderName, HeaderValue, Method, StatusCode, Uri, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use serde::Deserialize;
use url::{Position, Url};
use utoipa::IntoParams;

use super::view::{Form, Page};
use super::words::Line;
use crate::app::App;
use crate::error::{Error, Result};
use crate::http::{Call, Fields};
use crate::messages::Language;
use crate::oauth::request::with_query;
use crate::secrets::{equal, new_secret};
use crate::sessions::{Admitted, Browser, Grant, Session};
use crate::sign_in::Journey;
use crate::tenants::{Naming, Tenant};

/// The code of the error for a form that fails the CSRF check.
pub(super) const FOREIGN_FORM: &str = "foreign_form";

const MAX_RETURN_TO: usize = 8192;
const COOKIE_SECONDS: u32 = 365 * 24 * 3600;

/// A request for a page, before its tenant is known.
#[derive(Clone)]
pub(super) struct Arrival {
    pub(super) call: Call,
    pub(super) language: Language,
    /// Whether the query chose the language.
    chosen: bool,
    pub(super) method: Method,
    pub(super) uri: Uri,
}

/// What each page hands on to the next.
#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Way {
    /// By default that of `client_id`, else the host's, else the default tenant.
    pub(super) tenant_id: Option<String>,
    pub(super) client_id: Option<String>,
    /// Where to go once signed in. Anything that is not on this issuer is ignored.
    pub(super) return_to: Option<String>,
    pub(super) login_hint: Option<String>,
    /// `login` asks even a browser that is signed in.
    pub(super) prompt: Option<String>,
}

pub(super) struct Visit {
    pub(super) arrival: Arrival,
    pub(super) tenant: Tenant,
    pub(super) return_to: Option<String>,
    pub(super) login_hint: Option<String>,
    /// `prompt=login`.
    pub(super) again: bool,
    /// The value of the CSRF cookie.
    secret: String,
    /// `Set-Cookie` values.
    cookies: Vec<String>,
}

/// A posted form that came from a hosted page or, if `own_page`, from the tenant's.
pub(super) struct Posted {
    pub(super) visit: Visit,
    pub(super) fields: Fields,
    pub(super) own_page: bool,
}

impl Arrival {
    pub(super) fn of(parts: &Parts, app: &Arc<App>) -> Self {
        let (call, method, uri) = (Call::of(parts, app), parts.method.clone(), parts.uri.clone());
        let query = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        let mut arrival = Self { language: Language::of(&call, None), chosen: false, call, method, uri };
        arrival.choose(query.filter_map(|(name, tags)| (name == "ui_locales").then_some(tags)).last().as_deref());
        arrival
    }

    /// Takes the first language that there is of a `ui_locales` list.
    pub(super) fn choose(&mut self, tags: Option<&str>) {
        let asked = tags.and_then(Language::first_of);
        self.chosen |= asked.is_some();
        self.speak(asked);
    }

    /// Emails and texts follow too, since they go by the header.
    fn speak(&mut self, language: Option<Language>) {
        if let Some(language) = language {
            self.language = language;
            self.call.headers.insert(header::ACCEPT_LANGUAGE, HeaderValue::from_static(language.tag()));
        }
    }

    /// A path of the issuer, as a browser must ask for it.
    pub(super) fn path(&self, path: &str) -> String {
        format!("{}{path}", self.call.app.settings.base_path())
    }

    pub(super) fn redirect(&self, to: &str) -> Response {
        let status = if self.method == Method::POST { StatusCode::SEE_OTHER } else { StatusCode::FOUND };
        let to = percent_encoding::utf8_percent_encode(to, percent_encoding::CONTROLS).to_string();
        (status, [(header::LOCATION, to)]).into_response()
    }

    pub(super) async fn visit(self, way: Way) -> Result<Visit> {
        let naming = Naming { client_id: way.client_id.clone(), tenant_id: way.tenant_id.clone() };
        let tenant = naming.tenant(&self.call).await?;
        self.visit_to(tenant, way)
    }

    pub(super) fn visit_to(mut self, tenant: Tenant, way: Way) -> Result<Visit> {
        let name = |kind| format!("id-{kind}.{}", tenant.tenant_id);
        let mut cookies = Vec::new();
        if self.chosen {
            cookies.push(self.call.set_cookie(&name("language"), self.language.tag(), COOKIE_SECONDS));
        } else {
            self.speak(self.call.cookie(&name("language")).and_then(|tag| Language::named(&tag)));
        }
        let secret = match self.call.cookie(&name("csrf")).filter(|secret| secret.len() >= 32) {
            Some(secret) => secret,
            None => {
                let secret = new_secret("")?;
                cookies.push(self.call.set_cookie(&name("csrf"), &secret, COOKIE_SECONDS));
                secret
            }
        };
        Ok(Visit {
            return_to: way.return_to.and_then(|typed| on_this_issuer(&self.call, &typed)),
            login_hint: way.login_hint.filter(|hint| hint.len() <= 254),
            again: way.prompt.is_some_and(|prompt| prompt == "login"),
            arrival: self,
            tenant,
            secret,
            cookies,
        })
    }
}

impl Way {
    pub(super) fn to(return_to: Option<String>) -> Self {
        Self { return_to, ..Self::default() }
    }
}

impl Visit {
    pub(super) fn call(&self) -> &Call {
        &self.arrival.call
    }

    pub(super) async fn browser(&self) -> Result<Option<Browser>> {
        Browser::find(self.call(), &self.tenant).await
    }

    pub(super) fn page(&self, title: impl Into<Line>) -> Page {
        Page::new(&self.arrival, title).of_tenant(&self.tenant).with_cookies(&self.cookies)
    }

    /// A form that posts to a page of this visit.
    pub(super) fn form(&self, path: &str) -> Form {
        self.form_at(self.url(path))
    }

    pub(super) fn form_at(&self, url: String) -> Form {
        Form::post(url).hidden("csrf", &self.call().app.vault.hash(&["form", &self.secret]))
    }

    /// Refuses a form that no page of this tenant gave this browser.
    pub(super) fn ensure_own(&self, fields: &Fields) -> Result {
        #[derive(Deserialize)]
        struct Proof {
            csrf: Option<String>,
        }
        let expected = self.call().app.vault.hash(&["form", &self.secret]);
        // A sibling host can plant a cookie over plain HTTP, but cannot forge this header.
        let site = self.call().header(HeaderName::from_static("sec-fetch-site"));
        let here = site.is_none_or(|site| matches!(site, "same-origin" | "none"));
        match fields.read::<Proof>()?.csrf.is_some_and(|token| equal(token, expected)) && here {
            true => Ok(()),
            false => Err(Error::new(StatusCode::FORBIDDEN, FOREIGN_FORM, "csrf: is missing or another browser's")),
        }
    }

    /// Stands for this browser in what is stored or sent away.
    pub(super) fn browser_id(&self) -> String {
        self.call().app.vault.hash(&["browser", &self.secret])
    }

    pub(super) fn journey(&self) -> Journey {
        Journey { browser: Some(self.browser_id()), return_to: self.return_to.clone() }
    }

    /// Another page of this visit.
    pub(super) fn url(&self, path: &str) -> String {
        self.carried_to(&self.arrival.path(path))
    }

    pub(super) fn carried_to(&self, url: &str) -> String {
        let pairs = [
            ("tenant_id", Some(self.tenant.tenant_id.as_str())),
            ("return_to", self.return_to.as_deref()),
            ("login_hint", self.login_hint.as_deref()),
            ("prompt", self.again.then_some("login")),
        ];
        with_query(url, pairs.into_iter().filter_map(|(name, value)| Some((name, value?))))
    }

    /// The tenant's own page, if it has one.
    pub(super) fn login_url(&self) -> String {
        self.own_or(self.tenant.settings.login_url.as_deref(), "/login")
    }

    pub(super) fn register_url(&self) -> String {
        self.own_or(self.tenant.settings.register_url.as_deref(), "/register")
    }

    fn own_or(&self, own: Option<&str>, hosted: &str) -> String {
        match own {
            Some(own) => with_query(&self.carried_to(own), [("ui_locales", self.arrival.language.tag())]),
            None => self.url(hosted),
        }
    }

    pub(super) fn redirect(&self, to: &str) -> Response {
        let cookies = AppendHeaders(self.cookies.iter().map(|cookie| (header::SET_COOKIE, cookie.as_str())));
        (cookies, self.arrival.redirect(to)).into_response()
    }

    /// Where a browser goes once it is signed in.
    pub(super) fn destination(&self) -> String {
        let tenant = [("tenant_id", self.tenant.tenant_id.as_str())];
        self.return_to.clone().unwrap_or_else(|| with_query(&self.arrival.path("/login"), tenant))
    }

    /// Signs the browser in and sends it on. `before` must have been read before `admitted` began its change.
    pub(super) async fn enter(
        &self,
        admitted: Admitted<'_>,
        grant: &Grant,
        before: Option<&Browser>,
        carried: Option<&Session>,
    ) -> Result<Response> {
        let cookie = admitted.browser(grant, before, carried).await?;
        Ok((AppendHeaders([(header::SET_COOKIE, cookie)]), self.redirect(&self.destination())).into_response())
    }
}

/// The path and query of a URL on this issuer, read as a browser would read it.
fn on_this_issuer(call: &Call, typed: &str) -> Option<String> {
    let issuer = Url::parse(&call.app.settings.url).ok()?;
    let url = issuer.join(typed.trim()).ok().filter(|url| url.origin() == issuer.origin())?;
    let inside = url.path().strip_prefix(call.app.settings.base_path())?;
    let local = &url[Position::BeforePath..Position::AfterQuery];
    (inside.starts_with('/') && !local.starts_with("//") && local.len() <= MAX_RETURN_TO).then(|| local.to_owned())
}

impl FromRequestParts<Arc<App>> for Arrival {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Infallible> {
        Ok(Self::of(parts, app))
    }
}

impl FromRequestParts<Arc<App>> for Visit {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        Arrival::of(parts, app).visit(Fields::of_query(&parts.uri).read()?).await
    }
}

impl FromRequest<Arc<App>> for Posted {
    type Rejection = Error;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self> {
        let (parts, body) = request.into_parts();
        let (arrival, query) = (Arrival::of(&parts, app), Fields::of_query(&parts.uri).read::<Way>()?);
        let fields = Fields::from_request(Request::from_parts(parts, body), app).await?;
        let body: Way = fields.read()?;
        let way = Way {
            tenant_id: query.tenant_id.or(body.tenant_id),
            client_id: query.client_id.or(body.client_id),
            return_to: query.return_to.or(body.return_to),
            ..query
        };
        let visit = arrival.visit(way).await?;
        let (settings, origin) = (&visit.tenant.settings, visit.call().header(header::ORIGIN));
        let mut own = settings.login_url.iter().chain(&settings.register_url).filter_map(|url| Url::parse(url).ok());
        match visit.ensure_own(&fields) {
            Ok(()) => Ok(Self { visit, fields, own_page: false }),
            Err(_) if own.any(|url| Some(&*url.origin().ascii_serialization()) == origin) => {
                Ok(Self { visit, fields, own_page: true })
            }
            Err(error) => Err(error),
        }
    }
}

impl Posted {
    /// For a form that acts on a session, which a tenant's own page has no business sending.
    pub(super) fn hosted(self) -> Result<(Visit, Fields)> {
        self.visit.ensure_own(&self.fields).map(|()| (self.visit, self.fields))
    }
}

/// Sends an error back to the tenant's own page at `url`.
pub(super) fn back_to_own_page(visit: &Visit, url: &str, error: &Error) -> Response {
    visit.redirect(&with_query(url, [("error", error.code), ("error_description", &error.description)]))
}
