//! Tenants, and which one a public request means.

mod routes;
mod settings;
mod tree;

use std::sync::Arc;

use gatepass_tokens::{ClientId, TenantId, Timestamp};
pub(crate) use routes::routes;
use serde::Deserialize;
pub(crate) use settings::{AuthMethod, TenantSettings, TenantStatus, check_ttl};
pub(crate) use tree::ancestors;
use utoipa::ToSchema;

use crate::app::App;
use crate::change::Change;
use crate::clients::{self, Client};
use crate::db::{Json, Listing, On, Query, Searched, Words, sql};
use crate::error::{Error, Result};
use crate::http::Call;

#[derive(Clone, PartialEq, Deserialize)]
pub(crate) struct Tenant {
    pub(crate) tenant_id: TenantId,
    pub(crate) settings: TenantSettings,
    pub(crate) token_floor: Timestamp,
    pub(crate) created_at: Timestamp,
}

impl Tenant {
    pub(crate) fn is_active(&self) -> bool {
        self.settings.status == TenantStatus::Active
    }

    /// `now`, or just after the tenant's latest revocation if the clock has not passed that yet.
    pub(crate) fn issue_time(&self, now: Timestamp) -> Timestamp {
        now.max(self.token_floor + std::time::Duration::from_millis(1))
    }

    pub(crate) fn ensure_active(&self) -> Result {
        if self.is_active() { Ok(()) } else { Err(Error::forbidden("the tenant is disabled")) }
    }

    pub(crate) fn ensure_method(&self, method: AuthMethod) -> Result {
        if self.settings.auth_methods.contains(&method) {
            return Ok(());
        }
        let description =
            format!("{} auth not enabled: the tenant's auth_methods lacks `{}`", method.label(), method.as_str());
        Err(Error::bad_request("unsupported_grant_type", description))
    }

    pub(crate) fn ensure_signup(&self) -> Result {
        if self.settings.allow_signup { Ok(()) } else { Err(Error::forbidden("the tenant does not take new users")) }
    }
}

impl Listing for Tenant {
    const ID: &'static str = "tenant_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.tenant_id.as_str())
    }
}

pub(crate) async fn find(id: &TenantId, on: impl Into<On<'_>>) -> Result<Option<Tenant>> {
    sql!("SELECT * FROM tenants WHERE tenant_id = $1", id).optional(on).await
}

/// For a tenant that another row refers to.
pub(crate) async fn get(id: &TenantId, on: impl Into<On<'_>>) -> Result<Tenant> {
    sql!("SELECT * FROM tenants WHERE tenant_id = $1", id).one(on).await
}

/// Makes changes to a tenant's roles, groups, mappings and workspaces take turns. It comes before any user's lock.
pub(crate) async fn lock(change: &mut Change<'_>, id: &TenantId) -> Result {
    sql!("UPDATE tenants SET name = name WHERE tenant_id = $1", id).run(change).await.map(drop)
}

/// The tenant that the request's host name stands for.
pub(crate) async fn of_host(call: &Call) -> Result<Option<Tenant>> {
    let query = sql!("SELECT tenants.* FROM tenants JOIN tenant_hosts USING (tenant_id) WHERE host = $1", call.host());
    query.optional(&call.app.db).await
}

pub(crate) async fn ensure_system(app: &Arc<App>) -> Result {
    let settings = TenantSettings { name: "Gatepass".to_owned(), allow_signup: false, ..TenantSettings::default() };
    let mut tx = app.db.begin().await?;
    if insertion(&TenantId::system(), &settings, app.clock.now()).run(&mut tx).await? > 0 {
        note_words(&TenantId::system(), &settings, &mut tx).await?;
    }
    tx.commit().await
}

async fn note_words(id: &TenantId, settings: &TenantSettings, on: impl Into<On<'_>>) -> Result {
    let words = Words::of([Some(id.as_str()), Some(&settings.name)]);
    Searched::Tenants.replace(&TenantId::system(), id.as_str(), &words, on).await
}

/// Changes no row if the ID is taken.
fn insertion(id: &TenantId, settings: &TenantSettings, now: Timestamp) -> Query {
    sql!(
        "INSERT INTO tenants (tenant_id, settings, longest_token_ttl, longest_certificate_ttl, created_at, name)
         VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING",
        id,
        Json(settings),
        settings.longest_token_ttl(),
        settings.longest_certificate_ttl(),
        now,
        settings.name,
    )
}

/// Notes that credentials may now live this many seconds, so that revocations outlast them.
pub(crate) async fn lengthen(id: &TenantId, token_ttl: u32, certificate_ttl: u32, on: impl Into<On<'_>>) -> Result {
    let query = sql!(
        "UPDATE tenants SET
         longest_token_ttl = CASE WHEN longest_token_ttl < $2 THEN $2 ELSE longest_token_ttl END,
         longest_certificate_ttl = CASE WHEN longest_certificate_ttl < $3 THEN $3 ELSE longest_certificate_ttl END
         WHERE tenant_id = $1",
        id,
        token_ttl,
        certificate_ttl,
    );
    query.run(on).await.map(drop)
}

/// How a request without a token names its tenant.
#[derive(Default, Deserialize, ToSchema)]
pub(crate) struct Naming {
    /// The app that asks. Its tenant is the request's.
    pub(crate) client_id: Option<String>,
    /// Needed only with no `client_id`, no host name of the tenant's own and no default tenant.
    pub(crate) tenant_id: Option<String>,
}

impl Naming {
    /// For a request that gives no token, where naming a client takes no secret.
    pub(crate) async fn tenant(&self, call: &Call) -> Result<Tenant> {
        let tenant = match self.client_id.as_deref().map(str::trim) {
            None => self.without_client(call).await?,
            Some(id) => {
                let found = match id.parse::<ClientId>() {
                    Ok(id) => clients::with_tenant(&call.app, &id).await?,
                    Err(_) => None,
                };
                let active = found.filter(|(client, _)| Client::is_active(client));
                self.agreeing(active.ok_or_else(|| Error::invalid("client_id", "there is no such client"))?.1)?
            }
        };
        tenant.ensure_active()?;
        Ok(tenant)
    }

    /// The client's tenant, unless the request names another.
    pub(crate) fn agreeing(&self, tenant: Tenant) -> Result<Tenant> {
        match self.named()? {
            Some(named) if named != tenant.tenant_id => {
                Err(Error::invalid("tenant_id", "the client belongs to another tenant"))
            }
            _ => Ok(tenant),
        }
    }

    pub(crate) async fn without_client(&self, call: &Call) -> Result<Tenant> {
        let db = &call.app.db;
        if let Some(id) = self.named()? {
            return find(&id, db).await?.ok_or_else(|| Error::invalid("tenant_id", "there is no such tenant"));
        }
        let found = match (of_host(call).await?, &call.app.settings.default_tenant) {
            (None, Some(default)) => find(default, db).await?,
            (found, _) => found,
        };
        found.ok_or_else(|| {
            Error::invalid("tenant_id", "is required, since there is no client_id and no default tenant")
        })
    }

    pub(crate) fn named(&self) -> Result<Option<TenantId>> {
        let parse = |id: &str| id.trim().to_ascii_lowercase().parse().map_err(|why| Error::invalid("tenant_id", why));
        self.tenant_id.as_deref().map(parse).transpose()
    }
}
