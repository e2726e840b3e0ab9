//! Signing up, and the link that verifies the email.

use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use gatepass_flows::sessions::Grant;
use gatepass_flows::sign_in::{self, Registration};
use gatepass_flows::{access, hosted};
use gatepass_store::tenants::AuthMethod;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::context::{PageContext, PageParams, PageRequest, Posted, back_to_own_page};
use super::reset;
use super::view::{Block, Field, Page};
use super::words::{self, Line, Words};
use crate::error::{Error, Result};
use crate::http::{Params, Routes};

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
pub(super) fn is_open(context: &PageContext) -> bool {
    context.tenant.settings.register_url.is_some() || ensure_hosted(context).is_ok()
}

fn ensure_hosted(context: &PageContext) -> Result {
    access::ensure_method(&context.tenant, AuthMethod::Password)?;
    access::ensure_signup(&context.tenant)?;
    Ok(hosted::ensure_email(context.call())?)
}

/// The sign-up page
#[utoipa::path(get, path = "/register", tag = "Pages", security(()), params(PageParams), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn show(context: PageContext) -> Page {
    match ensure_hosted(&context) {
        Ok(()) => page(&context, None, context.login_hint.as_deref()),
        Err(error) => context.page(words::REGISTER).with(back(&context)).refusing(error, words::NO_NEW_ACCOUNTS),
    }
}

/// Sign up from a browser
///
/// From the hosted page, or from the origin of the tenant's `register_url`, to which an error then goes back.
#[utoipa::path(post, path = "/register", tag = "Pages", security(()), params(PageParams), request_body(content = Registration, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn submit(Posted { context, fields, own_page }: Posted) -> Result<Response> {
    #[derive(Deserialize)]
    struct Named {
        name: Option<String>,
    }
    let (EmailForm { email }, Named { name }) = (fields.read()?, fields.read()?);
    let attempt = async {
        sign_in::count_try(context.call()).await?;
        Ok::<_, Error>(
            sign_in::sign_up_by_email(context.call(), &context.tenant, &fields.read()?, &context.journey()).await?,
        )
    };
    Ok(match attempt.await {
        Ok(()) => check_email(&context, words::NEXT_STEP_SENT, &email).into_response(),
        Err(error) if own_page => back_to_own_page(&context, &context.register_url(), &error),
        Err(error) => {
            page(&context, name.as_deref(), Some(&email)).refusing(error, words::WEAK_PASSWORD).into_response()
        }
    })
}

/// The page that verifies an email
///
/// Signs in only the browser that signed up, even if a mail scanner came first.
#[utoipa::path(get, path = "/verify", tag = "Pages", security(()), params(EmailedLink), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 302, description = "Signed in")))]
async fn verify(incoming: PageRequest, Params(EmailedLink { token }): Params<EmailedLink>) -> Result<Response> {
    if incoming.method == Method::HEAD {
        return Ok(StatusCode::OK.into_response());
    }
    let opened = match sign_in::open_link(&incoming.call, &token).await {
        Ok(opened) => opened,
        Err(error) => return dead_link(&incoming, error),
    };
    let mut context = incoming.for_tenant(opened.tenant.clone(), PageParams::to(opened.link.return_to.clone()))?;
    let before = context.browser().await?;
    if let Some(authenticated) = opened.admit(context.call(), &context.browser_id()).await? {
        return context.enter(authenticated, &Grant::hosted(&context.tenant, "password"), before.as_ref(), None).await;
    }
    if let Some(token) = &opened.reset_token {
        return Ok(reset::password_page(&context, words::VERIFIED, &opened.link.email, token)
            .only_once()
            .into_response());
    }
    context.login_hint = Some(opened.link.email.to_string());
    let page = match opened.first {
        true => context.page(words::VERIFIED),
        false => context.page(words::VERIFIED_BEFORE).status(StatusCode::BAD_REQUEST),
    };
    Ok(now_sign_in(&context, page).into_response())
}

/// The page that asks for a new verification link
#[utoipa::path(get, path = "/resend-verification", tag = "Pages", security(()), params(PageParams), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn show_resend(context: PageContext) -> Page {
    resend_page(&context, context.login_hint.as_deref())
}

/// Send the verification link again, from a browser
#[utoipa::path(post, path = "/resend-verification", tag = "Pages", security(()), params(PageParams), request_body(content = EmailForm, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn resend(Posted { context, fields, .. }: Posted) -> Result<Page> {
    let EmailForm { email } = fields.read()?;
    let attempt = async {
        sign_in::count_try(context.call()).await?;
        Ok::<_, Error>(
            sign_in::send_verification_link(context.call(), &context.tenant, &email, &context.journey()).await?,
        )
    };
    Ok(match attempt.await {
        Ok(()) => check_email(&context, words::LINK_SENT, &email),
        Err(error) => resend_page(&context, Some(&email)).refusing(error, words::BAD_EMAIL),
    })
}

fn page(context: &PageContext, name: Option<&str>, email: Option<&str>) -> Page {
    let form = context.form("/register").field(Field::text("name", words::NAME, "name", name).optional());
    let form = form.field(Field::email(email)).field(Field::new_password(words::PASSWORD, &context.tenant));
    let sign_in = Block::Link(words::HAVE_ACCOUNT, context.login_url());
    context.page(words::REGISTER).form(form.button(words::REGISTER_BUTTON, None)).with(sign_in)
}

fn resend_page(context: &PageContext, email: Option<&str>) -> Page {
    let form = context.form(RESEND).field(Field::email(email)).button(words::SEND_LINK, None);
    context.page(words::RESEND).form(form).with(back(context))
}

pub(super) fn check_email(context: &PageContext, said: Words, email: &str) -> Page {
    let again = context.form(RESEND).hidden("email", email).other_button(words::SEND_LINK_AGAIN, None);
    context.page(words::CHECK_EMAIL).text(Line::naming(said, email.trim())).form(again).with(back(context))
}

pub(super) fn now_sign_in(context: &PageContext, page: Page) -> Page {
    page.text(words::NOW_SIGN_IN).with(Block::Button(words::SIGN_IN.into(), context.login_url())).only_once()
}

pub(super) fn back(context: &PageContext) -> Block {
    Block::Link(words::BACK_TO_SIGN_IN, context.login_url())
}

pub(super) fn dead_link(incoming: &PageRequest, error: impl Into<Error>) -> Result<Response> {
    let error = error.into();
    if error.status.is_server_error() {
        return Err(error);
    }
    Ok(Page::new(incoming, words::DEAD_LINK)
        .text(words::DEAD_LINK_HELP)
        .status(StatusCode::BAD_REQUEST)
        .into_response())
}
