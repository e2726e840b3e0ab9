//! Asking an upstream whether it stands behind one of its tokens.

use gatepass_platform::input::Patch;
use gatepass_platform::outbound::TenantClient;
use gatepass_platform::{Fault, Invalid, Result};
use gatepass_store::upstreams::{self, Upstream, UpstreamId};
use gatepass_tokens::{TenantId, Timestamp};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::context::Call;

/// A way to ask an upstream about one of its tokens. The type is that way's settings.
trait Strategy: Default + Serialize + DeserializeOwned {
    /// Checks each field. An error names it as `settings.<field>`.
    fn checked(self, client: &TenantClient, has_secret: bool) -> Result<Self, Invalid>;

    /// `None` if the upstream does not stand behind the token. An error if it cannot be asked.
    async fn ask(&self, call: &Call, secret: Option<&str>, token: &str) -> anyhow::Result<Option<Vouched>>;
}

/// Each line is a file that has a `Settings` which is a [`Strategy`].
macro_rules! strategies {
    ($($variant:ident = $name:tt in $file:ident,)*) => {
        $(mod $file;)*

        gatepass_platform::text_enum!(pub StrategyName { $($variant = $name,)* });

        impl StrategyName {
            /// Lays a patch over stored settings, or over the defaults.
            pub(crate) fn settings(self, held: Option<Value>, patch: Patch, client: &TenantClient, has_secret: bool) -> Result<Map<String, Value>, Invalid> {
                match self {
                    $(Self::$variant => patched::<$file::Settings>(held, patch, client, has_secret),)*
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
pub(crate) struct Vouched {
    pub(crate) subject: String,
    pub(crate) expires_at: Option<Timestamp>,
}

/// The upstream's token that one of ours stands for. It is stored encrypted.
#[derive(Serialize, Deserialize)]
pub(crate) struct UpstreamSession {
    pub(crate) upstream_id: UpstreamId,
    pub(crate) subject: String,
    pub(crate) token: String,
    pub(crate) expires_at: Option<Timestamp>,
}

impl UpstreamSession {
    pub(crate) async fn lives(&self, call: &Call, tenant_id: &TenantId) -> Result<bool> {
        let upstream = upstreams::find(call.app.db.tenant(tenant_id), &self.upstream_id).await?;
        let Some(upstream) = upstream.filter(|upstream| upstream.enabled) else { return Ok(false) };
        Ok(ask(call, &upstream, &self.token).await?.is_some_and(|vouched| vouched.subject == self.subject))
    }
}

impl StrategyName {
    pub(crate) fn of(upstream: &Upstream) -> Result<Self> {
        Ok(serde_json::from_value(upstream.strategy.as_str().into())?)
    }
}

/// `None` if the upstream does not stand behind the token.
pub(crate) async fn ask(call: &Call, upstream: &Upstream, token: &str) -> Result<Option<Vouched>> {
    let (id, settings) = (upstream.upstream_id.as_str(), upstream.settings.clone().into());
    let secret = upstream.secret.as_ref().map(|secret| call.app.vault.decrypt(id, secret)).transpose()?;
    let answer = StrategyName::of(upstream)?.ask(&settings, call, secret.as_deref(), token).await;
    let answer =
        answer.map_err(|why| Fault::unavailable("the upstream cannot be asked", format_args!("{id}: {why:#}")))?;
    let usable = |subject: &str| (1..=255).contains(&subject.len()) && !subject.contains('\0');
    Ok(answer.filter(|vouched| usable(&vouched.subject) && vouched.expires_at.is_none_or(|expiry| call.now < expiry)))
}

fn patched<S: Strategy>(
    held: Option<Value>,
    patch: Patch,
    client: &TenantClient,
    has_secret: bool,
) -> Result<Map<String, Value>, Invalid> {
    let unreadable = |error| Invalid::new("settings", error);
    let held: S = held.map(serde_json::from_value).transpose().map_err(unreadable)?.unwrap_or_default();
    let settings = patch.apply(&held).map_err(|invalid| invalid.within("settings"))?.checked(client, has_secret)?;
    serde_json::to_value(settings).and_then(serde_json::from_value).map_err(unreadable)
}

/// An ID as JSON has it: a string, or a number.
fn id_of(value: &Value) -> Option<String> {
    value.as_str().map(str::to_owned).or_else(|| value.as_number().map(ToString::to_string))
}
