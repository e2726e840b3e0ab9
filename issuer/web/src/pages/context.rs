//! A browser at the pages: its tenant, its language, where it is going, and whether a form is its own.

use std::convert::Infallible;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, Uri, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use gatepass_flows::access::{Browser, TenantHint};
use gatepass_flows::links::Journey;
use gatepass_flows::sessions::{Authenticated, Grant};
use gatepass_flows::{Call, hosted};
use gatepass_platform::input::{Fields, with_query};
use gatepass_platform::messages::Language;
use gatepass_platform::secrets::{equal, new_secret};
use gatepass_store::sessions::Session;
use gatepass_store::tenants::Tenant;
use serde::Deserialize;
use url::{Position, Url};
use utoipa::IntoParams;

use super::view::{Form, Page};
use super::words::Line;
use crate::access::{session_cookies, set_session_cookie};
use crate::error::{Advice, Error, Result};
use crate::http::{Cookies, Shared, call_of, query_fields};

const MAX_RETURN_TO: usize = 8192;
const COOKIE_SECONDS: u32 = 365 * 24 * 3600;

/// A request for a page, before its tenant is known.
#[derive(Clone)]
pub(super) struct PageRequest {
    pub(super) call: Call,
    pub(super) language: Language,
    /// Whether the query chose the language.
    chosen: bool,
    pub(super) method: Method,
    pub(super) uri: Uri,
    pub(super) cookies: Cookies,
    origin: Option<String>,
    /// Whether the browser says that another site made the request.
    cross_site: bool,
}

/// What each page hands on to the next.
#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct PageParams {
    /// By default that of `client_id`, else the host's, else the default tenant.
    pub(super) tenant_id: Option<String>,
    pub(super) client_id: Option<String>,
    /// Where to go once signed in. Anything that is not on this issuer is ignored.
    pub(super) return_to: Option<String>,
    pub(super) login_hint: Option<String>,
    /// `login` asks even a browser that is signed in.
    pub(super) prompt: Option<String>,
}

/// A request for a page of a known tenant.
pub(super) struct PageContext {
    pub(super) incoming: PageRequest,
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
    pub(super) context: PageContext,
    pub(super) fields: Fields,
    pub(super) own_page: bool,
}

impl PageRequest {
    pub(super) fn of(parts: &Parts, shared: &Shared) -> Self {
        let (call, method, uri) = (call_of(parts, shared), parts.method.clone(), parts.uri.clone());
        let query = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        let text = |name: &str| parts.headers.get(name)?.to_str().ok();
        let cross_site = text("sec-fetch-site").is_some_and(|site| !matches!(site, "same-origin" | "none"));
        let (cookies, origin) = (Cookies::of(parts, shared), text("origin").map(str::to_owned));
        let language = call.language.unwrap_or_default();
        let mut incoming = Self { call, language, chosen: false, method, uri, cookies, origin, cross_site };
        incoming.choose(query.filter_map(|(name, tags)| (name == "ui_locales").then_some(tags)).last().as_deref());
        incoming
    }

    /// Takes the first language that there is of a `ui_locales` list.
    pub(super) fn choose(&mut self, tags: Option<&str>) {
        let asked = tags.and_then(Language::first_of);
        self.chosen |= asked.is_some();
        self.speak(asked);
    }

    /// Emails and texts follow too.
    fn speak(&mut self, language: Option<Language>) {
        if let Some(language) = language {
            self.language = language;
            self.call.language = Some(language);
        }
    }

    /// A path of the issuer, as a browser must ask for it.
    pub(super) fn path(&self, path: &str) -> String {
        format!("{}{path}", self.call.settings().base_path())
    }

    pub(super) fn redirect(&self, to: &str) -> Response {
        let status = if self.method == Method::POST { StatusCode::SEE_OTHER } else { StatusCode::FOUND };
        let to = percent_encoding::utf8_percent_encode(to, percent_encoding::CONTROLS).to_string();
        (status, [(header::LOCATION, to)]).into_response()
    }

    pub(super) async fn resolve(self, params: PageParams) -> Result<PageContext> {
        let hint = TenantHint { client_id: params.client_id.clone(), tenant_id: params.tenant_id.clone() };
        let tenant = hint.tenant(&self.call).await?;
        self.for_tenant(tenant, params)
    }

    pub(super) fn for_tenant(mut self, tenant: Tenant, params: PageParams) -> Result<PageContext> {
        let name = |kind| format!("id-{kind}.{}", tenant.tenant_id);
        let mut cookies = Vec::new();
        if self.chosen {
            cookies.push(self.cookies.set(&name("language"), self.language.tag(), COOKIE_SECONDS));
        } else {
            self.speak(self.cookies.get(&name("language")).and_then(Language::named));
        }
        let secret = match self.cookies.get(&name("csrf")).filter(|secret| secret.len() >= 32) {
            Some(secret) => secret.to_owned(),
            None => {
                let secret = new_secret("")?;
                cookies.push(self.cookies.set(&name("csrf"), &secret, COOKIE_SECONDS));
                secret
            }
        };
        Ok(PageContext {
            return_to: params.return_to.and_then(|typed| on_this_issuer(&self.call, &typed)),
            login_hint: params.login_hint.filter(|hint| hint.len() <= 254),
            again: params.prompt.is_some_and(|prompt| prompt == "login"),
            incoming: self,
            tenant,
            secret,
            cookies,
        })
    }
}

impl PageParams {
    pub(super) fn to(return_to: Option<String>) -> Self {
        Self { return_to, ..Self::default() }
    }
}

impl PageContext {
    pub(super) fn call(&self) -> &Call {
        &self.incoming.call
    }

    pub(super) async fn browser(&self) -> Result<Option<Browser>> {
        Ok(Browser::find(self.call(), &session_cookies(&self.incoming.cookies), &self.tenant).await?)
    }

    pub(super) fn page(&self, title: impl Into<Line>) -> Page {
        Page::new(&self.incoming, title).of_tenant(&self.tenant).with_cookies(&self.cookies)
    }

    /// A form that posts to a page of this tenant.
    pub(super) fn form(&self, path: &str) -> Form {
        self.form_at(self.url(path))
    }

    pub(super) fn form_at(&self, url: String) -> Form {
        Form::post(url).hidden("csrf", &hosted::form_token(self.call(), &self.secret))
    }

    /// Refuses a form that no page of this tenant gave this browser.
    pub(super) fn ensure_own(&self, fields: &Fields) -> Result {
        #[derive(Deserialize)]
        struct Proof {
            csrf: Option<String>,
        }
        let expected = hosted::form_token(self.call(), &self.secret);
        // A sibling host can plant a cookie over plain HTTP, but cannot forge `Sec-Fetch-Site`.
        match fields.read::<Proof>()?.csrf.is_some_and(|token| equal(token, expected)) && !self.incoming.cross_site {
            true => Ok(()),
            false => Err(Error::new(StatusCode::FORBIDDEN, "foreign_form", "csrf: is missing or another browser's")
                .advising(Advice::ForeignForm)),
        }
    }

    /// Stands for this browser in what is stored or sent away.
    pub(super) fn browser_id(&self) -> String {
        hosted::browser_id(self.call(), &self.secret)
    }

    pub(super) fn journey(&self) -> Journey {
        Journey { browser: Some(self.browser_id()), return_to: self.return_to.clone() }
    }

    /// Another page of this tenant.
    pub(super) fn url(&self, path: &str) -> String {
        self.carried_to(&self.incoming.path(path))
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
            Some(own) => with_query(&self.carried_to(own), [("ui_locales", self.incoming.language.tag())]),
            None => self.url(hosted),
        }
    }

    pub(super) fn redirect(&self, to: &str) -> Response {
        let cookies = AppendHeaders(self.cookies.iter().map(|cookie| (header::SET_COOKIE, cookie.as_str())));
        (cookies, self.incoming.redirect(to)).into_response()
    }

    /// Where a browser goes once it is signed in.
    pub(super) fn destination(&self) -> String {
        let tenant = [("tenant_id", self.tenant.tenant_id.as_str())];
        self.return_to.clone().unwrap_or_else(|| with_query(&self.incoming.path("/login"), tenant))
    }

    /// Signs the browser in and sends it on. `before` must have been read before `authenticated` began its change.
    pub(super) async fn enter(
        &self,
        authenticated: Authenticated<'_>,
        grant: &Grant,
        before: Option<&Browser>,
        carried: Option<&Session>,
    ) -> Result<Response> {
        let cookie = set_session_cookie(&self.incoming.cookies, &authenticated.browser(grant, before, carried).await?);
        Ok((AppendHeaders([(header::SET_COOKIE, cookie)]), self.redirect(&self.destination())).into_response())
    }
}

/// The path and query of a URL on this issuer, read as a browser would read it.
fn on_this_issuer(call: &Call, typed: &str) -> Option<String> {
    let issuer = Url::parse(&call.settings().url).ok()?;
    let url = issuer.join(typed.trim()).ok().filter(|url| url.origin() == issuer.origin())?;
    let inside = url.path().strip_prefix(call.settings().base_path())?;
    let local = &url[Position::BeforePath..Position::AfterQuery];
    (inside.starts_with('/') && !local.starts_with("//") && local.len() <= MAX_RETURN_TO).then(|| local.to_owned())
}

impl FromRequestParts<Shared> for PageRequest {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, shared: &Shared) -> Result<Self, Infallible> {
        Ok(Self::of(parts, shared))
    }
}

impl FromRequestParts<Shared> for PageContext {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, shared: &Shared) -> Result<Self> {
        PageRequest::of(parts, shared).resolve(query_fields(&parts.uri).read()?).await
    }
}

impl FromRequest<Shared> for Posted {
    type Rejection = Error;

    async fn from_request(request: Request, shared: &Shared) -> Result<Self> {
        let (parts, body) = request.into_parts();
        let (incoming, query) = (PageRequest::of(&parts, shared), query_fields(&parts.uri).read::<PageParams>()?);
        let fields = Fields::from_request(Request::from_parts(parts, body), shared).await?;
        let body: PageParams = fields.read()?;
        let params = PageParams {
            tenant_id: query.tenant_id.or(body.tenant_id),
            client_id: query.client_id.or(body.client_id),
            return_to: query.return_to.or(body.return_to),
            ..query
        };
        let context = incoming.resolve(params).await?;
        let (settings, origin) = (&context.tenant.settings, context.incoming.origin.as_deref());
        let mut own = settings.login_url.iter().chain(&settings.register_url).filter_map(|url| Url::parse(url).ok());
        match context.ensure_own(&fields) {
            Ok(()) => Ok(Self { context, fields, own_page: false }),
            Err(_) if own.any(|url| Some(&*url.origin().ascii_serialization()) == origin) => {
                Ok(Self { context, fields, own_page: true })
            }
            Err(error) => Err(error),
        }
    }
}

impl Posted {
    /// For a form that acts on a session, which a tenant's own page has no business sending.
    pub(super) fn hosted(self) -> Result<(PageContext, Fields)> {
        self.context.ensure_own(&self.fields).map(|()| (self.context, self.fields))
    }
}

/// Sends an error back to the tenant's own page at `url`.
pub(super) fn back_to_own_page(context: &PageContext, url: &str, error: &Error) -> Response {
    context.redirect(&with_query(url, [("error", error.code), ("error_description", &error.description)]))
}
