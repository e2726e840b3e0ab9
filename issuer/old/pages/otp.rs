//! Signing a browser in with a code sent by SMS.

use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::view::{Block, Field, Form, Page};
use super::visit::{Posted, Visit, Way};
use super::words::{self, Line};
use crate::error::{Error, Result};
use crate::http::Routes;
use crate::sessions::Grant;
use crate::sign_in::{self, OtpGrant};
use crate::tenants::AuthMethod;
use crate::users::Mobile;

const PATH: &str = "/login/otp";

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show, submit))
}

#[derive(Deserialize, ToSchema)]
struct OtpForm {
    #[serde(default)]
    mobile: String,
    /// Without it, a code is sent.
    otp: Option<String>,
    /// `resend` sends a new code whatever was typed.
    action: Option<String>,
}

/// The page that asks for a mobile number
#[utoipa::path(get, path = "/login/otp", tag = "Pages", security(()), params(Way), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn show(visit: Visit) -> Result<Page> {
    visit.tenant.ensure_method(AuthMethod::Otp)?;
    Ok(number_page(&visit, visit.login_hint.as_deref()))
}

/// Send a code, or sign a browser in with it
#[utoipa::path(post, path = "/login/otp", tag = "Pages", security(()), params(Way), request_body(content = OtpForm, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 303, description = "Signed in")))]
async fn submit(Posted { visit, fields, .. }: Posted) -> Result<Response> {
    let (typed, call) = (fields.read::<OtpForm>()?, visit.call());
    let refused = |error: Error| number_page(&visit, Some(&typed.mobile)).refusing(error, words::BAD_MOBILE);
    let mobile = match Mobile::field(&typed.mobile, &visit.tenant) {
        Ok(mobile) => mobile,
        Err(error) => return Ok(refused(error).into_response()),
    };
    let (grant, resend) = (Grant::hosted(&visit.tenant, "otp"), typed.action.is_some());
    let Some(otp) = typed.otp.clone().filter(|_| !resend) else {
        let page = match sign_in::send_sign_in_code(call, &visit.tenant, &mobile).await {
            Ok(_) => code_page(&visit, &mobile),
            // The earlier code still works.
            Err(error) if resend => code_page(&visit, &mobile).refusing(error, words::BAD_MOBILE),
            Err(error) => refused(error),
        };
        return Ok(page.into_response());
    };
    let attempt = async {
        let (before, proof) = (visit.browser().await?, OtpGrant { mobile: mobile.to_string(), otp });
        visit.enter(sign_in::with_otp(call, &grant, proof).await?, &grant, before.as_ref(), None).await
    };
    Ok(attempt
        .await
        .unwrap_or_else(|error| code_page(&visit, &mobile).refusing(error, words::WRONG_CODE).into_response()))
}

pub(super) fn number_form(visit: &Visit, typed: Option<&str>) -> Form {
    let field = Field::mobile(typed.filter(|typed| !typed.contains('@')));
    let field = match visit.tenant.settings.phone_region {
        None => field.hint(Line::naming(words::WITH_COUNTRY_CODE, "+34612345678")),
        Some(_) => field,
    };
    visit.form(PATH).field(field).button(words::SEND_CODE, None)
}

fn number_page(visit: &Visit, typed: Option<&str>) -> Page {
    let back = Block::Link(words::BACK_TO_SIGN_IN, visit.login_url());
    visit.page(words::SIGN_IN).form(number_form(visit, typed)).with(back)
}

fn code_page(visit: &Visit, mobile: &Mobile) -> Page {
    let form = visit.form(PATH).hidden("mobile", mobile.as_str()).field(Field::digits("otp"));
    visit
        .page(words::ENTER_CODE)
        .text(Line::naming(words::CODE_SENT, mobile))
        .form(form.button(words::SIGN_IN, None).other_button(words::SEND_CODE_AGAIN, Some("resend")))
        .with(Block::Link(words::OTHER_NUMBER, visit.url(PATH)))
}
