//! The pages that the links in emails open.

use askama::Template;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::links::Purpose;
use super::reset::{PasswordReset, reset_password};
use super::signup::verify_email;
use crate::error::{Error, Result};
use crate::http::{Call, Input, Params, Routes};
use crate::messages::Language;
use crate::tenants::Tenant;

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'; frame-ancestors 'none'";

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(verify)).routes(routes!(reset_form, reset))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Opened {
    #[serde(default)]
    token: String,
}

#[derive(Template)]
#[template(path = "link.html")]
struct Page<'a> {
    language: Language,
    tenant: Option<&'a Tenant>,
    title: &'static str,
    text: &'static str,
    /// The token of the form that sets a password.
    form: Option<&'a str>,
    refused: bool,
}

/// The page that verifies an email
#[utoipa::path(get, path = "/verify", tag = "Pages", security(()), params(Opened), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn verify(call: Call, method: axum::http::Method, Params(opened): Params<Opened>) -> Result<Response> {
    // Mail scanners probe links with HEAD, which must not use one up.
    if method == axum::http::Method::HEAD {
        return Ok(StatusCode::OK.into_response());
    }
    let language = Language::of(&call, None);
    let (tenant, verified) = match verify_email(&call, &opened.token).await {
        Ok(outcome) => outcome,
        Err(error) => return dead(language, error),
    };
    let title = language.pick(["Your email is verified", "Tu correo está verificado", "تم تأكيد بريدك الإلكتروني"]);
    match &verified.reset_token {
        Some(token) => Page { title, ..Page::form(language, &tenant, token) }.send(StatusCode::OK),
        None => Page::done(language, &tenant, title).send(StatusCode::OK),
    }
}

/// The page that asks for a new password
#[utoipa::path(get, path = "/reset-password", tag = "Pages", security(()), params(Opened), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn reset_form(call: Call, Params(opened): Params<Opened>) -> Result<Response> {
    let language = Language::of(&call, None);
    match Purpose::Reset.find(&call, &opened.token).await {
        Ok((_, tenant)) => Page::form(language, &tenant, &opened.token).send(StatusCode::OK),
        Err(error) => dead(language, error),
    }
}

/// Where that page sends it
#[utoipa::path(post, path = "/reset-password", tag = "Pages", security(()), request_body(content = PasswordReset, content_type = "application/x-www-form-urlencoded"), responses((status = 200, description = "HTML", content_type = "text/html")))]
async fn reset(call: Call, Input(typed): Input<PasswordReset>) -> Result<Response> {
    let language = Language::of(&call, None);
    let tenant = match Purpose::Reset.find(&call, &typed.token).await {
        Ok((_, tenant)) => tenant,
        Err(error) => return dead(language, error),
    };
    match reset_password(&call, &typed).await {
        Ok(()) => {
            let title = language.pick(["Your password is set", "Tu contraseña está guardada", "تم تعيين كلمة المرور"]);
            Page::done(language, &tenant, title).send(StatusCode::OK)
        }
        Err(error) if error.code == "invalid_request" => {
            Page { refused: true, ..Page::form(language, &tenant, &typed.token) }.send(StatusCode::BAD_REQUEST)
        }
        Err(error) => dead(language, error),
    }
}

fn dead(language: Language, error: Error) -> Result<Response> {
    if error.status.is_server_error() {
        return Err(error);
    }
    let title = language.pick(["This link no longer works", "Este enlace ya no funciona", "لم يعد هذا الرابط صالحًا"]);
    let text = language.pick([
        "It has expired, has been used, or a newer one has replaced it. Try to sign in, or ask for a new link.",
        "Ha caducado, ya se ha usado o hay uno más reciente. Prueba a iniciar sesión o pide un enlace nuevo.",
        "انتهت صلاحيته أو سبق استخدامه أو حلّ محله رابط أحدث. حاول تسجيل الدخول أو اطلب رابطًا جديدًا.",
    ]);
    Page { language, tenant: None, title, text, form: None, refused: false }.send(StatusCode::BAD_REQUEST)
}

impl<'a> Page<'a> {
    fn done(language: Language, tenant: &'a Tenant, title: &'static str) -> Self {
        let text = language.pick([
            "You can go back to the app and sign in.",
            "Ya puedes volver a la aplicación e iniciar sesión.",
            "يمكنك العودة إلى التطبيق وتسجيل الدخول.",
        ]);
        Self { language, tenant: Some(tenant), title, text, form: None, refused: false }
    }

    fn form(language: Language, tenant: &'a Tenant, token: &'a str) -> Self {
        let title = language.pick(["Set a new password", "Crea una contraseña nueva", "عيّن كلمة مرور جديدة"]);
        let text = language.pick([
            "Choose the password that you will sign in with.",
            "Elige la contraseña con la que iniciarás sesión.",
            "اختر كلمة المرور التي ستسجّل الدخول بها.",
        ]);
        Self { language, tenant: Some(tenant), title, text, form: Some(token), refused: false }
    }

    fn label(&self) -> &'static str {
        self.language.pick(["New password", "Contraseña nueva", "كلمة المرور الجديدة"])
    }

    fn button(&self) -> &'static str {
        self.language.pick(["Save the password", "Guardar la contraseña", "حفظ كلمة المرور"])
    }

    fn min_length(&self) -> u32 {
        self.tenant.map_or(1, |tenant| tenant.settings.password_policy.min_length)
    }

    fn rule(&self) -> String {
        let rule = self.language.pick([
            "Use at least # characters, and nothing that is easy to guess.",
            "Usa al menos # caracteres y nada que sea fácil de adivinar.",
            "استخدم # من الأحرف على الأقل، وتجنّب ما يسهل تخمينه.",
        ]);
        rule.replace('#', &self.min_length().to_string())
    }

    fn send(&self, status: StatusCode) -> Result<Response> {
        let headers = [(header::CONTENT_SECURITY_POLICY, POLICY), (header::REFERRER_POLICY, "no-referrer")];
        Ok((status, headers, Html(self.render()?)).into_response())
    }
}
