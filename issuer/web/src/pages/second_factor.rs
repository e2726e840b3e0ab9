//! The step after a sign-in that needs a second factor: giving it, or adding one first.

use axum::response::{IntoResponse, Response};
use data_encoding::BASE64;
use gatepass_flows::access::{AccessError, Browser};
use gatepass_flows::second_factor::{self, SecondFactorError};
use gatepass_flows::sessions;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::context::{PageContext, PageParams, Posted};
use super::view::{Block, Field, Page};
use super::words;
use crate::error::{Error, Result};
use crate::http::Routes;
use crate::second_factor::qr_svg;

const PATH: &str = "/login/second-factor";

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show, submit))
}

#[derive(Deserialize, ToSchema)]
struct SecondFactorForm {
    #[serde(default)]
    totp: String,
}

/// The page that asks for a second factor
#[utoipa::path(get, path = "/login/second-factor", tag = "Pages", security(()), params(PageParams), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 302, description = "None is awaited")))]
async fn show(context: PageContext) -> Result<Response> {
    match context.browser().await?.filter(|browser| browser.lacks_second_factor) {
        Some(browser) => ask(context, &browser, None).await,
        None => Ok(context.redirect(&context.url("/login"))),
    }
}

/// Give the second factor
#[utoipa::path(post, path = "/login/second-factor", tag = "Pages", security(()), params(PageParams), request_body(content = SecondFactorForm, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "A new factor's recovery codes", content_type = "text/html"), (status = 303, description = "Signed in")))]
async fn submit(posted: Posted) -> Result<Response> {
    let (context, fields) = posted.hosted()?;
    let Some(browser) = context.browser().await?.filter(|browser| browser.lacks_second_factor) else {
        return Ok(context.redirect(&context.url("/login")));
    };
    let SecondFactorForm { totp } = fields.read()?;
    let outcome = async {
        if browser.user.second_factor {
            sessions::give_second_factor(context.call(), &context.tenant, &browser, &totp).await?;
            return Ok(context.redirect(&context.destination()));
        }
        let codes = second_factor::confirm(&browser.signed_in(context.call()), &totp).await?;
        let page = context.page(words::RECOVERY_CODES).text(words::RECOVERY_CODES_HELP).with(Block::Codes(codes));
        Ok(page.with(Block::Button(words::CONTINUE.into(), context.destination())).into_response())
    };
    match outcome.await {
        Err(error) => ask(context, &browser, Some(error)).await,
        done => done,
    }
}

async fn ask(mut context: PageContext, browser: &Browser, error: Option<Error>) -> Result<Response> {
    let form = |field| context.form(PATH).field(field).button(words::CONTINUE, None);
    let page: Page = if browser.user.second_factor {
        let field = Field::text("totp", words::CODE, "one-time-code", None);
        context.page(words::SECOND_FACTOR).text(words::SECOND_FACTOR_HELP).form(form(field))
    } else {
        let offer = match second_factor::offer(&browser.signed_in(context.call())).await {
            Err(SecondFactorError::Access(AccessError::NotRecent)) => {
                context.again = true;
                return Ok(context.redirect(&context.url("/login")));
            }
            offer => offer?,
        };
        let qr_code = format!("data:image/svg+xml;base64,{}", BASE64.encode(qr_svg(&offer.uri)?.as_bytes()));
        let page = context.page(words::ADD_SECOND_FACTOR).text(words::ADD_SECOND_FACTOR_HELP);
        page.with(Block::QrCode(qr_code)).with(Block::Codes(vec![offer.secret])).form(form(Field::digits("totp")))
    };
    context.again = true;
    let page = page.with(Block::Link(words::OTHER_ACCOUNT, context.url("/login")));
    Ok(match error {
        Some(error) => page.refusing(error, words::WRONG_CODE).into_response(),
        None => page.into_response(),
    })
}
