//! A tenant's own OpenID providers, which its hosted sign-in page offers.

mod flow;
mod routes;

pub(crate) use flow::Reply;
use gatepass_tokens::{TenantId, Timestamp};
pub(crate) use routes::routes;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::change::Change;
use crate::db::{Db, Json, Listing, sql, text_enum};
use crate::error::{Error, Result};
use crate::http::{Call, list, required, text};
use crate::outbound::Outside;
use crate::rights::Kind;
use crate::secrets::new_id;
use crate::tenants::Tenant;

#[derive(Deserialize)]
pub(crate) struct Provider {
    provider_id: String,
    tenant_id: TenantId,
    pub(crate) name: String,
    pub(crate) settings: ProviderSettings,
    /// Encrypted.
    secret: Option<String>,
    created_at: Timestamp,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(crate) struct ProviderSettings {
    /// On the button. By default the preset's, or else `name`.
    pub(crate) display_name: String,
    enabled: bool,
    /// Gives the issuer by default, and that provider's rule for when an email is verified.
    preset: Option<Preset>,
    /// Its discovery document is at `/.well-known/openid-configuration` under this.
    issuer: Option<String>,
    /// Ours at the provider.
    client_id: Option<String>,
    scopes: Vec<String>,
    /// A user joins it at their first sign-in with this provider.
    default_group_id: Option<String>,
}

text_enum!(Preset { Google = "google", Microsoft = "microsoft", });

impl Provider {
    /// The enabled ones, oldest first.
    pub(crate) async fn offered(tenant: &Tenant, db: &Db) -> Result<Vec<Self>> {
        let query =
            sql!("SELECT * FROM providers WHERE tenant_id = $1 ORDER BY created_at, provider_id", tenant.tenant_id);
        Ok(query.all::<Self>(db).await?.into_iter().filter(|provider| provider.settings.enabled).collect())
    }

    /// Each provider has its own, so that one cannot pass off a reply as another's (RFC 9700 §4.4).
    fn redirect_uri(&self, call: &Call) -> String {
        format!("{}/login/callback/{}/{}", call.app.settings.url, self.tenant_id, self.name)
    }
}

impl Listing for Provider {
    const ID: &'static str = "provider_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, &self.provider_id)
    }
}

impl ProviderSettings {
    fn checked(mut self, name: &str, outside: &Outside) -> Result<Self> {
        let label = self.preset.map_or(name, |preset| preset.defaults().0);
        self.display_name = text("display_name", Some(&self.display_name), 60)?.unwrap_or_else(|| label.to_owned());
        let issuer = text("issuer", self.issuer, 500)?.or(self.preset.map(|preset| preset.defaults().1.to_owned()));
        let issuer = required("issuer", issuer)?;
        self.issuer = Some(outside.checked_url("issuer", issuer.trim_end_matches(flow::DISCOVERY))?);
        self.client_id = text("client_id", self.client_id, 500)?;
        if self.enabled && self.client_id.is_none() {
            return Err(Error::invalid("client_id", "is required while the provider is enabled"));
        }
        let scopes = [&["openid".to_owned()], &self.scopes[..]].concat();
        self.scopes = list("scopes", &scopes, "a scope", |scope| Kind::Scope.spells(scope).then(|| scope.to_owned()))?;
        self.default_group_id = text("default_group_id", self.default_group_id, 128)?;
        Ok(self)
    }
}

impl Default for ProviderSettings {
    fn default() -> Self {
        Self {
            display_name: String::new(),
            enabled: true,
            preset: None,
            issuer: None,
            client_id: None,
            scopes: ["openid", "email", "profile"].map(str::to_owned).into(),
            default_group_id: None,
        }
    }
}

impl Preset {
    /// The name on the button, and the issuer.
    fn defaults(self) -> (&'static str, &'static str) {
        match self {
            Self::Google => ("Google", "https://accounts.google.com"),
            Self::Microsoft => ("Microsoft", "https://login.microsoftonline.com/common/v2.0"),
        }
    }
}

/// Adds each preset, disabled.
pub(crate) async fn furnish(change: &mut Change<'_>, tenant: &Tenant) -> Result {
    for preset in [Preset::Google, Preset::Microsoft] {
        let settings = ProviderSettings { enabled: false, preset: Some(preset), ..ProviderSettings::default() };
        let settings = settings.checked(preset.as_str(), &change.app().outside)?;
        let query = sql!(
            "INSERT INTO providers VALUES ($1, $2, $3, $4, NULL, $5)",
            new_id("idp_"),
            tenant.tenant_id,
            preset,
            Json(&settings),
            change.now()
        );
        query.run(&mut *change).await?;
    }
    Ok(())
}
