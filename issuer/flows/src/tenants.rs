//! Making and changing tenants, and the tree that they form.

use std::collections::{BTreeSet, HashMap};

use gatepass_platform::input::{Patch, required};
use gatepass_platform::scopes::ADMIN;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::audit::Event;
use gatepass_store::rights::mappings;
use gatepass_store::tenants::token_claims::{self, TokenClaim};
use gatepass_store::tenants::{self, MAX_LEVELS, Tenant, TenantSettings, TenantStatus};
use gatepass_store::{Locked, Page, Paging, Search};
use gatepass_tokens::TenantId;

use crate::access::{Admin, PlatformAdmin};
use crate::context::{App, Change};
use crate::{clients, revocations, rights};

/// Words that a route at the issuer or at a gateway would read as something other than a tenant.
const RESERVED: [&str; 24] = [
    "admin",
    "api",
    "assets",
    "authorize",
    "connect",
    "console",
    "device",
    "docs",
    "forgot-password",
    "healthz",
    "login",
    "logout",
    "metrics",
    "oauth2",
    "oidc",
    "public",
    "readyz",
    "register",
    "resend-verification",
    "reset-password",
    "static",
    "token",
    "userinfo",
    "verify",
];

#[derive(Debug, thiserror::Error)]
pub enum TenantChangeError {
    #[error("no such tenant")]
    NotFound,
    #[error("tenant_id: this tenant exists already")]
    Exists,
    #[error("hosts: another tenant has {0}")]
    HostTaken(String),
    #[error("parent_id: users of {home} are mapped into {child}; remove those mappings first")]
    StrandsGuests { home: TenantId, child: TenantId },
    #[error("only a platform administrator may change status, hosts or parent_id")]
    NeedsPlatformAdmin,
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = TenantChangeError> = std::result::Result<T, E>;

/// A tenant, with what is stored beside its settings.
pub struct Configured {
    pub tenant: Tenant,
    pub token_claims: Vec<TokenClaim>,
}

pub async fn create(admin: &PlatformAdmin, mut fields: Patch) -> Result<Configured> {
    let id: TenantId = required("tenant_id", fields.take("tenant_id")?)?;
    if is_reserved(&id) {
        return Err(Invalid::new("tenant_id", format_args!("routes use `{id}`, so it is reserved")).into());
    }
    let token_claims = take_token_claims(&mut fields)?.unwrap_or_default();
    let defaults = TenantSettings { name: id.to_string(), ..TenantSettings::default() };
    let settings = fields.ignoring(&["created_at"]).apply(&defaults)?.checked()?;

    let mut change = admin.call.begin().await?;
    let tenant =
        tenants::insert(change.tenant(&id), &settings, admin.call.now).await?.ok_or(TenantChangeError::Exists)?;
    claim_hosts(&mut change, &tenant).await?;
    if settings.parent_id.is_some() {
        attach(&mut change, &tenant).await?;
    }
    rights::create_defaults(&mut change, &tenant).await?;
    token_claims::save(change.tenant(&id), &tenant, &token_claims).await?;
    let event = Event::always("tenant.created").with("name", &*settings.name);
    change.audit(&tenant, event.with("parent_id", settings.parent_id.as_ref().map(TenantId::as_str)));
    change.commit().await?;
    clients::declare(&admin.call, Some(&id)).await?;
    Ok(Configured { tenant: tenant.into_inner(), token_claims })
}

/// A tenant's administrator sees only their own.
pub async fn list(admin: &Admin, search: &Search, paging: &Paging) -> Result<Page<Configured>> {
    let own = (!admin.platform).then_some(admin.tenant_id());
    let page = tenants::list(&admin.call.app.db, own, search, paging).await?;
    let mut lists: HashMap<_, _> =
        token_claims::of_tenants(&admin.call.app.db, &page.items).await?.into_iter().collect();
    Ok(page.map(|tenant| Configured { token_claims: lists.remove(&tenant.tenant_id).unwrap_or_default(), tenant }))
}

pub async fn find(admin: &Admin, id: &TenantId) -> Result<Configured> {
    if !admin.platform && admin.tenant_id() != id {
        return Err(TenantChangeError::NotFound);
    }
    let mut scope = admin.call.app.db.tenant(id);
    let tenant = tenants::find(&mut scope).await?.ok_or(TenantChangeError::NotFound)?;
    Ok(Configured { tenant, token_claims: token_claims::find(scope).await? })
}

pub async fn update(admin: &Admin, id: &TenantId, patch: Patch) -> Result<Configured> {
    // No tenant is ever deleted, so one that is found can be locked.
    find(admin, id).await?;
    let mut change = admin.call.begin().await?;
    let mut tenant = tenants::lock(change.tenant(id)).await?;
    let mut patch = patch.ignoring(&["tenant_id", "created_at"]);
    let (fields, was) = (patch.fields(), tenant.settings.clone());
    let listed = token_claims::find(change.tenant(id)).await?;
    let token_claims = take_token_claims(&mut patch)?.unwrap_or_else(|| listed.clone());
    let is = patch.apply(&was)?.checked()?;

    if !admin.platform && (is.status != was.status || is.hosts != was.hosts || is.parent_id != was.parent_id) {
        return Err(TenantChangeError::NeedsPlatformAdmin);
    }
    if id.is_system() && (is.status == TenantStatus::Disabled || is.allow_signup) {
        return Err(
            Invalid::new("tenant_id", "the system tenant can be neither disabled nor opened to sign-ups").into()
        );
    }
    tenant.settings = is.clone();
    if is.status != was.status {
        revocations::end_tenant_tokens(&mut change, &mut tenant);
    }
    tenants::save(change.tenant(id), &tenant).await?;
    claim_hosts(&mut change, &tenant).await?;
    if is.parent_id != was.parent_id {
        attach(&mut change, &tenant).await?;
    }
    if is.require_second_factor && !was.require_second_factor {
        rights::end_tokens_with_role(&mut change, &tenant, ADMIN).await?;
    }
    if token_claims != listed {
        crate::token_claims::replace(&mut change, &mut tenant, &token_claims).await?;
    }
    if is != was || token_claims != listed {
        let mut event = Event::always("tenant.updated").with("fields", fields);
        if token_claims != listed {
            event = event.with("token_claims", token_claims.iter().map(|claim| claim.as_str()).collect::<Vec<_>>());
        }
        change.audit(&tenant, event.with("status", is.status.as_str()).with("audit_enabled", is.audit_enabled));
    }
    change.commit().await?;
    Ok(Configured { tenant: tenant.into_inner(), token_claims })
}

pub(crate) async fn ensure_system(app: &App) -> Result<(), Fault> {
    let settings = TenantSettings { name: "Gatepass".to_owned(), allow_signup: false, ..TenantSettings::default() };
    let mut tx = app.db.begin().await?;
    tenants::insert(tx.tenant(&TenantId::system()), &settings, app.clock.now()).await?;
    tx.commit().await
}

fn take_token_claims(patch: &mut Patch) -> Result<Option<Vec<TokenClaim>>, Invalid> {
    Ok(patch.take::<BTreeSet<TokenClaim>>("token_claims")?.map(Vec::from_iter))
}

fn is_reserved(id: &TenantId) -> bool {
    let is_version = id.as_str().strip_prefix('v').is_some_and(|digits| digits.parse::<u32>().is_ok());
    is_version || RESERVED.contains(&id.as_str())
}

async fn claim_hosts(change: &mut Change<'_>, tenant: &Locked<Tenant>) -> Result {
    let taken = tenants::save_hosts(change.tenant(&tenant.tenant_id), tenant).await?;
    taken.map_or(Ok(()), |host| Err(TenantChangeError::HostTaken(host)))
}

/// Puts a tenant, and all below it, under the parent that its settings name.
async fn attach(change: &mut Change<'_>, tenant: &Locked<Tenant>) -> Result {
    let (id, parent_id) = (&tenant.tenant_id, &tenant.settings.parent_id);
    let refused = |why: &str| TenantChangeError::from(Invalid::new("parent_id", why));
    // Changes to the tree take turns, or two of them could close a cycle.
    tenants::lock(change.tenant(&TenantId::system())).await?;
    if let Some(parent_id) = parent_id {
        if id.is_system() {
            return Err(refused("the system tenant has no parent"));
        }
        tenants::find(change.tenant(parent_id)).await?.ok_or_else(|| refused("there is no such tenant"))?;
    }
    let below = tenants::subtree(&mut *change, id).await?;
    let is_below = |other: &TenantId| below.iter().any(|(id, _)| id == other);
    if parent_id.as_ref().is_some_and(is_below) {
        return Err(refused("is this tenant or one below it, which would make a cycle"));
    }
    let above = tenants::ancestors(&mut *change, tenant).await?;
    if above.len() + below.iter().map(|(_, level)| *level).max().unwrap_or(1) > MAX_LEVELS {
        return Err(refused(&format!("the tree would have more than {MAX_LEVELS} levels")));
    }
    for (child, _) in &below {
        let stranded = |home: &TenantId| !is_below(home) && above.iter().all(|other| other.tenant_id != *home);
        if let Some(home) = mappings::homes_of(change.tenant(child)).await?.into_iter().find(stranded) {
            return Err(TenantChangeError::StrandsGuests { home, child: child.clone() });
        }
    }
    Ok(tenants::save_parent(change.tenant(id), tenant).await?)
}
