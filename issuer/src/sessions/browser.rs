//! A browser's sign-in to one tenant: its cookie, and the sessions that it approves for clients.

use gatepass_tokens::{SessionId, TenantId, UserId};
use serde::{Deserialize, Serialize};

use super::{Admitted, Grant, Origin, Session};
use crate::access::SignedIn;
use crate::change::Change;
use crate::db::sql;
use crate::error::{Error, Result};
use crate::http::Call;
use crate::oauth::Unsigned;
use crate::rights;
use crate::secrets::equal;
use crate::tenants::{self, Tenant};
use crate::users::{self, User};

const COOKIE: &str = "id-session.";

pub(crate) struct Browser {
    pub(crate) session: Session,
    pub(crate) user: User,
    /// The tenant of the user's account.
    pub(crate) home: Tenant,
    /// In the tenant that was signed in to.
    pub(crate) roles: Vec<String>,
    /// Until the user has given it, the session opens nothing.
    pub(crate) lacks_second_factor: bool,
}

/// A browser's word that a client may have its user's tokens. It holds only while that browser stays signed in.
#[derive(Serialize, Deserialize)]
pub(crate) struct Approval {
    pub(crate) home_tenant_id: TenantId,
    pub(crate) user_id: UserId,
    pub(crate) session_id: SessionId,
}

impl Browser {
    /// The live session of this tenant's cookie.
    pub(crate) async fn find(call: &Call, tenant: &Tenant) -> Result<Option<Self>> {
        let (db, cookie) = (&call.app.db, call.cookie(&cookie_name(&tenant.tenant_id)).unwrap_or_default());
        let Some(id) = cookie.split_once('.').and_then(|(id, _)| id.parse::<SessionId>().ok()) else { return Ok(None) };
        let query = sql!(
            "SELECT * FROM sessions WHERE entered_tenant_id = $1 AND session_id = $2 AND browser",
            tenant.tenant_id,
            id
        );
        let genuine = |session: &Session| equal(&cookie, cookie_value(call, session)) && session.is_live(call.now);
        let Some(session) = query.optional(db).await?.filter(genuine) else { return Ok(None) };
        let home = if session.tenant_id == tenant.tenant_id {
            tenant.clone()
        } else {
            tenants::get(&session.tenant_id, db).await?
        };
        let user = users::find(&home.tenant_id, &session.user_id, db).await?;
        let Some(user) = user.filter(|user| user.is_active() && home.is_active() && tenant.is_active()) else {
            return Ok(None);
        };
        Ok(rights::roles_in(tenant, &user, db).await?.map(|roles| {
            let lacks_second_factor = session.lacks_second_factor(&user, &roles, tenant);
            Self { session, user, home, roles, lacks_second_factor }
        }))
    }

    /// The tenants for which the request has a cookie, good or not.
    pub(crate) fn tenants(call: &Call) -> Vec<TenantId> {
        call.cookies().filter_map(|(name, _)| name.strip_prefix(COOKIE)?.parse().ok()).collect()
    }

    /// Each live sign-in of the browser, with the tenant that it is to.
    pub(crate) async fn all(call: &Call) -> Result<Vec<(Tenant, Self)>> {
        let mut found = Vec::new();
        for id in Self::tenants(call) {
            if let Some(tenant) = tenants::find(&id, &call.app.db).await?
                && let Some(browser) = Self::find(call, &tenant).await?
            {
                found.push((tenant, browser));
            }
        }
        Ok(found)
    }

    /// The `Set-Cookie` value that removes a tenant's cookie.
    pub(crate) fn forget(call: &Call, tenant_id: &TenantId) -> String {
        call.set_cookie(&cookie_name(tenant_id), "", 0)
    }

    pub(crate) fn approval(&self) -> Approval {
        let Session { tenant_id, user_id, session_id, .. } = &self.session;
        Approval { home_tenant_id: tenant_id.clone(), user_id: user_id.clone(), session_id: session_id.clone() }
    }

    pub(crate) fn signed_in(&self, call: &Call) -> SignedIn {
        let call = Call { actor: Some(self.user.user_id.to_string()), ..call.clone() };
        SignedIn {
            call,
            tenant: self.home.clone(),
            user: self.user.clone(),
            session_id: self.session.session_id.clone(),
            for_other_audience: false,
        }
    }
}

impl Admitted<'_> {
    /// Signs the browser in, commits the change, and returns the `Set-Cookie` value.
    ///
    /// `before` is the browser's present sign-in. `carried` is one to another tenant that this one rests on.
    pub(crate) async fn browser(
        self,
        grant: &Grant,
        before: Option<&Browser>,
        carried: Option<&Session>,
    ) -> Result<String> {
        let Self { mut change, user, is_new_user } = self.if_active(grant).await?;
        let (call, tenant) = (change.call, &grant.asker.tenant);
        let origin = Origin {
            browser: true,
            authenticated_at: carried.map(|session| session.authenticated_at),
            second_factor: carried.is_some_and(|session| session.second_factor),
            ..Origin::default()
        };
        let session = grant.open(&mut change, &user, &origin).await?;
        if let Some(Browser { user: earlier, session: old, home, .. }) = before {
            // The same person's apps stay signed in, and will sign out with the new session. Another's sign out now.
            // The old session names its successor, for the codes that it approved.
            if earlier.user_id == user.user_id {
                let adopt = sql!(
                    "UPDATE sessions SET parent_id = $4 WHERE tenant_id = $1 AND user_id = $2 AND $3 IN (parent_id, session_id)",
                    user.tenant_id,
                    user.user_id,
                    old.session_id,
                    session.session_id,
                );
                adopt.run(&mut change).await?;
            }
            if let Some(earlier) = users::lock(&mut change, home, &earlier.user_id).await? {
                super::sign_out(&mut change, &earlier, &old.session_id).await?;
            }
        }
        let roles = rights::roles_in(tenant, &user, &mut change).await?.unwrap_or_default();
        match session.lacks_second_factor(&user, &roles, tenant) {
            true => change.audit(tenant, grant.halfway(&user)),
            false => grant.succeeded(&mut change, &user, is_new_user).await?,
        }
        change.commit().await?;
        Ok(call.set_cookie(
            &cookie_name(&tenant.tenant_id),
            &cookie_value(call, &session),
            tenant.settings.browser_session_ttl,
        ))
    }
}

impl Approval {
    /// Opens the client's session. If it `follows` the browser's, signing out there ends it too.
    pub(crate) async fn redeem(
        &self,
        change: &mut Change<'_>,
        grant: &Grant,
        follows: bool,
        nonce: Option<String>,
    ) -> Result<(User, SessionId, Unsigned)> {
        let user = grant.lock_user(change, &self.home_tenant_id, &self.user_id).await?.filter(User::is_active);
        let mut browser = Session::find(&self.home_tenant_id, &self.session_id, &mut *change).await?;
        if let Some(successor) = browser.as_ref().and_then(|session| session.parent_id.clone()) {
            browser = Session::find(&self.home_tenant_id, &successor, &mut *change).await?;
        }
        let (Some(user), Some(browser)) = (user, browser.filter(|session| session.is_live(change.now()))) else {
            return Err(Error::invalid_grant("the user has signed out since"));
        };
        let origin = Origin {
            parent_id: follows.then_some(browser.session_id),
            authenticated_at: Some(browser.authenticated_at),
            second_factor: browser.second_factor,
            nonce,
            ..Origin::default()
        };
        let session = grant.open(change, &user, &origin).await?;
        let unsigned = grant.mint(change, &user, &session, None, &origin).await?;
        Ok((user, session.session_id, unsigned))
    }
}

fn cookie_name(tenant_id: &TenantId) -> String {
    format!("{COOKIE}{tenant_id}")
}

fn cookie_value(call: &Call, session: &Session) -> String {
    let id = session.session_id.as_str();
    format!("{id}.{}", call.app.vault.hash(&["browser session", id, &session.salt]))
}
