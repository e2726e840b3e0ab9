//! A tenant's own OpenID providers, which its hosted sign-in page offers.

use gatepass_platform::Result;
use gatepass_tokens::{TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::db::{Json, Listing, Locked, Page, Paging, Scope, ScopedTx, Search, id, sql, text_enum};
use crate::groups::GroupId;
use crate::tenants::Tenant;

const COLUMNS: &str = "tenant_id, provider_id, name, settings, secret, created_at";

id!(ProviderId, "idp_");

#[derive(Deserialize)]
pub struct Provider {
    pub provider_id: ProviderId,
    pub tenant_id: TenantId,
    pub name: String,
    pub settings: ProviderSettings,
    /// Encrypted.
    pub secret: Option<String>,
    pub created_at: Timestamp,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct ProviderSettings {
    /// On the button. By default the preset's, or else `name`.
    pub display_name: String,
    pub enabled: bool,
    /// Gives the issuer by default, and that provider's rule for when an email is verified.
    pub preset: Option<Preset>,
    /// Its discovery document is at `/.well-known/openid-configuration` under this.
    pub issuer: Option<String>,
    /// Ours at the provider.
    pub client_id: Option<String>,
    pub scopes: Vec<String>,
    /// A user joins it at their first sign-in with this provider.
    pub default_group_id: Option<GroupId>,
}

text_enum!(Preset { Google = "google", Microsoft = "microsoft", });

impl Listing for Provider {
    const ID: &'static str = "provider_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.provider_id.as_str())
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
    pub fn defaults(self) -> (&'static str, &'static str) {
        match self {
            Self::Google => ("Google", "https://accounts.google.com"),
            Self::Microsoft => ("Microsoft", "https://login.microsoftonline.com/common/v2.0"),
        }
    }
}

pub async fn find(scope: impl Scope, id: &ProviderId) -> Result<Option<Provider>> {
    sql!("SELECT {COLUMNS} FROM providers WHERE tenant_id = $1 AND provider_id = $2", id).optional(scope).await
}

/// Oldest first.
pub async fn all(scope: impl Scope) -> Result<Vec<Provider>> {
    sql!("SELECT {COLUMNS} FROM providers WHERE tenant_id = $1 ORDER BY created_at, provider_id").all(scope).await
}

pub async fn list(scope: impl Scope, search: &Search, paging: &Paging) -> Result<Page<Provider>> {
    let query = sql!("SELECT {COLUMNS} FROM providers WHERE tenant_id = $1").search(&["provider_id", "name"], search);
    query.page(paging, scope).await
}

/// Adds it, or writes it back.
pub async fn save(scope: ScopedTx<'_>, _: &Locked<Tenant>, provider: &Provider) -> Result {
    let query = sql!(
        "INSERT INTO providers ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6)
         ON CONFLICT (provider_id) DO UPDATE SET settings = $4, secret = $5 WHERE providers.tenant_id = $1",
        provider.provider_id,
        provider.name,
        Json(&provider.settings),
        provider.secret,
        provider.created_at,
    );
    query.execute(scope).await
}

/// Returns whether it was there.
pub async fn delete(scope: impl Scope, id: &ProviderId) -> Result<bool> {
    Ok(sql!("DELETE FROM providers WHERE tenant_id = $1 AND provider_id = $2", id).run(scope).await? > 0)
}

/// The name of a provider whose new users join this group.
pub async fn with_default_group(scope: impl Scope, id: &GroupId) -> Result<Option<String>> {
    let mut providers = all(scope).await?.into_iter();
    Ok(providers.find(|provider| provider.settings.default_group_id.as_ref() == Some(id)).map(|provider| provider.name))
}
