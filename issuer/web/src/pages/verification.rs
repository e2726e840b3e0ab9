//! Where a browser comes back from the tenant's verifier.

use axum::http::header;
use axum::response::{IntoResponse, Response};
use gatepass_flows::oauth::{codes, request, verification};
use gatepass_platform::Invalid;
use gatepass_platform::input::with_query;
use gatepass_store::oauth::verifications::VerificationStatus;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::context::{PageParams, PageRequest};
use super::view::Block;
use super::words;
use crate::error::{Error, Result};
use crate::http::{Params, Routes};
use crate::oauth::refusal_url;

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
async fn come_back(
    incoming: PageRequest,
    Params(Return { verification_id, waited }): Params<Return>,
) -> Result<Response> {
    let found = verification::with_code(&incoming.call, &verification_id.as_str().into()).await?;
    let (session, code) = found.ok_or_else(|| Invalid::new("verification_id", "is unknown or has expired"))?;
    let (_, tenant) = request::parties(&incoming.call, &code.request).await?;
    let here = with_query(&incoming.path("/oauth2/verification"), [("verification_id", &*verification_id)]);
    let mut context = incoming.for_tenant(tenant, PageParams::to(Some(here.clone())))?;
    match context.browser().await? {
        Some(browser) if browser.user.user_id == code.approval.user_id && !browser.lacks_second_factor => {}
        other => {
            context.again = other.is_some_and(|browser| browser.user.user_id != code.approval.user_id);
            return Ok(context.redirect(&context.url("/login")));
        }
    }
    let refusal = |why| refusal_url(context.call(), &code.request.callback, &Error::forbidden(why));
    let next = match session.status {
        VerificationStatus::Pending if waited < MAX_WAITS => {
            let again = with_query(&here, [("waited", &*(waited + 1).to_string())]);
            let refresh = [(header::REFRESH, format!("{WAIT_SECONDS}; url={again}"))];
            let page = context.page(words::WAITING).text(words::WAITING_HELP);
            return Ok((refresh, page.with(Block::OtherButton(words::CONTINUE.into(), again))).into_response());
        }
        VerificationStatus::Pending | VerificationStatus::Verified => codes::url(context.call(), &code),
        VerificationStatus::Rejected => refusal("the verification was rejected"),
        VerificationStatus::Expired => refusal("the verification has expired"),
        VerificationStatus::Completed => return Err(Invalid::new("verification_id", "its code has been used").into()),
    };
    Ok(context.redirect(&next))
}
