//! The console's session: a browser's sign-in, and the CSRF token that each call to the API carries beside the cookie.

use std::time::Duration;

use gatepass_platform::Result;
use gatepass_platform::secrets::{equal, new_id};
use gatepass_store::second_factor;
use gatepass_store::tenants::{self, Tenant};
use gatepass_tokens::{AccessClaims, TenantId};

use super::{Browser, SessionCookies, TenantError, TenantHint};
use crate::context::Call;

const CLAIMS_LIFE: Duration = Duration::from_secs(60);

/// The one that is named, else the host's, else the only one that the browser is signed in to, else `system`.
pub async fn tenant(call: &Call, cookies: &SessionCookies, named: Option<&str>) -> Result<Tenant, TenantError> {
    if named.is_some() {
        return TenantHint { client_id: None, tenant_id: named.map(str::to_owned) }.without_client(call).await;
    }
    let db = &call.app.db;
    let known = match (tenants::of_host(db, call.host.as_deref()).await?, &cookies.tenants()[..]) {
        (None, [only]) => tenants::find(db.tenant(only)).await?,
        (of_host, _) => of_host,
    };
    match known {
        Some(tenant) => Ok(tenant),
        None => Ok(tenants::get(db.tenant(&TenantId::system())).await?),
    }
}

/// The browser's sign-in, if it lacks no second factor.
pub async fn browser(call: &Call, cookies: &SessionCookies, tenant: &Tenant) -> Result<Option<Browser>> {
    Ok(Browser::find(call, cookies, tenant).await?.filter(|browser| !browser.lacks_second_factor))
}

pub fn csrf_token(call: &Call, browser: &Browser) -> String {
    let hash = call.app.vault.hash(&["console", browser.session.session_id.as_str()]);
    format!("{}.{hash}", browser.session.entered_tenant_id)
}

/// The claims that a token of this browser's user would have. The cookie alone is not enough: any site can have it
/// sent.
pub(super) async fn claims(call: &Call, cookies: &SessionCookies, token: &str) -> Result<Option<AccessClaims>> {
    let Some(tenant_id) = token.split_once('.').and_then(|(id, _)| id.parse().ok()) else { return Ok(None) };
    let Some(tenant) = tenants::find(call.app.db.tenant(&tenant_id)).await? else { return Ok(None) };
    let genuine = browser(call, cookies, &tenant).await?.filter(|browser| equal(token, csrf_token(call, browser)));
    Ok(genuine.map(|Browser { session, user, roles, .. }| AccessClaims {
        home_tenant_id: Some(user.tenant_id).filter(|home| *home != tenant_id),
        sub: Some(user.user_id),
        sid: Some(session.session_id),
        role: Some(roles),
        amr: session.second_factor.then(|| vec![second_factor::AMR.to_owned()]),
        ..AccessClaims::new(call.app.settings.url.clone(), new_id(""), tenant_id, call.now, call.now + CLAIMS_LIFE)
    }))
}
