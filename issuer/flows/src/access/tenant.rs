//! Which tenant a request without a token means, and what that tenant allows.

use gatepass_platform::{Fault, Invalid};
use gatepass_store::tenants::{self, AuthMethod, Tenant};
use gatepass_tokens::{ClientId, TenantId};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::context::Call;

#[derive(Debug, thiserror::Error)]
pub enum TenantError {
    #[error("the tenant is disabled")]
    Disabled,
    #[error("{} auth not enabled: the tenant's auth_methods lacks `{}`", .0.label(), .0.as_str())]
    MethodOff(AuthMethod),
    #[error("the tenant does not take new users")]
    SignupClosed,
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = TenantError> = std::result::Result<T, E>;

/// How a request without a token names its tenant.
#[derive(Default, Deserialize, ToSchema)]
#[schema(as = Naming)]
pub struct TenantHint {
    /// The app that asks. Its tenant is the request's.
    pub client_id: Option<String>,
    /// Needed only with no `client_id`, no host name of the tenant's own and no default tenant.
    pub tenant_id: Option<String>,
}

impl TenantHint {
    /// For a request that gives no token, where naming a client takes no secret.
    pub async fn tenant(&self, call: &Call) -> Result<Tenant> {
        let tenant = match self.client_id.as_deref().map(str::trim) {
            None => self.without_client(call).await?,
            Some(id) => {
                let found = match id.parse::<ClientId>() {
                    Ok(id) => call.app.client_with_tenant(&id).await?,
                    Err(_) => None,
                };
                let active = found.filter(|(client, _)| client.is_active());
                self.agreeing(active.ok_or_else(|| Invalid::new("client_id", "there is no such client"))?.1)?
            }
        };
        ensure_active(&tenant)?;
        Ok(tenant)
    }

    /// The client's tenant, unless the request names another.
    pub(crate) fn agreeing(&self, tenant: Tenant) -> Result<Tenant, Invalid> {
        match self.named()? {
            Some(named) if named != tenant.tenant_id => {
                Err(Invalid::new("tenant_id", "the client belongs to another tenant"))
            }
            _ => Ok(tenant),
        }
    }

    pub(crate) async fn without_client(&self, call: &Call) -> Result<Tenant> {
        let db = &call.app.db;
        if let Some(id) = self.named()? {
            let found = tenants::find(db.tenant(&id)).await?;
            return Ok(found.ok_or_else(|| Invalid::new("tenant_id", "there is no such tenant"))?);
        }
        let found = match (tenants::of_host(db, call.host.as_deref()).await?, &call.app.settings.default_tenant) {
            (None, Some(default)) => tenants::find(db.tenant(default)).await?,
            (found, _) => found,
        };
        found.ok_or_else(|| {
            Invalid::new("tenant_id", "is required, since there is no client_id and no default tenant").into()
        })
    }

    pub(crate) fn named(&self) -> Result<Option<TenantId>, Invalid> {
        let parse = |id: &str| id.trim().to_ascii_lowercase().parse().map_err(|why| Invalid::new("tenant_id", why));
        self.tenant_id.as_deref().map(parse).transpose()
    }
}

pub fn ensure_active(tenant: &Tenant) -> Result {
    if tenant.is_active() { Ok(()) } else { Err(TenantError::Disabled) }
}

pub fn ensure_method(tenant: &Tenant, method: AuthMethod) -> Result {
    if tenant.settings.auth_methods.contains(&method) { Ok(()) } else { Err(TenantError::MethodOff(method)) }
}

pub fn ensure_signup(tenant: &Tenant) -> Result {
    if tenant.settings.allow_signup { Ok(()) } else { Err(TenantError::SignupClosed) }
}
