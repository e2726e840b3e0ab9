//! The device flow's page, where a user types the code and allows or refuses the tool.

use axum::response::{IntoResponse, Response};
use gatepass_flows::oauth::device;
use gatepass_flows::oauth::request::named_client;
use gatepass_platform::Invalid;
use gatepass_platform::input::{Fields, with_query};
use gatepass_platform::secrets::ShortCode;
use gatepass_store::oauth::device_codes::DeviceCode;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::authorize::{self, Answer};
use super::context::{PageContext, PageParams, PageRequest};
use super::view::{Block, Field, Form, Page};
use super::words;
use crate::error::{Error, Result};
use crate::http::{Params, Routes};

const PATH: &str = "/oauth2/device_verification";

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show, answer))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Typed {
    user_code: Option<String>,
}

/// The device flow's page (RFC 8628)
#[utoipa::path(get, path = "/oauth2/device_verification", tag = "Standards", security(()), params(Typed), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 302, description = "To the sign-in page")))]
async fn show(incoming: PageRequest, Params(Typed { user_code }): Params<Typed>) -> Result<Response> {
    let Some(typed) = user_code else { return Ok(code_page(&incoming, None).into_response()) };
    let (mut context, waiting, user_code) = match find(&incoming, &typed).await {
        Ok(found) => found,
        Err(error) => return Ok(refused(&incoming, &typed, error)),
    };
    let browser = match context.browser().await? {
        None => return Ok(context.redirect(&context.login_url())),
        Some(browser) if browser.lacks_second_factor => {
            return Ok(context.redirect(&context.url("/login/second-factor")));
        }
        Some(browser) => browser,
    };
    let client = named_client(context.call(), Some(waiting.client_id.as_str())).await?;
    let page = authorize::ask(&context, &client, &browser, &waiting.scope).await?;
    let page = page.text(words::DEVICE_WARNING).with(Block::Codes(vec![user_code.to_string()]));
    let form = context.form_at(context.destination());
    Ok(authorize::offer_choice(page, &mut context, &browser, form).into_response())
}

/// Answer the device flow's page
#[utoipa::path(post, path = "/oauth2/device_verification", tag = "Standards", security(()), params(Typed), request_body(content = Answer, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn answer(incoming: PageRequest, Params(Typed { user_code }): Params<Typed>, fields: Fields) -> Result<Response> {
    let typed = user_code.unwrap_or_default();
    let (context, waiting, _) = match find(&incoming, &typed).await {
        Ok(found) => found,
        Err(error) => return Ok(refused(&incoming, &typed, error)),
    };
    context.ensure_own(&fields)?;
    let answer: Answer = fields.read()?;
    let Some(browser) =
        context.browser().await?.filter(|browser| answer.is_from(browser) && !browser.lacks_second_factor)
    else {
        return Ok(context.redirect(&context.destination()));
    };
    if !device::answer(context.call(), &context.tenant, &waiting, &browser, answer.allows()).await? {
        return Ok(refused(&incoming, &typed, unknown()));
    }
    let title = if answer.allows() { words::DEVICE_ALLOWED } else { words::DEVICE_DENIED };
    Ok(context.page(title).text(words::MAY_CLOSE).into_response())
}

async fn find(incoming: &PageRequest, typed: &str) -> Result<(PageContext, DeviceCode, ShortCode)> {
    let user_code = ShortCode::field(typed).map_err(|_| unknown())?;
    let (waiting, tenant) = device::waiting(&incoming.call, &user_code).await?.ok_or_else(unknown)?;
    let here = with_query(&incoming.path(PATH), [("user_code", &*user_code.to_string())]);
    Ok((incoming.clone().for_tenant(tenant, PageParams::to(Some(here)))?, waiting, user_code))
}

fn unknown() -> Error {
    Invalid::new("user_code", "is wrong, expired or used").into()
}

fn refused(incoming: &PageRequest, typed: &str, error: Error) -> Response {
    code_page(incoming, Some(typed)).refusing(error, words::WRONG_CODE).into_response()
}

fn code_page(incoming: &PageRequest, typed: Option<&str>) -> Page {
    let form = Form::get(incoming.path(PATH)).hidden("ui_locales", incoming.language.tag());
    let form = form.field(Field::text("user_code", words::CODE, "off", typed)).button(words::CONTINUE, None);
    Page::new(incoming, words::DEVICE).text(words::DEVICE_HELP).form(form)
}
