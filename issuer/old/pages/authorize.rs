//! The authorization endpoint, and the consent page on its way.

use axum::extract::FromRequest;
use axum::extract::Request as HttpRequest;
use axum::http::Method;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::register;
use super::view::{Block, Form, Page};
use super::visit::{Arrival, Visit, Way};
use super::words::{self, Line};
use crate::access::ADMIN;
use crate::clients::Client;
use crate::error::{Error, Result};
use crate::http::{Fields, Params, Routes};
use crate::oauth::codes::Code;
use crate::oauth::request::{Callback, Parameters, Request, named_client, with_query};
use crate::oauth::verification::Verification;
use crate::oauth::{self, consent, par};
use crate::rights;
use crate::sessions::Browser;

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
struct Passage {
    visit: Visit,
    request: Request,
    client: Client,
    sealed: String,
}

/// Ask for an authorization code
///
/// An unknown client or redirect URI gets a 400 page. Any other error goes to the redirect URI.
#[utoipa::path(method(get, post), path = "/oauth2/authorize", tag = "Standards", security(()), params(Parameters), responses((status = 302, description = "To the sign-in page, or to the client with `code`, `state` and `iss`")))]
async fn authorize(mut arrival: Arrival, http: HttpRequest) -> Result<Response> {
    let (call, posted) = (&arrival.call, arrival.method == Method::POST);
    let fields = if posted { Fields::from_request(http, &()).await? } else { Fields::of_query(&arrival.uri) };
    let mut request = match (fields.read::<Resumed>()?.resume, fields.read::<Parameters>()?) {
        (Some(sealed), _) => Request::unseal(call, &sealed)?,
        (None, typed) => {
            let client = named_client(call, typed.client_id.as_deref()).await?;
            match &typed.request_uri {
                Some(uri) if call.app.settings.endpoints.par() => par::take(call, &client, uri).await?,
                Some(_) => return Err(Error::invalid("request_uri", "pushed requests are switched off")),
                None => {
                    let callback = Callback::of(&client, &typed)?;
                    match Request::read(call, &client, callback.clone(), &fields).await {
                        Ok(request) => request,
                        Err(error) => return Ok(arrival.redirect(&callback.refusal(call, &error))),
                    }
                }
            }
        }
    };
    // Used once, so that it does not undo a choice that the user makes on the way.
    arrival.choose(request.locales.take().as_deref());
    let passage = Passage::of(arrival, request).await?;
    if posted {
        // A browser sends no SameSite cookie with another site's POST, and does with the GET that follows.
        return Ok(passage.visit.redirect(&passage.visit.destination()));
    }
    Ok(passage.visit.redirect(&passage.or_refusal(passage.next().await)))
}

/// The consent page
#[utoipa::path(get, path = "/oauth2/consent", tag = "Pages", security(()), params(Resumed), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn show_consent(arrival: Arrival, Params(resumed): Params<Resumed>) -> Result<Response> {
    let mut passage = Passage::resumed(arrival, resumed).await?;
    let Some(browser) = passage.accepted().await? else {
        return Ok(passage.visit.redirect(&passage.visit.destination()));
    };
    let form = passage.visit.form_at(passage.consent_url());
    let page = ask(&passage.visit, &passage.client, &browser, &passage.request.scope).await?;
    Ok(offer_choice(page, &mut passage.visit, &browser, form).into_response())
}

/// Answer the consent page
#[utoipa::path(post, path = "/oauth2/consent", tag = "Pages", security(()), params(Resumed), request_body(content = Answer, content_type = "application/x-www-form-urlencoded"), responses((status = 303, description = "To the client")))]
async fn answer_consent(arrival: Arrival, Params(resumed): Params<Resumed>, fields: Fields) -> Result<Response> {
    let passage = Passage::resumed(arrival, resumed).await?;
    passage.visit.ensure_own(&fields)?;
    let answer: Answer = fields.read()?;
    let next = match passage.accepted().await?.filter(|browser| answer.is_from(browser)) {
        None => Ok(passage.visit.destination()),
        Some(browser) if answer.allows() => passage.grant(&browser, true).await,
        Some(_) => Err(Error::forbidden("the user refused")),
    };
    Ok(passage.visit.redirect(&passage.or_refusal(next)))
}

impl Passage {
    async fn of(arrival: Arrival, request: Request) -> Result<Self> {
        let (client, tenant) = request.parties(&arrival.call).await?;
        let sealed = request.seal(&arrival.call)?;
        let back = with_query(&arrival.path("/oauth2/authorize"), [("resume", &*sealed)]);
        let way = Way { login_hint: request.login_hint.clone(), ..Way::to(Some(back)) };
        Ok(Self { visit: arrival.visit_to(tenant, way)?, request, client, sealed })
    }

    async fn resumed(arrival: Arrival, Resumed { resume }: Resumed) -> Result<Self> {
        let request = Request::unseal(&arrival.call, &resume.unwrap_or_default())?;
        Self::of(arrival, request).await
    }

    async fn accepted(&self) -> Result<Option<Browser>> {
        Ok(self.visit.browser().await?.filter(|browser| self.request.accepts(browser) && !browser.lacks_second_factor))
    }

    /// Where the browser goes next.
    async fn next(&self) -> Result<String> {
        let Self { visit, request, client, .. } = self;
        let unless_silent =
            |code, why: &'static str, url| if request.silent { Err(Error::bad_request(code, why)) } else { Ok(url) };
        let present = visit.browser().await?;
        let Some(browser) = present.as_ref().filter(|browser| request.accepts(browser)) else {
            let page =
                if request.sign_up && register::is_open(visit) { visit.register_url() } else { visit.login_url() };
            let again = (present.is_some() || request.wants_recent_sign_in()).then_some(("prompt", "login"));
            return unless_silent("login_required", "the user is not signed in", with_query(&page, again));
        };
        if browser.lacks_second_factor {
            return unless_silent("login_required", "a second factor is required", visit.url("/login/second-factor"));
        }
        if consent::is_needed(visit.call(), client, request, &browser.user).await? {
            return unless_silent("consent_required", "the user has not allowed these scopes", self.consent_url());
        }
        if request.silent && client.settings.require_verification {
            return Err(Error::bad_request("interaction_required", "the client requires a verification session"));
        }
        self.grant(browser, false).await
    }

    /// Issues the code. Returns the client's address, or the verifier's.
    async fn grant(&self, browser: &Browser, consented: bool) -> Result<String> {
        let (call, tenant, request) = (browser.signed_in(self.visit.call()).call, &self.visit.tenant, &self.request);
        oauth::count_authorization(&call).await?;
        let mut change = call.begin().await?;
        if consented {
            consent::give(&mut change, tenant, &request.client_id, &request.scope, &browser.user).await?;
        }
        let url = match self.client.settings.require_verification {
            true => Verification::start(&mut change, tenant, request, &browser.approval()).await?,
            false => Code::issue(&mut change, request, &browser.approval(), None).await?.url(&call),
        };
        change.commit().await.map(|()| url)
    }

    fn or_refusal(&self, next: Result<String>) -> String {
        next.unwrap_or_else(|error| self.request.callback.refusal(self.visit.call(), &error))
    }

    fn consent_url(&self) -> String {
        with_query(&self.visit.arrival.path("/oauth2/consent"), [("resume", &*self.sealed)])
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
pub(super) async fn ask(visit: &Visit, client: &Client, browser: &Browser, scope: &str) -> Result<Page> {
    let described = rights::describe_scopes(&client.tenant_id, scope, &visit.call().app.db).await?;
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
    let page = visit.page(Line::naming(words::CONSENT, &client.settings.name));
    Ok(page
        .text(Line::naming(words::SIGNED_IN_AS, browser.user.label()))
        .text(words::IT_CAN)
        .with(Block::List(powers.collect())))
}

/// The bottom of that page.
pub(super) fn offer_choice(page: Page, visit: &mut Visit, browser: &Browser, form: Form) -> Page {
    let form = form.hidden("user_id", browser.user.user_id.as_str());
    visit.again = true;
    page.form(form.button(words::ALLOW, Some("allow")).other_button(words::DENY, Some("deny")))
        .with(Block::Link(words::OTHER_ACCOUNT, visit.login_url()))
}
