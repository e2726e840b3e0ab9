//! Upstreams: other systems whose tokens a client can exchange for ours (RFC 8693).

mod exchange;
mod routes;

pub(crate) use exchange::exchange;
use gatepass_tokens::{TenantId, Timestamp};
pub(crate) use routes::routes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::db::{Listing, On, sql, text_enum};
use crate::error::{Error, Result};
use crate::http::{Call, Patch};
use crate::outbound::Outside;

/// A way to ask an upstream about one of its tokens. The type is that way's settings.
trait Strategy: Default + Serialize + DeserializeOwned {
    /// Checks each field. An error names it as `settings.<field>`.
    fn checked(self, outside: &Outside, has_secret: bool) -> Result<Self>;

    /// `None` if the upstream does not stand behind the token. An error if it cannot be asked.
    async fn ask(&self, call: &Call, secret: Option<&str>, token: &str) -> anyhow::Result<Option<Vouched>>;
}

/// Each line is a file that has a `Settings` which is a [`Strategy`].
macro_rules! strategies {
    ($($variant:ident = $name:tt in $file:ident,)*) => {
        $(mod $file;)*

        text_enum!(StrategyName { $($variant = $name,)* });

        impl StrategyName {
            /// Lays a patch over stored settings, or over the defaults.
            fn settings(self, held: Option<Value>, patch: Patch, outside: &Outside, has_secret: bool) -> Result<Value> {
                match self {
                    $(Self::$variant => patched::<$file::Settings>(held, patch, outside, has_secret),)*
                }
            }

            async fn ask(self, settings: &Value, call: &Call, secret: Option<&str>, token: &str) -> anyhow::Result<Option<Vouched>> {
                match self {
                    $(Self::$variant => $file::Settings::deserialize(settings)?.ask(call, secret, token).await,)*
                }
            }
        }
    };
}

strategies! {
    Introspection = "introspection" in introspection,
    Jwt = "jwt" in jwt,
    SessionCheck = "session_check" in session_check,
}

/// What an upstream says of a token that is good.
struct Vouched {
    subject: String,
    expires_at: Option<Timestamp>,
}

#[derive(Deserialize)]
struct Upstream {
    upstream_id: String,
    name: String,
    enabled: bool,
    strategy: StrategyName,
    settings: serde_json::Map<String, Value>,
    /// Encrypted.
    secret: Option<String>,
    created_at: Timestamp,
}

/// The upstream's token that one of ours stands for. It is stored encrypted.
#[derive(Serialize, Deserialize)]
pub(crate) struct UpstreamSession {
    pub(crate) upstream_id: String,
    subject: String,
    token: String,
    pub(crate) expires_at: Option<Timestamp>,
}

impl UpstreamSession {
    pub(crate) async fn lives(&self, call: &Call, tenant_id: &TenantId) -> Result<bool> {
        let upstream = Upstream::find(tenant_id, &self.upstream_id, &call.app.db).await?;
        let Some(upstream) = upstream.filter(|upstream| upstream.enabled) else { return Ok(false) };
        Ok(upstream.ask(call, &self.token).await?.is_some_and(|vouched| vouched.subject == self.subject))
    }
}

impl Upstream {
    async fn find(tenant_id: &TenantId, id: &str, on: impl Into<On<'_>>) -> Result<Option<Self>> {
        sql!("SELECT * FROM upstreams WHERE tenant_id = $1 AND upstream_id = $2", tenant_id, id).optional(on).await
    }

    async fn ask(&self, call: &Call, token: &str) -> Result<Option<Vouched>> {
        let secret =
            self.secret.as_ref().map(|secret| call.app.vault.decrypt(&self.upstream_id, secret)).transpose()?;
        let answer = self.strategy.ask(&self.settings.clone().into(), call, secret.as_deref(), token).await;
        let answer = answer.map_err(|why| {
            Error::unavailable("the upstream cannot be asked", format_args!("{}: {why:#}", self.upstream_id))
        })?;
        let usable = |subject: &str| (1..=255).contains(&subject.len()) && !subject.contains('\0');
        Ok(answer
            .filter(|vouched| usable(&vouched.subject) && vouched.expires_at.is_none_or(|expiry| call.now < expiry)))
    }
}

impl Listing for Upstream {
    const ID: &'static str = "upstream_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, &self.upstream_id)
    }
}

fn patched<S: Strategy>(held: Option<Value>, patch: Patch, outside: &Outside, has_secret: bool) -> Result<Value> {
    let held: S = held.map(serde_json::from_value).transpose()?.unwrap_or_default();
    let within = |error: Error| Error::bad_request(error.code, format!("settings.{}", error.description));
    Ok(serde_json::to_value(patch.apply(&held).map_err(within)?.checked(outside, has_secret)?)?)
}

/// An ID as JSON has it: a string, or a number.
fn id_of(value: &Value) -> Option<String> {
    value.as_str().map(str::to_owned).or_else(|| value.as_number().map(ToString::to_string))
}
