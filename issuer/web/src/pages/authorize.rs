//! The authorization endpoint, and the consent page on its way.

use axum::extract::{FromRequest, Request, State};
use axum::http::Method;
use axum::response::{IntoResponse, Response};
use gatepass_flows::access::Browser;
use gatepass_flows::oauth::request::{self, Parameters, named_client};
use gatepass_flows::oauth::{codes, consent, par};
use gatepass_platform::Invalid;
use gatepass_platform::input::{Fields, with_query};
use gatepass_platform::scopes::ADMIN;
use gatepass_store::clients::Client;
use gatepass_store::oauth::requests::AuthorizationRequest;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::context::{PageContext, PageParams, PageRequest};
use super::register;
use super::view::{Block, Form, Page};
use super::words::{self, Line};
use crate::error::{Error, Result};
use crate::http::{Params, Routes, Shared, query_fields};
use crate::oauth::refusal_url;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(authorize)).routes(routes!(show_consent, answer_consent))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Resumed {
    /// The request, as the issuer sealed it for the trip through its pages.
    resume: Option<String>,
}

/// A user's answer to a client that asks.
#[derive(Deserialize, ToSchema)]
#[schema(as = ConsentForm)]
pub(super) struct Answer {
    /// `allow` or `deny`.
    action: String,
    /// Who was asked. Another tab may have signed someone else in since.
    user_id: String,
}

/// A request on its way through the pages.
struct PendingAuthorization {
    context: PageContext,
    request: AuthorizationRequest,
    client: Client,
    sealed: String,
}

/// Ask for an authorization code
///
/// An unknown client or redirect URI gets a 400 page. Any other error goes to the redirect URI.
#[utoipa::path(method(get, post), path = "/oauth2/authorize", tag = "Standards", security(()), params(Parameters), responses((status = 302, description = "To the sign-in page, or to the client with `code`, `state` and `iss`")))]
async fn authorize(State(shared): State<Shared>, mut incoming: PageRequest, http: Request) -> Result<Response> {
    let (call, posted) = (&incoming.call, incoming.method == Method::POST);
    let fields = if posted { Fields::from_request(http, &shared).await? } else { query_fields(&incoming.uri) };
    let mut request = match (fields.read::<Resumed>()?.resume, fields.read::<Parameters>()?) {
        (Some(sealed), _) => request::unseal(call, &sealed)?,
        (None, typed) => {
            let client = named_client(call, typed.client_id.as_deref()).await?;
            match &typed.request_uri {
                Some(uri) if call.settings().endpoints.par() => par::take(call, &client, uri).await?,
                Some(_) => return Err(Invalid::new("request_uri", "pushed requests are switched off").into()),
                None => {
                    let callback = request::callback(&client, &typed)?;
                    match request::read(call, &client, callback.clone(), &fields).await {
                        Ok(request) => request,
                        Err(error) => return Ok(incoming.redirect(&refusal_url(call, &callback, &error.into()))),
                    }
                }
            }
        }
    };
    // Used once, so that it does not undo a choice that the user makes on the way.
    incoming.choose(request.locales.take().as_deref());
    let pending = PendingAuthorization::of(incoming, request).await?;
    if posted {
        // A browser sends no SameSite cookie with another site's POST, and does with the GET that follows.
        return Ok(pending.context.redirect(&pending.context.destination()));
    }
    Ok(pending.context.redirect(&pending.or_refusal(pending.next().await)))
}

/// The consent page
#[utoipa::path(get, path = "/oauth2/consent", tag = "Pages", security(()), params(Resumed), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn show_consent(incoming: PageRequest, Params(resumed): Params<Resumed>) -> Result<Response> {
    let mut pending = PendingAuthorization::resumed(incoming, resumed).await?;
    let Some(browser) = pending.accepted().await? else {
        return Ok(pending.context.redirect(&pending.context.destination()));
    };
    let form = pending.context.form_at(pending.consent_url());
    let page = ask(&pending.context, &pending.client, &browser, &pending.request.scope).await?;
    Ok(offer_choice(page, &mut pending.context, &browser, form).into_response())
}

/// Answer the consent page
#[utoipa::path(post, path = "/oauth2/consent", tag = "Pages", security(()), params(Resumed), request_body(content = Answer, content_type = "application/x-www-form-urlencoded"), responses((status = 303, description = "To the client")))]
async fn answer_consent(incoming: PageRequest, Params(resumed): Params<Resumed>, fields: Fields) -> Result<Response> {
    let pending = PendingAuthorization::resumed(incoming, resumed).await?;
    pending.context.ensure_own(&fields)?;
    let answer: Answer = fields.read()?;
    let next = match pending.accepted().await?.filter(|browser| answer.is_from(browser)) {
        None => Ok(pending.context.destination()),
        Some(browser) if answer.allows() => pending.grant(&browser, true).await,
        Some(_) => Err(Error::forbidden("the user refused")),
    };
    Ok(pending.context.redirect(&pending.or_refusal(next)))
}

impl PendingAuthorization {
    async fn of(incoming: PageRequest, request: AuthorizationRequest) -> Result<Self> {
        let (client, tenant) = request::parties(&incoming.call, &request).await?;
        let sealed = request::seal(&incoming.call, &request)?;
        let back = with_query(&incoming.path("/oauth2/authorize"), [("resume", &*sealed)]);
        let params = PageParams { login_hint: request.login_hint.clone(), ..PageParams::to(Some(back)) };
        Ok(Self { context: incoming.for_tenant(tenant, params)?, request, client, sealed })
    }

    async fn resumed(incoming: PageRequest, Resumed { resume }: Resumed) -> Result<Self> {
        let request = request::unseal(&incoming.call, &resume.unwrap_or_default())?;
        Self::of(incoming, request).await
    }

    async fn accepted(&self) -> Result<Option<Browser>> {
        Ok(self
            .context
            .browser()
            .await?
            .filter(|browser| request::accepts(&self.request, browser) && !browser.lacks_second_factor))
    }

    /// Where the browser goes next.
    async fn next(&self) -> Result<String> {
        let Self { context, request, client, .. } = self;
        let unless_silent =
            |code, why: &'static str, url| if request.silent { Err(Error::bad_request(code, why)) } else { Ok(url) };
        let present = context.browser().await?;
        let Some(browser) = present.as_ref().filter(|browser| request::accepts(request, browser)) else {
            let page = if request.sign_up && register::is_open(context) {
                context.register_url()
            } else {
                context.login_url()
            };
            let again = (present.is_some() || request.signed_in_since.is_some()).then_some(("prompt", "login"));
            return unless_silent("login_required", "the user is not signed in", with_query(&page, again));
        };
        if browser.lacks_second_factor {
            return unless_silent("login_required", "a second factor is required", context.url("/login/second-factor"));
        }
        if consent::is_needed(context.call(), client, request, &browser.user).await? {
            return unless_silent("consent_required", "the user has not allowed these scopes", self.consent_url());
        }
        if request.silent && client.settings.require_verification {
            return Err(Error::bad_request("interaction_required", "the client requires a verification session"));
        }
        self.grant(browser, false).await
    }

    /// Issues the code. Returns the client's address, or the verifier's.
    async fn grant(&self, browser: &Browser, consented: bool) -> Result<String> {
        let Self { context, request, client, .. } = self;
        Ok(codes::issue(context.call(), &context.tenant, client, request, browser, consented).await?)
    }

    fn or_refusal(&self, next: Result<String>) -> String {
        next.unwrap_or_else(|error| refusal_url(self.context.call(), &self.request.callback, &error))
    }

    fn consent_url(&self) -> String {
        with_query(&self.context.incoming.path("/oauth2/consent"), [("resume", &*self.sealed)])
    }
}

impl Answer {
    pub(super) fn is_from(&self, browser: &Browser) -> bool {
        self.user_id == browser.user.user_id.as_str()
    }

    pub(super) fn allows(&self) -> bool {
        self.action == "allow"
    }
}

/// The top of a page that says what a client would be able to do.
pub(super) async fn ask(context: &PageContext, client: &Client, browser: &Browser, scope: &str) -> Result<Page> {
    let described = consent::describe_scopes(context.call(), client, scope).await?;
    let powers = scope.split_whitespace().filter(|name| *name != "openid").map(|name| match name {
        "profile" => words::SCOPE_PROFILE.into(),
        "email" => words::SCOPE_EMAIL.into(),
        "phone" => words::SCOPE_PHONE.into(),
        "role" => words::SCOPE_ROLE.into(),
        "offline_access" => words::SCOPE_OFFLINE.into(),
        _ => match described.iter().find(|(known, _)| known == name) {
            Some((_, description)) => Line::verbatim(description),
            None => Line::naming(words::SCOPE_OTHER, name),
        },
    });
    let admin = !client.is_third_party() && browser.roles.iter().any(|role| role == ADMIN);
    let powers = [words::SCOPE_OPENID.into()].into_iter().chain(powers).chain(admin.then(|| words::SCOPE_ADMIN.into()));
    let page = context.page(Line::naming(words::CONSENT, &client.settings.name));
    Ok(page
        .text(Line::naming(words::SIGNED_IN_AS, browser.user.label()))
        .text(words::IT_CAN)
        .with(Block::List(powers.collect())))
}

/// The bottom of that page.
pub(super) fn offer_choice(page: Page, context: &mut PageContext, browser: &Browser, form: Form) -> Page {
    let form = form.hidden("user_id", browser.user.user_id.as_str());
    context.again = true;
    page.form(form.button(words::ALLOW, Some("allow")).other_button(words::DENY, Some("deny")))
        .with(Block::Link(words::OTHER_ACCOUNT, context.login_url()))
}
