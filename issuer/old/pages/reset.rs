//! Asking for a link to reset the password, and the page that it opens.

use axum::response::{IntoResponse, Response};
use utoipa_axum::routes;

use super::register::{EmailForm, EmailedLink, back, dead_link, now_sign_in};
use super::view::{Field, Form, Page};
use super::visit::{Arrival, Posted, Visit, Way};
use super::words::{self, Line, Words};
use crate::error::Result;
use crate::http::{Input, Params, Routes};
use crate::sign_in::{self, PasswordReset, Purpose};
use crate::tenants::AuthMethod;
use crate::users::Email;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show_forgot, forgot)).routes(routes!(show, submit))
}

/// The page that asks for a link to reset the password
#[utoipa::path(get, path = "/forgot-password", tag = "Pages", security(()), params(Way), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn show_forgot(visit: Visit) -> Result<Page> {
    visit.tenant.ensure_method(AuthMethod::Password)?;
    Ok(forgot_page(&visit, visit.login_hint.as_deref()))
}

/// Send that link, from a browser
#[utoipa::path(post, path = "/forgot-password", tag = "Pages", security(()), params(Way), request_body(content = EmailForm, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn forgot(Posted { visit, fields, .. }: Posted) -> Result<Page> {
    let EmailForm { email } = fields.read()?;
    let attempt = async {
        sign_in::count_try(visit.call()).await?;
        sign_in::send_reset_link(visit.call(), &visit.tenant, &email, &visit.journey()).await
    };
    Ok(match attempt.await {
        Ok(()) => visit.page(words::CHECK_EMAIL).text(Line::naming(words::LINK_SENT, email.trim())).with(back(&visit)),
        Err(error) => forgot_page(&visit, Some(&email)).refusing(error, words::BAD_EMAIL),
    })
}

/// The page that asks for a new password
///
/// Opening it does not use the link up.
#[utoipa::path(get, path = "/reset-password", tag = "Pages", security(()), params(EmailedLink), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn show(arrival: Arrival, Params(EmailedLink { token }): Params<EmailedLink>) -> Result<Response> {
    match open(&arrival, &token).await {
        Ok((visit, email)) => Ok(password_page(&visit, words::SET_PASSWORD, &email, &token).into_response()),
        Err(error) => dead_link(&arrival, error),
    }
}

/// Set the password, from a browser
///
/// The link's token is what shows the form to be the user's own.
#[utoipa::path(post, path = "/reset-password", tag = "Pages", security(()), request_body(content = PasswordReset, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn submit(arrival: Arrival, Input(typed): Input<PasswordReset>) -> Result<Response> {
    let (visit, email) = match open(&arrival, &typed.token).await {
        Ok(opened) => opened,
        Err(error) => return dead_link(&arrival, error),
    };
    let page = match sign_in::reset_password(visit.call(), &typed).await {
        Ok(()) => now_sign_in(&visit, visit.page(words::PASSWORD_SET)),
        Err(error) if error.code == "invalid_grant" => return dead_link(&arrival, error),
        Err(error) => password_page(&visit, words::SET_PASSWORD, &email, &typed.token)
            .refusing(error, words::WEAK_PASSWORD)
            .only_once(),
    };
    Ok(page.into_response())
}

async fn open(arrival: &Arrival, token: &str) -> Result<(Visit, Email)> {
    let (link, tenant) = Purpose::Reset.find(&arrival.call, token).await?;
    let way = Way { login_hint: Some(link.email.to_string()), ..Way::to(link.return_to) };
    Ok((arrival.clone().visit_to(tenant, way)?, link.email))
}

pub(super) fn password_page(visit: &Visit, title: Words, email: &Email, token: &str) -> Page {
    let form = Form::post(visit.arrival.path("/reset-password")).hidden("token", token);
    let form = form.field(Field::email(Some(email.as_str())).fixed());
    let form = form.field(Field::new_password(words::NEW_PASSWORD, &visit.tenant));
    visit.page(title).form(form.button(words::SAVE_PASSWORD, None))
}

fn forgot_page(visit: &Visit, email: Option<&str>) -> Page {
    let form = visit.form("/forgot-password").field(Field::email(email)).button(words::SEND_LINK, None);
    visit.page(words::RESET).text(words::RESET_HELP).form(form).with(back(visit))
}
