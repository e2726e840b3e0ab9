//! The device flow's page, where a user types the code and allows or refuses the tool.

use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::authorize::{self, Answer};
use super::view::{Block, Field, Form, Page};
use super::visit::{Arrival, Visit, Way};
use super::words;
use crate::devices::PairingCode;
use crate::error::{Error, Result};
use crate::http::{Fields, Params, Routes};
use crate::oauth::device::DeviceCode;
use crate::oauth::request::{named_client, with_query};
use crate::tenants;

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
async fn show(arrival: Arrival, Params(Typed { user_code }): Params<Typed>) -> Result<Response> {
    let Some(typed) = user_code else { return Ok(code_page(&arrival, None).into_response()) };
    let (mut visit, waiting, user_code) = match find(&arrival, &typed).await {
        Ok(found) => found,
        Err(error) => return Ok(refused(&arrival, &typed, error)),
    };
    let browser = match visit.browser().await? {
        None => return Ok(visit.redirect(&visit.login_url())),
        Some(browser) if browser.lacks_second_factor => return Ok(visit.redirect(&visit.url("/login/second-factor"))),
        Some(browser) => browser,
    };
    let client = named_client(visit.call(), Some(waiting.client_id.as_str())).await?;
    let page = authorize::ask(&visit, &client, &browser, &waiting.scope).await?;
    let page = page.text(words::DEVICE_WARNING).with(Block::Codes(vec![user_code.to_string()]));
    let form = visit.form_at(visit.destination());
    Ok(authorize::offer_choice(page, &mut visit, &browser, form).into_response())
}

/// Answer the device flow's page
#[utoipa::path(post, path = "/oauth2/device_verification", tag = "Standards", security(()), params(Typed), request_body(content = Answer, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn answer(arrival: Arrival, Params(Typed { user_code }): Params<Typed>, fields: Fields) -> Result<Response> {
    let typed = user_code.unwrap_or_default();
    let (visit, waiting, _) = match find(&arrival, &typed).await {
        Ok(found) => found,
        Err(error) => return Ok(refused(&arrival, &typed, error)),
    };
    visit.ensure_own(&fields)?;
    let answer: Answer = fields.read()?;
    let Some(browser) =
        visit.browser().await?.filter(|browser| answer.is_from(browser) && !browser.lacks_second_factor)
    else {
        return Ok(visit.redirect(&visit.destination()));
    };
    if !waiting.answer(&browser.signed_in(visit.call()).call, &visit.tenant, &browser, answer.allows()).await? {
        return Ok(refused(&arrival, &typed, unknown()));
    }
    let title = if answer.allows() { words::DEVICE_ALLOWED } else { words::DEVICE_DENIED };
    Ok(visit.page(title).text(words::MAY_CLOSE).into_response())
}

async fn find(arrival: &Arrival, typed: &str) -> Result<(Visit, DeviceCode, PairingCode)> {
    let user_code = PairingCode::field(typed).map_err(|_| unknown())?;
    let waiting = DeviceCode::waiting(&arrival.call, &user_code).await?.ok_or_else(unknown)?;
    let tenant = tenants::get(&waiting.tenant_id, &arrival.call.app.db).await?;
    let here = with_query(&arrival.path(PATH), [("user_code", &*user_code.to_string())]);
    Ok((arrival.clone().visit_to(tenant, Way::to(Some(here)))?, waiting, user_code))
}

fn unknown() -> Error {
    Error::invalid("user_code", "is wrong, expired or used")
}

fn refused(arrival: &Arrival, typed: &str, error: Error) -> Response {
    code_page(arrival, Some(typed)).refusing(error, words::WRONG_CODE).into_response()
}

fn code_page(arrival: &Arrival, typed: Option<&str>) -> Page {
    let form = Form::get(arrival.path(PATH)).hidden("ui_locales", arrival.language.tag());
    let form = form.field(Field::text("user_code", words::CODE, "off", typed)).button(words::CONTINUE, None);
    Page::new(arrival, words::DEVICE).text(words::DEVICE_HELP).form(form)
}
