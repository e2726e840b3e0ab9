//! `/login`: the ways in that a tenant has on, its password form, and the way in from a parent tenant.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use gatepass_flows::access::{self, Browser};
use gatepass_flows::hosted;
use gatepass_flows::providers::OfferedProvider;
use gatepass_flows::sessions::Grant;
use gatepass_flows::sign_in::{self, PasswordGrant, SignInError};
use gatepass_platform::input::with_query;
use gatepass_platform::scopes::ADMIN;
use gatepass_store::tenants::AuthMethod;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::context::{PageContext, PageParams, Posted, back_to_own_page};
use super::view::{Block, Field, Form, Page};
use super::words::{self, Line};
use super::{otp, register};
use crate::access::session_cookies;
use crate::error::{Error, Result};
use crate::http::Routes;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show, with_password)).routes(routes!(from_parent))
}

#[derive(Deserialize, ToSchema)]
struct LoginForm {
    /// An email or a username.
    #[serde(alias = "username", default)]
    email: String,
    #[serde(default)]
    password: String,
}

/// The sign-in page
#[utoipa::path(get, path = "/login", tag = "Pages", security(()), params(PageParams), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 302, description = "Signed in already")))]
async fn show(context: PageContext) -> Result<Response> {
    Ok(match context.browser().await?.filter(|_| !context.again) {
        None => page(&context, context.login_hint.as_deref()).await?.into_response(),
        Some(browser) if browser.lacks_second_factor => context.redirect(&context.url("/login/second-factor")),
        Some(_) if context.return_to.is_some() => context.redirect(&context.destination()),
        Some(browser) => signed_in(&context, &browser).into_response(),
    })
}

/// Sign a browser in with a password
///
/// From the hosted page, or from the origin of the tenant's `login_url`, to which an error then goes back.
#[utoipa::path(post, path = "/login", tag = "Pages", security(()), params(PageParams), request_body(content = LoginForm, content_type = "application/x-www-form-urlencoded"), responses((status = 303, description = "Signed in")))]
async fn with_password(Posted { context, fields, own_page }: Posted) -> Result<Response> {
    let LoginForm { email, password } = fields.read()?;
    let (call, grant) = (context.call(), Grant::hosted(&context.tenant, "password"));
    let attempt = async {
        sign_in::count_try(call).await?;
        let (before, typed) =
            (context.browser().await?, PasswordGrant { email: None, username: Some(email.clone()), password });
        match sign_in::with_password(call, &grant, typed).await {
            Err(SignInError::EmailNotVerified) if !own_page => {
                Ok(register::check_email(&context, words::VERIFY_FIRST, &email)
                    .status(StatusCode::FORBIDDEN)
                    .into_response())
            }
            outcome => context.enter(outcome?, &grant, before.as_ref(), None).await,
        }
    };
    Ok(match attempt.await {
        Ok(response) => response,
        Err(error) if own_page => back_to_own_page(&context, &context.login_url(), &error),
        Err(error) => page(&context, Some(&email)).await?.refusing(error, words::WRONG_PASSWORD).into_response(),
    })
}

/// Sign a browser in on the strength of its sign-in to a parent tenant
#[utoipa::path(post, path = "/login/parent", tag = "Pages", security(()), params(PageParams), responses((status = 303, description = "Signed in")))]
async fn from_parent(posted: Posted) -> Result<Response> {
    let (context, _) = posted.hosted()?;
    let above = mapped_from_above(&context).await?;
    let above =
        above.ok_or_else(|| Error::forbidden("no user of a parent tenant is signed in and mapped into this one"))?;
    let (before, grant) = (context.browser().await?, Grant::hosted(&context.tenant, "parent"));
    let authenticated = hosted::with_parent(context.call(), &above).await?;
    context.enter(authenticated, &grant, before.as_ref(), Some(&above.session)).await
}

async fn mapped_from_above(context: &PageContext) -> Result<Option<Browser>> {
    Ok(hosted::parent_sign_in(context.call(), &session_cookies(&context.incoming.cookies), &context.tenant).await?)
}

/// `typed` is the email, or the number where there are no passwords.
pub(super) async fn page(context: &PageContext, typed: Option<&str>) -> Result<Page> {
    let (call, tenant) = (context.call(), &context.tenant);
    let [password, otp] =
        [AuthMethod::Password, AuthMethod::Otp].map(|method| access::ensure_method(tenant, method).is_ok());
    let (mut blocks, mut others) = (Vec::new(), Vec::new());
    if !context.again
        && let Some(above) = mapped_from_above(context).await?
    {
        let button = Line::naming(words::CONTINUE_AS, above.user.label());
        others.push(Block::Form(context.form("/login/parent").other_button(button, None)));
    }
    if password {
        let form = context.form("/login").field(Field::email(typed)).field(Field::password());
        blocks.push(Block::Form(form.button(words::SIGN_IN, None)));
        others.extend(otp.then(|| Block::OtherButton(words::WITH_CODE.into(), context.url("/login/otp"))));
    } else if otp {
        blocks.push(Block::Form(otp::number_form(context, typed)));
    }
    for provider in OfferedProvider::all(call, tenant).await? {
        // The provider sends the browser back to the issuer's own host, so its cookie must be set there.
        let url = context.carried_to(&format!("{}/login/providers/{}", call.settings().url, provider.name()));
        others.push(Block::OtherButton(Line::naming(words::CONTINUE_WITH, provider.display_name()), url));
    }
    match (blocks.is_empty(), others.is_empty()) {
        (true, true) => blocks.push(Block::Text(words::NO_METHOD.into())),
        (false, false) => blocks.push(Block::Or),
        _ => {}
    }
    blocks.extend(others);
    if password && hosted::ensure_email(call).is_ok() {
        blocks.push(Block::Link(words::FORGOT, context.url("/forgot-password")));
    }
    blocks.extend(register::is_open(context).then(|| Block::Link(words::NEW_HERE, context.register_url())));
    let console = context.incoming.path("/console");
    if context.return_to.as_ref().is_some_and(|url| url.starts_with(&console)) {
        let form = Form::get(console).field(Field::text("tenant_id", words::TENANT_ID, "off", None));
        blocks.push(Block::Folded(words::OTHER_TENANT, form.button(words::CONTINUE, None)));
    }
    Ok(context.page(words::SIGN_IN).with_all(blocks))
}

fn signed_in(context: &PageContext, browser: &Browser) -> Page {
    let console = with_query(&context.incoming.path("/console"), [("tenant_id", context.tenant.tenant_id.as_str())]);
    let admin = browser.roles.iter().any(|role| role == ADMIN);
    context
        .page(words::SIGNED_IN)
        .text(Line::naming(words::SIGNED_IN_AS, browser.user.label()))
        .with_all(admin.then(|| Block::Button(words::OPEN_CONSOLE.into(), console)))
        .form(context.form("/logout").other_button(words::SIGN_OUT, None))
}
