//! What a page is made of. One template draws them all, and escapes everything.

use askama::Template;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{AppendHeaders, Html, IntoResponse, Response};
use gatepass_platform::input::with_query;
use gatepass_platform::messages::Language;
use gatepass_store::tenants::Tenant;

use super::context::PageRequest;
use super::words::{self, Line, Words};
use crate::error::Error;

/// Without `form-action`, which Chrome also applies to the redirect that takes a code to its client.
const POLICY: &str = "default-src 'none'; style-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'";

#[derive(Template)]
#[template(path = "page.html")]
pub(super) struct Page {
    language: Language,
    stylesheet: String,
    brand: String,
    title: Line,
    alert: Option<Line>,
    /// The field that the alert is about.
    at_fault: Option<String>,
    blocks: Vec<Block>,
    /// This page's address without its language, if asking for it again is harmless.
    here: String,
    repeatable: bool,
    status: StatusCode,
    retry_after: Option<HeaderValue>,
    cookies: Vec<String>,
}

pub(super) enum Block {
    Text(Line),
    /// In English, for the developer of the app.
    Detail(String),
    List(Vec<Line>),
    /// To be read letter by letter.
    Codes(Vec<String>),
    /// A `data:` URL.
    QrCode(String),
    Form(Form),
    /// Folded away under this line.
    Folded(Words, Form),
    Button(Line, String),
    OtherButton(Line, String),
    Or,
    Link(Words, String),
}

pub(super) struct Form {
    method: &'static str,
    action: String,
    hidden: Vec<(&'static str, String)>,
    fields: Vec<Field>,
    buttons: Vec<Button>,
}

struct Button {
    label: Line,
    /// Sent as `action`.
    value: Option<&'static str>,
    primary: bool,
}

pub(super) struct Field {
    name: &'static str,
    label: Words,
    kind: &'static str,
    autocomplete: &'static str,
    keyboard: &'static str,
    value: String,
    hint: Option<Line>,
    min_length: Option<u32>,
    optional: bool,
    fixed: bool,
}

impl Page {
    pub(super) fn new(incoming: &PageRequest, title: impl Into<Line>) -> Self {
        let query: Vec<_> = form_urlencoded::parse(incoming.uri.query().unwrap_or_default().as_bytes()).collect();
        let kept = query.iter().filter(|(name, _)| name != "ui_locales").map(|(name, value)| (&**name, &**value));
        Self {
            language: incoming.language,
            stylesheet: incoming.path("/assets/pages.css"),
            brand: "Gatepass".to_owned(),
            title: title.into(),
            alert: None,
            at_fault: None,
            blocks: Vec::new(),
            here: with_query(&incoming.path(incoming.uri.path()), kept),
            repeatable: incoming.method != Method::POST,
            status: StatusCode::OK,
            retry_after: None,
            cookies: Vec::new(),
        }
    }

    pub(super) fn of_error(incoming: &PageRequest, error: &Error) -> Self {
        let (title, advice) = words::for_error(error);
        Self::new(incoming, title).text(advice).with(Block::Detail(error.description.to_string())).only_once()
    }

    pub(super) fn of_tenant(self, tenant: &Tenant) -> Self {
        Self { brand: tenant.settings.name.clone(), ..self }
    }

    pub(super) fn with_cookies(mut self, cookies: &[String]) -> Self {
        self.cookies.extend_from_slice(cookies);
        self
    }

    pub(super) fn with(self, block: Block) -> Self {
        self.with_all([block])
    }

    pub(super) fn with_all(mut self, blocks: impl IntoIterator<Item = Block>) -> Self {
        self.blocks.extend(blocks);
        self
    }

    pub(super) fn text(self, line: impl Into<Line>) -> Self {
        self.with(Block::Text(line.into()))
    }

    pub(super) fn form(self, form: Form) -> Self {
        self.with(Block::Form(form))
    }

    pub(super) fn status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    /// Offers no other language, since the page would not come again.
    pub(super) fn only_once(self) -> Self {
        Self { repeatable: false, ..self }
    }

    /// Shows a form again with what was wrong. `wrong` is what a refused credential means here.
    pub(super) fn refusing(self, error: impl Into<Error>, wrong: Words) -> Self {
        let error = error.into();
        let alert = Some(words::for_form(&error, wrong).into());
        let at_fault = error.field.as_deref().map(str::to_owned);
        Self { alert, at_fault, repeatable: true, ..self }.with_status_of(&error.into_response())
    }

    pub(super) fn with_status_of(self, response: &Response) -> Self {
        // 401 would need a challenge, which a form is not.
        let status = Some(response.status()).filter(|status| *status != StatusCode::UNAUTHORIZED);
        let retry_after = response.headers().get(header::RETRY_AFTER).cloned();
        Self { status: status.unwrap_or(StatusCode::BAD_REQUEST), retry_after, ..self }
    }

    fn say(&self, words: &Words) -> &'static str {
        self.language.pick(*words)
    }

    fn initial(&self) -> String {
        self.brand.chars().take(1).flat_map(char::to_uppercase).collect()
    }

    fn other_languages(&self) -> Vec<(Language, &'static str, String)> {
        let others = Language::ALL.into_iter().filter(|other| self.repeatable && *other != self.language);
        let url = |other: Language| with_query(&self.here, [("ui_locales", other.tag())]);
        others.map(|other| (other, other.pick(words::LANGUAGE_NAME), url(other))).collect()
    }

    fn is_at_fault(&self, field: &Field) -> bool {
        self.at_fault.as_deref() == Some(field.name)
    }

    /// The field at fault, else the first that is still to be filled in.
    fn has_focus(&self, field: &Field) -> bool {
        let forms =
            self.blocks.iter().filter_map(|block| if let Block::Form(form) = block { Some(form) } else { None });
        let fields = || forms.clone().flat_map(|form| &form.fields);
        let first = fields().find(|one| self.is_at_fault(one)).or_else(|| fields().find(|one| one.value.is_empty()));
        first.is_some_and(|first| first.name == field.name)
    }
}

impl IntoResponse for Page {
    fn into_response(self) -> Response {
        let html = match self.render() {
            Ok(html) => html,
            Err(error) => return Error::from(error).into_response(),
        };
        let guards = [
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::X_FRAME_OPTIONS, "DENY"),
            (header::REFERRER_POLICY, "same-origin"),
            (header::CONTENT_LANGUAGE, self.language.tag()),
        ];
        let cookies = AppendHeaders(self.cookies.into_iter().map(|cookie| (header::SET_COOKIE, cookie)));
        let wait = self.retry_after.map(|wait| [(header::RETRY_AFTER, wait)]);
        (self.status, guards, cookies, wait, Html(html)).into_response()
    }
}

impl Form {
    pub(super) fn post(action: String) -> Self {
        Self { method: "post", action, hidden: Vec::new(), fields: Vec::new(), buttons: Vec::new() }
    }

    pub(super) fn get(action: String) -> Self {
        Self { method: "get", ..Self::post(action) }
    }

    pub(super) fn hidden(mut self, name: &'static str, value: &str) -> Self {
        self.hidden.push((name, value.to_owned()));
        self
    }

    pub(super) fn field(mut self, field: Field) -> Self {
        self.fields.push(field);
        self
    }

    pub(super) fn button(mut self, label: impl Into<Line>, value: Option<&'static str>) -> Self {
        self.buttons.push(Button { label: label.into(), value, primary: true });
        self
    }

    /// It skips the browser's check of the fields.
    pub(super) fn other_button(mut self, label: impl Into<Line>, value: Option<&'static str>) -> Self {
        self.buttons.push(Button { label: label.into(), value, primary: false });
        self
    }
}

impl Field {
    pub(super) fn text(name: &'static str, label: Words, autocomplete: &'static str, value: Option<&str>) -> Self {
        let value = value.unwrap_or_default().to_owned();
        let (hint, min_length) = (None, None);
        Self {
            name,
            label,
            kind: "text",
            autocomplete,
            keyboard: "text",
            value,
            hint,
            min_length,
            optional: false,
            fixed: false,
        }
    }

    /// Not of the type `email`, with which a browser refuses usernames and addresses beyond ASCII.
    pub(super) fn email(value: Option<&str>) -> Self {
        Self { keyboard: "email", ..Self::text("email", words::EMAIL, "username", value) }
    }

    pub(super) fn mobile(value: Option<&str>) -> Self {
        Self { kind: "tel", keyboard: "tel", ..Self::text("mobile", words::MOBILE, "tel", value) }
    }

    pub(super) fn digits(name: &'static str) -> Self {
        Self { keyboard: "numeric", ..Self::text(name, words::CODE, "one-time-code", None) }
    }

    pub(super) fn password() -> Self {
        Self { kind: "password", ..Self::text("password", words::PASSWORD, "current-password", None) }
    }

    pub(super) fn new_password(label: Words, tenant: &Tenant) -> Self {
        let least = tenant.settings.password_policy.min_length;
        let field = Self { label, autocomplete: "new-password", min_length: Some(least), ..Self::password() };
        field.hint(Line::naming(words::PASSWORD_RULE, least))
    }

    pub(super) fn hint(self, hint: impl Into<Line>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    pub(super) fn optional(self) -> Self {
        Self { optional: true, ..self }
    }

    /// Shown for a password manager to read.
    pub(super) fn fixed(self) -> Self {
        Self { fixed: true, ..self }
    }
}
