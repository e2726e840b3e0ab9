//! Asks the upstream's introspection endpoint (RFC 7662).

use gatepass_platform::Invalid;
use gatepass_platform::input::{required, text};
use gatepass_platform::outbound::{self, Method, TenantClient, client_basic};
use gatepass_tokens::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Strategy, Vouched, id_of};
use crate::context::Call;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Settings {
    url: String,
    /// Ours at the upstream. Its secret is the upstream's `secret`.
    client_id: String,
    /// If set, a token's `aud` or `client_id` must be this.
    audience: Option<String>,
}

impl Strategy for Settings {
    fn checked(self, client: &TenantClient, has_secret: bool) -> Result<Self, Invalid> {
        if !has_secret {
            return Err(Invalid::new("secret", "is required: it is the secret of settings.client_id"));
        }
        Ok(Self {
            url: client.checked_url("settings.url", &self.url)?,
            client_id: required("settings.client_id", text("settings.client_id", Some(self.client_id), 255)?)?,
            audience: text("settings.audience", self.audience, 255)?,
        })
    }

    async fn ask(&self, call: &Call, secret: Option<&str>, token: &str) -> anyhow::Result<Option<Vouched>> {
        let request = client_basic(
            call.app.tenant_client.request(Method::POST, &self.url)?,
            &self.client_id,
            secret.unwrap_or_default(),
        );
        let answer: Value =
            outbound::json(request.form(&[("token", token), ("token_type_hint", "access_token")])).await?;
        anyhow::ensure!(answer["active"].is_boolean(), "its answer has no `active`");
        let mut audiences =
            answer["aud"].as_array().into_iter().flatten().chain([&answer["aud"], &answer["client_id"]]);
        let meant = self.audience.as_ref().is_none_or(|ours| audiences.any(|audience| audience == ours));
        // A token that is bound to a key is worth nothing in other hands, and exchanging it must not change that.
        let good = answer["active"] == true && meant && answer["cnf"].is_null();
        let expires_at = answer["exp"].as_f64().map(|seconds| Timestamp::from_seconds(seconds as i64));
        Ok(id_of(&answer["sub"])
            .or_else(|| id_of(&answer["username"]))
            .filter(|_| good)
            .map(|subject| Vouched { subject, expires_at }))
    }
}
