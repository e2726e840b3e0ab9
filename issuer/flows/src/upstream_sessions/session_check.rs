//! Sends the token to a URL that answers with its user, such as a "who am I" route.

use anyhow::{Context, ensure};
use gatepass_platform::Invalid;
use gatepass_platform::input::text;
use gatepass_platform::outbound::header::{AUTHORIZATION, HeaderName, HeaderValue};
use gatepass_platform::outbound::{self, Method, StatusCode, TenantClient};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Strategy, Vouched, id_of};
use crate::context::Call;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Settings {
    url: String,
    /// Carries the token as it is. By default it goes in `Authorization: Bearer`.
    header: Option<String>,
    /// Where the answer has the user's ID, such as `user.id`. `sub` by default.
    user_field: Option<String>,
    /// If set, this field of the answer must be `true`.
    active_field: Option<String>,
}

impl Strategy for Settings {
    fn checked(self, client: &TenantClient, _: bool) -> Result<Self, Invalid> {
        let header = text("settings.header", self.header, 100)?.map(|name| name.parse::<HeaderName>()).transpose();
        Ok(Self {
            url: client.checked_url("settings.url", &self.url)?,
            header: header
                .map_err(|_| Invalid::new("settings.header", "is not a header's name"))?
                .map(|name| name.to_string()),
            user_field: text("settings.user_field", self.user_field, 255)?,
            active_field: text("settings.active_field", self.active_field, 255)?,
        })
    }

    /// The upstream's `secret`, if it has one, goes along as `X-API-Key`.
    async fn ask(&self, call: &Call, secret: Option<&str>, token: &str) -> anyhow::Result<Option<Vouched>> {
        let (name, value) = match &self.header {
            Some(name) => (name.parse()?, token.to_owned()),
            None => (AUTHORIZATION, format!("Bearer {token}")),
        };
        let Ok(value) = HeaderValue::try_from(value) else { return Ok(None) };
        let mut request = call.app.tenant_client.request(Method::GET, &self.url)?.header(name, value);
        if let Some(secret) = secret {
            request = request.header("x-api-key", secret);
        }
        let response = outbound::send(request).await?;
        // Any other failure says nothing about the session, and must not end it.
        if [StatusCode::UNAUTHORIZED, StatusCode::FORBIDDEN].contains(&response.status()) {
            return Ok(None);
        }
        ensure!(response.status().is_success(), "it answered {}", response.status());
        let answer: Value =
            serde_json::from_slice(&outbound::read(response).await?).ok().context("its answer is not JSON")?;
        let field = |path: &str| path.split('.').fold(&answer, |object, name| &object[name]);
        if self.active_field.as_deref().is_some_and(|path| *field(path) != true) {
            return Ok(None);
        }
        let path = self.user_field.as_deref().unwrap_or("sub");
        let subject = id_of(field(path)).with_context(|| format!("its answer has no `{path}`"))?;
        Ok(Some(Vouched { subject, expires_at: None }))
    }
}
