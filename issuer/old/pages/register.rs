//! Signing up, and the link that verifies the email.

use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::reset;
use super::view::{Block, Field, Page};
use super::visit::{Arrival, Posted, Visit, Way, back_to_own_page};
use super::words::{self, Line, Words};
use crate::error::{Error, Result};
use crate::http::{Params, Routes};
use crate::sessions::Grant;
use crate::sign_in::{self, Registration};
use crate::tenants::AuthMethod;

const RESEND: &str = "/resend-verification";

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show, submit)).routes(routes!(verify)).routes(routes!(show_resend, resend))
}

#[derive(Deserialize, ToSchema)]
pub(super) struct EmailForm {
    #[serde(default)]
    pub(super) email: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct EmailedLink {
    #[serde(default)]
    pub(super) token: String,
}

/// Whether there is a page to sign up at.
pub(super) fn is_open(visit: &Visit) -> bool {
    visit.tenant.settings.register_url.is_some() || ensure_hosted(visit).is_ok()
}

fn ensure_hosted(visit: &Visit) -> Result {
    visit.tenant.ensure_method(AuthMethod::Password)?;
    visit.tenant.ensure_signup()?;
    visit.call().app.messenger.ensure_email().map(drop)
}

/// The sign-up page
#[utoipa::path(get, path = "/register", tag = "Pages", security(()), params(Way), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn show(visit: Visit) -> Page {
    match ensure_hosted(&visit) {
        Ok(()) => page(&visit, None, visit.login_hint.as_deref()),
        Err(error) => visit.page(words::REGISTER).with(back(&visit)).refusing(error, words::NO_NEW_ACCOUNTS),
    }
}

/// Sign up from a browser
///
/// From the hosted page, or from the origin of the tenant's `register_url`, to which an error then goes back.
#[utoipa::path(post, path = "/register", tag = "Pages", security(()), params(Way), request_body(content = Registration, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn submit(Posted { visit, fields, own_page }: Posted) -> Result<Response> {
    #[derive(Deserialize)]
    struct Named {
        name: Option<String>,
    }
    let (EmailForm { email }, Named { name }) = (fields.read()?, fields.read()?);
    let attempt = async {
        sign_in::count_try(visit.call()).await?;
        sign_in::sign_up_by_email(visit.call(), &visit.tenant, &fields.read()?, &visit.journey()).await
    };
    Ok(match attempt.await {
        Ok(()) => check_email(&visit, words::NEXT_STEP_SENT, &email).into_response(),
        Err(error) if own_page => back_to_own_page(&visit, &visit.register_url(), &error),
        Err(error) => page(&visit, name.as_deref(), Some(&email)).refusing(error, words::WEAK_PASSWORD).into_response(),
    })
}

/// The page that verifies an email
///
/// Signs in only the browser that signed up, even if a mail scanner came first.
#[utoipa::path(get, path = "/verify", tag = "Pages", security(()), params(EmailedLink), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 302, description = "Signed in")))]
async fn verify(arrival: Arrival, Params(EmailedLink { token }): Params<EmailedLink>) -> Result<Response> {
    if arrival.method == Method::HEAD {
        return Ok(StatusCode::OK.into_response());
    }
    let opened = match sign_in::open_link(&arrival.call, &token).await {
        Ok(opened) => opened,
        Err(error) => return dead_link(&arrival, error),
    };
    let mut visit = arrival.visit_to(opened.tenant.clone(), Way::to(opened.link.return_to.clone()))?;
    let before = visit.browser().await?;
    if let Some(admitted) = opened.admit(visit.call(), &token, &visit.browser_id()).await? {
        return visit.enter(admitted, &Grant::hosted(&visit.tenant, "password"), before.as_ref(), None).await;
    }
    if let Some(token) = &opened.reset_token {
        return Ok(reset::password_page(&visit, words::VERIFIED, &opened.link.email, token)
            .only_once()
            .into_response());
    }
    visit.login_hint = Some(opened.link.email.to_string());
    let page = match opened.first {
        true => visit.page(words::VERIFIED),
        false => visit.page(words::VERIFIED_BEFORE).status(StatusCode::BAD_REQUEST),
    };
    Ok(now_sign_in(&visit, page).into_response())
}

/// The page that asks for a new verification link
#[utoipa::path(get, path = "/resend-verification", tag = "Pages", security(()), params(Way), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn show_resend(visit: Visit) -> Page {
    resend_page(&visit, visit.login_hint.as_deref())
}

/// Send the verification link again, from a browser
#[utoipa::path(post, path = "/resend-verification", tag = "Pages", security(()), params(Way), request_body(content = EmailForm, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn resend(Posted { visit, fields, .. }: Posted) -> Result<Page> {
    let EmailForm { email } = fields.read()?;
    let attempt = async {
        sign_in::count_try(visit.call()).await?;
        sign_in::send_verification_link(visit.call(), &visit.tenant, &email, &visit.journey()).await
    };
    Ok(match attempt.await {
        Ok(()) => check_email(&visit, words::LINK_SENT, &email),
        Err(error) => resend_page(&visit, Some(&email)).refusing(error, words::BAD_EMAIL),
    })
}

fn page(visit: &Visit, name: Option<&str>, email: Option<&str>) -> Page {
    let form = visit.form("/register").field(Field::text("name", words::NAME, "name", name).optional());
    let form = form.field(Field::email(email)).field(Field::new_password(words::PASSWORD, &visit.tenant));
    let sign_in = Block::Link(words::HAVE_ACCOUNT, visit.login_url());
    visit.page(words::REGISTER).form(form.button(words::REGISTER_BUTTON, None)).with(sign_in)
}

fn resend_page(visit: &Visit, email: Option<&str>) -> Page {
    let form = visit.form(RESEND).field(Field::email(email)).button(words::SEND_LINK, None);
    visit.page(words::RESEND).form(form).with(back(visit))
}

pub(super) fn check_email(visit: &Visit, said: Words, email: &str) -> Page {
    let again = visit.form(RESEND).hidden("email", email).other_button(words::SEND_LINK_AGAIN, None);
    visit.page(words::CHECK_EMAIL).text(Line::naming(said, email.trim())).form(again).with(back(visit))
}

pub(super) fn now_sign_in(visit: &Visit, page: Page) -> Page {
    page.text(words::NOW_SIGN_IN).with(Block::Button(words::SIGN_IN.into(), visit.login_url())).only_once()
}

pub(super) fn back(visit: &Visit) -> Block {
    Block::Link(words::BACK_TO_SIGN_IN, visit.login_url())
}

pub(super) fn dead_link(arrival: &Arrival, error: Error) -> Result<Response> {
    if error.status.is_server_error() {
        return Err(error);
    }
    Ok(Page::new(arrival, words::DEAD_LINK).text(words::DEAD_LINK_HELP).status(StatusCode::BAD_REQUEST).into_response())
}
