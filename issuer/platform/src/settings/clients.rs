//! The `[[clients]]` tables: first-party clients that the settings file declares.

use gatepass_tokens::{ClientId, TenantId};
use secrecy::SecretString;
use serde::Deserialize;

use crate::grants::GrantType;

#[derive(Deserialize)]
pub struct DeclaredClient {
    pub client_id: ClientId,
    pub tenant_id: TenantId,
    pub client_secret: Option<SecretString>,
    #[serde(default)]
    pub public: bool,
    pub name: Option<String>,
    pub grant_types: Vec<GrantType>,
    #[serde(default)]
    pub scopes: Vec<String>,
    #[serde(default)]
    pub redirect_uris: Vec<String>,
    #[serde(default)]
    pub post_logout_redirect_uris: Vec<String>,
    #[serde(default)]
    pub allowed_origins: Vec<String>,
    #[serde(default)]
    pub require_consent: bool,
    #[serde(default)]
    pub cross_tenant: bool,
    pub audience: Option<String>,
    pub access_token_ttl: Option<u32>,
    pub refresh_token_ttl: Option<u32>,
}
