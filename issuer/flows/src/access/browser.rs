//! A browser's sign-in to one tenant, which its cookie proves.

use gatepass_platform::Result;
use gatepass_platform::secrets::equal;
use gatepass_store::sessions::{self, Approval, Session};
use gatepass_store::tenants::{self, Tenant};
use gatepass_store::users::{self, User};
use gatepass_store::{rights, second_factor};
use gatepass_tokens::{SessionId, TenantId};

use super::{Checked, SignedIn};
use crate::context::Call;

/// What a browser sent, good or not, each with the tenant that it is for.
#[derive(Clone)]
pub struct SessionCookies(pub Vec<(TenantId, String)>);

/// What a browser is to keep.
pub struct SessionCookie {
    pub tenant_id: TenantId,
    pub value: String,
    pub life_seconds: u32,
}

pub struct Browser {
    pub session: Session,
    pub user: User,
    /// The tenant of the user's account.
    pub home: Tenant,
    /// In the tenant that was signed in to.
    pub roles: Vec<String>,
    /// Until the user has given it, the session opens nothing.
    pub lacks_second_factor: bool,
    _checked: Checked,
}

impl SessionCookies {
    pub fn tenants(&self) -> Vec<TenantId> {
        self.0.iter().map(|(tenant_id, _)| tenant_id.clone()).collect()
    }

    fn of(&self, tenant_id: &TenantId) -> &str {
        self.0.iter().find(|(other, _)| other == tenant_id).map_or("", |(_, value)| value)
    }
}

impl SessionCookie {
    pub(crate) fn new(call: &Call, tenant: &Tenant, session: &Session) -> Self {
        let (tenant_id, life_seconds) = (tenant.tenant_id.clone(), tenant.settings.browser_session_ttl);
        Self { tenant_id, value: cookie_value(call, session), life_seconds }
    }
}

impl Browser {
    /// The live session of this tenant's cookie.
    pub async fn find(call: &Call, cookies: &SessionCookies, tenant: &Tenant) -> Result<Option<Self>> {
        let (db, cookie) = (&call.app.db, cookies.of(&tenant.tenant_id));
        let Some(id) = cookie.split_once('.').and_then(|(id, _)| id.parse::<SessionId>().ok()) else { return Ok(None) };
        let found = sessions::find_browser(db.tenant(&tenant.tenant_id), &id).await?;
        let genuine = |session: &Session| equal(cookie, cookie_value(call, session)) && session.is_live(call.now);
        let Some(session) = found.filter(genuine) else { return Ok(None) };
        let home = if session.tenant_id == tenant.tenant_id {
            tenant.clone()
        } else {
            tenants::get(db.tenant(&session.tenant_id)).await?
        };
        let user = users::find(db.tenant(&home.tenant_id), &session.user_id).await?;
        let Some(user) = user.filter(|user| user.is_active() && home.is_active() && tenant.is_active()) else {
            return Ok(None);
        };
        Ok(rights::roles_in(db, tenant, &user).await?.map(|roles| {
            let lacks_second_factor = !session.second_factor && second_factor::is_needed(&user, &roles, tenant);
            Self { session, user, home, roles, lacks_second_factor, _checked: Checked }
        }))
    }

    /// Each live sign-in of the browser, with the tenant that it is to.
    pub async fn all(call: &Call, cookies: &SessionCookies) -> Result<Vec<(Tenant, Self)>> {
        let mut found = Vec::new();
        for id in cookies.tenants() {
            if let Some(tenant) = tenants::find(call.app.db.tenant(&id)).await?
                && let Some(browser) = Self::find(call, cookies, &tenant).await?
            {
                found.push((tenant, browser));
            }
        }
        Ok(found)
    }

    pub fn approval(&self) -> Approval {
        let Session { tenant_id, user_id, session_id, .. } = &self.session;
        Approval { home_tenant_id: tenant_id.clone(), user_id: user_id.clone(), session_id: session_id.clone() }
    }

    pub fn signed_in(&self, call: &Call) -> SignedIn {
        SignedIn {
            call: Call { actor: Some(self.user.user_id.to_string()), ..call.clone() },
            tenant: self.home.clone(),
            user: self.user.clone(),
            session_id: self.session.session_id.clone(),
            for_other_audience: false,
            _checked: Checked,
        }
    }
}

fn cookie_value(call: &Call, session: &Session) -> String {
    let id = session.session_id.as_str();
    format!("{id}.{}", call.app.vault.hash(&["browser session", id, &session.salt]))
}
