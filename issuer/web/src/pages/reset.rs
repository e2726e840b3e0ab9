//! Asking for a link to reset the password, and the page that it opens.

use axum::response::{IntoResponse, Response};
use gatepass_flows::access;
use gatepass_flows::links::{self, LinkError};
use gatepass_flows::sign_in::{self, PasswordReset};
use gatepass_platform::contact::Email;
use gatepass_store::links::Purpose;
use gatepass_store::tenants::AuthMethod;
use utoipa_axum::routes;

use super::context::{PageContext, PageParams, PageRequest, Posted};
use super::register::{EmailForm, EmailedLink, back, dead_link, now_sign_in};
use super::view::{Field, Form, Page};
use super::words::{self, Line, Words};
use crate::error::{Error, Result};
use crate::http::{Input, Params, Routes};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show_forgot, forgot)).routes(routes!(show, submit))
}

/// The page that asks for a link to reset the password
#[utoipa::path(get, path = "/forgot-password", tag = "Pages", security(()), params(PageParams), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn show_forgot(context: PageContext) -> Result<Page> {
    access::ensure_method(&context.tenant, AuthMethod::Password)?;
    Ok(forgot_page(&context, context.login_hint.as_deref()))
}

/// Send that link, from a browser
#[utoipa::path(post, path = "/forgot-password", tag = "Pages", security(()), params(PageParams), request_body(content = EmailForm, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn forgot(Posted { context, fields, .. }: Posted) -> Result<Page> {
    let EmailForm { email } = fields.read()?;
    let attempt = async {
        sign_in::count_try(context.call()).await?;
        Ok::<_, Error>(sign_in::send_reset_link(context.call(), &context.tenant, &email, &context.journey()).await?)
    };
    Ok(match attempt.await {
        Ok(()) => {
            context.page(words::CHECK_EMAIL).text(Line::naming(words::LINK_SENT, email.trim())).with(back(&context))
        }
        Err(error) => forgot_page(&context, Some(&email)).refusing(error, words::BAD_EMAIL),
    })
}

/// The page that asks for a new password
///
/// Opening it does not use the link up.
#[utoipa::path(get, path = "/reset-password", tag = "Pages", security(()), params(EmailedLink), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn show(incoming: PageRequest, Params(EmailedLink { token }): Params<EmailedLink>) -> Result<Response> {
    match open(&incoming, &token).await {
        Ok((context, email)) => Ok(password_page(&context, words::SET_PASSWORD, &email, &token).into_response()),
        Err(error) => dead_link(&incoming, error),
    }
}

/// Set the password, from a browser
///
/// The link's token is what shows the form to be the user's own.
#[utoipa::path(post, path = "/reset-password", tag = "Pages", security(()), request_body(content = PasswordReset, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn submit(incoming: PageRequest, Input(typed): Input<PasswordReset>) -> Result<Response> {
    let (context, email) = match open(&incoming, &typed.token).await {
        Ok(opened) => opened,
        Err(error) => return dead_link(&incoming, error),
    };
    let page = match sign_in::reset_password(context.call(), &typed).await {
        Ok(()) => now_sign_in(&context, context.page(words::PASSWORD_SET)),
        Err(error @ LinkError::Dead) => return dead_link(&incoming, error),
        Err(error) => password_page(&context, words::SET_PASSWORD, &email, &typed.token)
            .refusing(error, words::WEAK_PASSWORD)
            .only_once(),
    };
    Ok(page.into_response())
}

async fn open(incoming: &PageRequest, token: &str) -> Result<(PageContext, Email)> {
    let (link, tenant) = links::find(&incoming.call, Purpose::Reset, token).await?;
    let params = PageParams { login_hint: Some(link.email.to_string()), ..PageParams::to(link.return_to) };
    Ok((incoming.clone().for_tenant(tenant, params)?, link.email))
}

pub(super) fn password_page(context: &PageContext, title: Words, email: &Email, token: &str) -> Page {
    let form = Form::post(context.incoming.path("/reset-password")).hidden("token", token);
    let form = form.field(Field::email(Some(email.as_str())).fixed());
    let form = form.field(Field::new_password(words::NEW_PASSWORD, &context.tenant));
    context.page(title).form(form.button(words::SAVE_PASSWORD, None))
}

fn forgot_page(context: &PageContext, email: Option<&str>) -> Page {
    let form = context.form("/forgot-password").field(Field::email(email)).button(words::SEND_LINK, None);
    context.page(words::RESET).text(words::RESET_HELP).form(form).with(back(context))
}
