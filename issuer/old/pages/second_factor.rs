//! The step after a sign-in that needs a second factor: giving it, or adding one first.

use axum::response::{IntoResponse, Response};
use data_encoding::BASE64;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::view::{Block, Field, Page};
use super::visit::{Posted, Visit, Way};
use super::words;
use crate::error::{Error, Result};
use crate::http::Routes;
use crate::second_factor;
use crate::sessions::{self, Browser, Grant};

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
#[utoipa::path(get, path = "/login/second-factor", tag = "Pages", security(()), params(Way), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 302, description = "None is awaited")))]
async fn show(visit: Visit) -> Result<Response> {
    match visit.browser().await?.filter(|browser| browser.lacks_second_factor) {
        Some(browser) => ask(visit, &browser, None).await,
        None => Ok(visit.redirect(&visit.url("/login"))),
    }
}

/// Give the second factor
#[utoipa::path(post, path = "/login/second-factor", tag = "Pages", security(()), params(Way), request_body(content = SecondFactorForm, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "A new factor's recovery codes", content_type = "text/html"), (status = 303, description = "Signed in")))]
async fn submit(posted: Posted) -> Result<Response> {
    let (visit, fields) = posted.hosted()?;
    let Some(browser) = visit.browser().await?.filter(|browser| browser.lacks_second_factor) else {
        return Ok(visit.redirect(&visit.url("/login")));
    };
    let SecondFactorForm { totp } = fields.read()?;
    let outcome = match browser.user.second_factor {
        true => give(&visit, &browser, &totp).await.map(|()| visit.redirect(&visit.destination())),
        false => second_factor::confirm(&browser.signed_in(visit.call()), &totp).await.map(|codes| {
            let page = visit.page(words::RECOVERY_CODES).text(words::RECOVERY_CODES_HELP).with(Block::Codes(codes));
            page.with(Block::Button(words::CONTINUE.into(), visit.destination())).into_response()
        }),
    };
    match outcome {
        Err(error) => ask(visit, &browser, Some(error)).await,
        done => done,
    }
}

async fn give(visit: &Visit, browser: &Browser, typed: &str) -> Result {
    let me = browser.signed_in(visit.call());
    let mut change = me.call.begin().await?;
    let user = sessions::lock_user(&mut change, &me).await?;
    let grant = Grant::hosted(&visit.tenant, "totp");
    if !second_factor::accept(&mut change, &user, typed).await? {
        change.commit().await?;
        return Err(grant.failed(&me.call, Some(&user), "invalid_totp", second_factor::wrong()).await);
    }
    sessions::note_second_factor(&mut change, &user, &me.session_id).await?;
    grant.succeeded(&mut change, &user, false).await?;
    change.commit().await
}

async fn ask(mut visit: Visit, browser: &Browser, error: Option<Error>) -> Result<Response> {
    let form = |field| visit.form(PATH).field(field).button(words::CONTINUE, None);
    let page: Page = if browser.user.second_factor {
        let field = Field::text("totp", words::CODE, "one-time-code", None);
        visit.page(words::SECOND_FACTOR).text(words::SECOND_FACTOR_HELP).form(form(field))
    } else {
        let offer = match second_factor::offer(&browser.signed_in(visit.call())).await {
            Err(error) if error.code == sessions::NOT_RECENT => {
                visit.again = true;
                return Ok(visit.redirect(&visit.url("/login")));
            }
            offer => offer?,
        };
        let qr_code = format!("data:image/svg+xml;base64,{}", BASE64.encode(offer.qr_svg.as_bytes()));
        let page = visit.page(words::ADD_SECOND_FACTOR).text(words::ADD_SECOND_FACTOR_HELP);
        page.with(Block::QrCode(qr_code)).with(Block::Codes(vec![offer.secret])).form(form(Field::digits("totp")))
    };
    visit.again = true;
    let page = page.with(Block::Link(words::OTHER_ACCOUNT, visit.url("/login")));
    Ok(match error {
        Some(error) => page.refusing(error, words::WRONG_CODE).into_response(),
        None => page.into_response(),
    })
}
