//! `/login`: the ways in that a tenant has on, its password form, and the way in from a parent tenant.

use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::view::{Block, Field, Form, Page};
use super::visit::{Posted, Visit, Way, back_to_own_page};
use super::words::{self, Line};
use super::{otp, register};
use crate::access::ADMIN;
use crate::error::{Error, Result};
use crate::http::Routes;
use crate::oauth::request::with_query;
use crate::providers::Provider;
use crate::rights;
use crate::sessions::{self, Admitted, Browser, Grant};
use crate::sign_in::{self, PasswordGrant};
use crate::tenants::{self, AuthMethod};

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
#[utoipa::path(get, path = "/login", tag = "Pages", security(()), params(Way), responses((status = 200, description = "HTML", content_type = "text/html"), (status = 302, description = "Signed in already")))]
async fn show(visit: Visit) -> Result<Response> {
    Ok(match visit.browser().await?.filter(|_| !visit.again) {
        None => page(&visit, visit.login_hint.as_deref()).await?.into_response(),
        Some(browser) if browser.lacks_second_factor => visit.redirect(&visit.url("/login/second-factor")),
        Some(_) if visit.return_to.is_some() => visit.redirect(&visit.destination()),
        Some(browser) => signed_in(&visit, &browser).into_response(),
    })
}

/// Sign a browser in with a password
///
/// From the hosted page, or from the origin of the tenant's `login_url`, to which an error then goes back.
#[utoipa::path(post, path = "/login", tag = "Pages", security(()), params(Way), request_body(content = LoginForm, content_type = "application/x-www-form-urlencoded"), responses((status = 303, description = "Signed in")))]
async fn with_password(Posted { visit, fields, own_page }: Posted) -> Result<Response> {
    let LoginForm { email, password } = fields.read()?;
    let (call, grant) = (visit.call(), Grant::hosted(&visit.tenant, "password"));
    let attempt = async {
        sign_in::count_try(call).await?;
        let (before, typed) =
            (visit.browser().await?, PasswordGrant { email: None, username: Some(email.clone()), password });
        visit.enter(sign_in::with_password(call, &grant, typed).await?, &grant, before.as_ref(), None).await
    };
    Ok(match attempt.await {
        Ok(response) => response,
        Err(error) if own_page => back_to_own_page(&visit, &visit.login_url(), &error),
        Err(error) if error.code == sign_in::EMAIL_NOT_VERIFIED => {
            register::check_email(&visit, words::VERIFY_FIRST, &email).status(error.status).into_response()
        }
        Err(error) => page(&visit, Some(&email)).await?.refusing(error, words::WRONG_PASSWORD).into_response(),
    })
}

/// Sign a browser in on the strength of its sign-in to a parent tenant
#[utoipa::path(post, path = "/login/parent", tag = "Pages", security(()), params(Way), responses((status = 303, description = "Signed in")))]
async fn from_parent(posted: Posted) -> Result<Response> {
    let (visit, _) = posted.hosted()?;
    let above = mapped_from_above(&visit).await?;
    let above =
        above.ok_or_else(|| Error::forbidden("no user of a parent tenant is signed in and mapped into this one"))?;
    let (before, mut change) = (visit.browser().await?, visit.call().begin().await?);
    let user = sessions::lock_user(&mut change, &above.signed_in(visit.call())).await?;
    let grant = Grant::hosted(&visit.tenant, "parent");
    visit.enter(Admitted::known(change, user), &grant, before.as_ref(), Some(&above.session)).await
}

/// The sign-in to the nearest ancestor whose user may enter this tenant.
async fn mapped_from_above(visit: &Visit) -> Result<Option<Browser>> {
    let call = visit.call();
    for ancestor in tenants::ancestors(&visit.tenant, &call.app.db).await? {
        if let Some(browser) = Browser::find(call, &ancestor).await?.filter(|browser| !browser.lacks_second_factor)
            && rights::roles_in(&visit.tenant, &browser.user, &call.app.db).await?.is_some()
        {
            return Ok(Some(browser));
        }
    }
    Ok(None)
}

/// `typed` is the email, or the number where there are no passwords.
pub(super) async fn page(visit: &Visit, typed: Option<&str>) -> Result<Page> {
    let (call, tenant) = (visit.call(), &visit.tenant);
    let [password, otp] = [AuthMethod::Password, AuthMethod::Otp].map(|method| tenant.ensure_method(method).is_ok());
    let (mut blocks, mut others) = (Vec::new(), Vec::new());
    if !visit.again
        && let Some(above) = mapped_from_above(visit).await?
    {
        let button = Line::naming(words::CONTINUE_AS, above.user.label());
        others.push(Block::Form(visit.form("/login/parent").other_button(button, None)));
    }
    if password {
        let form = visit.form("/login").field(Field::email(typed)).field(Field::password());
        blocks.push(Block::Form(form.button(words::SIGN_IN, None)));
        others.extend(otp.then(|| Block::OtherButton(words::WITH_CODE.into(), visit.url("/login/otp"))));
    } else if otp {
        blocks.push(Block::Form(otp::number_form(visit, typed)));
    }
    for provider in Provider::offered(tenant, &call.app.db).await? {
        // The provider sends the browser back to the issuer's own host, so its cookie must be set there.
        let url = visit.carried_to(&format!("{}/login/providers/{}", call.app.settings.url, provider.name));
        others.push(Block::OtherButton(Line::naming(words::CONTINUE_WITH, &provider.settings.display_name), url));
    }
    match (blocks.is_empty(), others.is_empty()) {
        (true, true) => blocks.push(Block::Text(words::NO_METHOD.into())),
        (false, false) => blocks.push(Block::Or),
        _ => {}
    }
    blocks.extend(others);
    if password && call.app.messenger.ensure_email().is_ok() {
        blocks.push(Block::Link(words::FORGOT, visit.url("/forgot-password")));
    }
    blocks.extend(register::is_open(visit).then(|| Block::Link(words::NEW_HERE, visit.register_url())));
    let console = visit.arrival.path("/console");
    if visit.return_to.as_ref().is_some_and(|url| url.starts_with(&console)) {
        let form = Form::get(console).field(Field::text("tenant_id", words::TENANT_ID, "off", None));
        blocks.push(Block::Folded(words::OTHER_TENANT, form.button(words::CONTINUE, None)));
    }
    Ok(visit.page(words::SIGN_IN).with_all(blocks))
}

fn signed_in(visit: &Visit, browser: &Browser) -> Page {
    let console = with_query(&visit.arrival.path("/console"), [("tenant_id", visit.tenant.tenant_id.as_str())]);
    let admin = browser.roles.iter().any(|role| role == ADMIN);
    visit
        .page(words::SIGNED_IN)
        .text(Line::naming(words::SIGNED_IN_AS, browser.user.label()))
        .with_all(admin.then(|| Block::Button(words::OPEN_CONSOLE.into(), console)))
        .form(visit.form("/logout").other_button(words::SIGN_OUT, None))
}
