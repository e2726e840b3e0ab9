//! Where a browser comes back from the tenant's verifier.

use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::view::Block;
use super::visit::{Arrival, Way};
use super::words;
use crate::error::{Error, Result};
use crate::http::{Params, Routes};
use crate::oauth::request::with_query;
use crate::oauth::verification::{Verification, VerificationStatus};

const WAIT_SECONDS: u32 = 3;
/// After this many waits the client gets the code anyway, and can itself wait for a check that takes hours.
const MAX_WAITS: u32 = 10;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(come_back))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Return {
    verification_id: String,
    /// How often the page has waited for the result.
    #[serde(default)]
    waited: u32,
}

/// Come back from the verifier
///
/// Only for the browser of the user who is being verified.
#[utoipa::path(get, path = "/oauth2/verification", tag = "Pages", security(()), params(Return), responses((status = 200, description = "Still waiting", content_type = "text/html"), (status = 302, description = "To the client")))]
async fn come_back(arrival: Arrival, Params(Return { verification_id, waited }): Params<Return>) -> Result<Response> {
    let found = Verification::with_code(&arrival.call, &verification_id).await?;
    let (session, code) = found.ok_or_else(|| Error::invalid("verification_id", "is unknown or has expired"))?;
    let (_, tenant) = code.request.parties(&arrival.call).await?;
    let here = with_query(&arrival.path("/oauth2/verification"), [("verification_id", &*verification_id)]);
    let mut visit = arrival.visit_to(tenant, Way::to(Some(here.clone())))?;
    match visit.browser().await? {
        Some(browser) if browser.user.user_id == code.approval.user_id && !browser.lacks_second_factor => {}
        other => {
            visit.again = other.is_some_and(|browser| browser.user.user_id != code.approval.user_id);
            return Ok(visit.redirect(&visit.url("/login")));
        }
    }
    let refusal = |why| code.request.callback.refusal(visit.call(), &Error::forbidden(why));
    let next = match session.status {
        VerificationStatus::Pending if waited < MAX_WAITS => {
            let again = with_query(&here, [("waited", &*(waited + 1).to_string())]);
            let refresh = [(header::REFRESH, format!("{WAIT_SECONDS}; url={again}"))];
            let page = visit.page(words::WAITING).text(words::WAITING_HELP);
            return Ok((refresh, page.with(Block::OtherButton(words::CONTINUE.into(), again))).into_response());
        }
        VerificationStatus::Pending | VerificationStatus::Verified => code.url(visit.call()),
        VerificationStatus::Rejected => refusal("the verification was rejected"),
        VerificationStatus::Expired => refusal("the verification has expired"),
        VerificationStatus::Completed => return Err(Error::invalid("verification_id", "its code has been used")),
    };
    Ok(visit.redirect(&next))
}
