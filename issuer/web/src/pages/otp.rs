//! Signing a browser in with a code sent by SMS.

use axum::response::{IntoResponse, Response};
use gatepass_flows::access;
use gatepass_flows::sessions::Grant;
use gatepass_flows::sign_in::{self, OtpGrant};
use gatepass_platform::contact::Mobile;
use gatepass_store::tenants::AuthMethod;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::context::{PageContext, PageParams, Posted};
use super::view::{Block, Field, Form, Page};
use super::words::{self, Line};
use crate::error::{Error, Result};
use crate::http::Routes;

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
#[utoipa::path(get, path = "/login/otp", tag = "Pages", security(()), params(PageParams), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn show(context: PageContext) -> Result<Page> {
    access::ensure_method(&context.tenant, AuthMethod::Otp)?;
    Ok(number_page(&context, context.login_hint.as_deref()))
}

/// Send a code, or sign a browser in with it
#[utoipa::path(post, path = "/login/otp", tag = "Pages", security(()), params(PageParams), request_body(content = OtpForm, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 303, description = "Signed in")))]
async fn submit(Posted { context, fields, .. }: Posted) -> Result<Response> {
    let (typed, call) = (fields.read::<OtpForm>()?, context.call());
    let refused = |error: Error| number_page(&context, Some(&typed.mobile)).refusing(error, words::BAD_MOBILE);
    let mobile = match Mobile::field(&typed.mobile, context.tenant.settings.phone_region.as_deref()) {
        Ok(mobile) => mobile,
        Err(error) => return Ok(refused(error.into()).into_response()),
    };
    let (grant, resend) = (Grant::hosted(&context.tenant, "otp"), typed.action.is_some());
    let Some(otp) = typed.otp.clone().filter(|_| !resend) else {
        let page = match sign_in::send_sign_in_code(call, &context.tenant, &mobile).await {
            Ok(_) => code_page(&context, &mobile),
            // The earlier code still works.
            Err(error) if resend => code_page(&context, &mobile).refusing(error, words::BAD_MOBILE),
            Err(error) => refused(error.into()),
        };
        return Ok(page.into_response());
    };
    let attempt = async {
        let (before, proof) = (context.browser().await?, OtpGrant { mobile: mobile.to_string(), otp });
        context.enter(sign_in::with_otp(call, &grant, proof).await?, &grant, before.as_ref(), None).await
    };
    Ok(attempt
        .await
        .unwrap_or_else(|error| code_page(&context, &mobile).refusing(error, words::WRONG_CODE).into_response()))
}

pub(super) fn number_form(context: &PageContext, typed: Option<&str>) -> Form {
    let field = Field::mobile(typed.filter(|typed| !typed.contains('@')));
    let field = match context.tenant.settings.phone_region {
        None => field.hint(Line::naming(words::WITH_COUNTRY_CODE, "+34612345678")),
        Some(_) => field,
    };
    context.form(PATH).field(field).button(words::SEND_CODE, None)
}

fn number_page(context: &PageContext, typed: Option<&str>) -> Page {
    let back = Block::Link(words::BACK_TO_SIGN_IN, context.login_url());
    context.page(words::SIGN_IN).form(number_form(context, typed)).with(back)
}

fn code_page(context: &PageContext, mobile: &Mobile) -> Page {
    let form = context.form(PATH).hidden("mobile", mobile.as_str()).field(Field::digits("otp"));
    context
        .page(words::ENTER_CODE)
        .text(Line::naming(words::CODE_SENT, mobile))
        .form(form.button(words::SIGN_IN, None).other_button(words::SEND_CODE_AGAIN, Some("resend")))
        .with(Block::Link(words::OTHER_NUMBER, context.url(PATH)))
}
