//! Signing a browser in, and the sessions that it approves for clients.

use gatepass_store::sessions::{self, Approval, Session};
use gatepass_store::tenants::Tenant;
use gatepass_store::users::{self, User};
use gatepass_store::{Locked, rights};
use gatepass_tokens::SessionId;

use super::{Authenticated, Grant, Origin, Result, SessionError};
use crate::access::{Browser, SessionCookie};
use crate::context::{Call, Change};
use crate::tokens::Unsigned;
use crate::{revocations, second_factor};

impl Authenticated<'_> {
    /// Signs the browser in, and commits the change.
    ///
    /// `before` is the browser's present sign-in. `carried` is one to another tenant that this one rests on.
    pub async fn browser(
        self,
        grant: &Grant,
        before: Option<&Browser>,
        carried: Option<&Session>,
    ) -> Result<SessionCookie> {
        let Self { mut change, user, is_new_user } = self.if_active(grant).await?;
        let (call, tenant) = (change.call, &grant.requester.tenant);
        let origin = Origin {
            browser: true,
            authenticated_at: carried.map(|session| session.authenticated_at),
            authenticated_in: carried.map(|session| session.session_id.clone()),
            second_factor: carried.is_some_and(|session| session.second_factor),
            ..Origin::default()
        };
        let session = grant.open(&mut change, &user, &origin).await?;
        if let Some(Browser { user: earlier, session: old, home, .. }) = before {
            // The same person's apps stay signed in, and will sign out with the new session. Another's sign out now.
            // The old session names its successor, for the codes that it approved.
            if earlier.user_id == user.user_id {
                sessions::adopt(change.tenant(&user.tenant_id), &user, &old.session_id, &session.session_id).await?;
            }
            if let Some(earlier) = users::lock(change.tenant(&home.tenant_id), home, &earlier.user_id, call.now).await?
            {
                revocations::sign_out(&mut change, &earlier, &old.session_id).await?;
            }
        }
        let roles = rights::roles_in(&mut change, tenant, &user).await?.unwrap_or_default();
        match !session.second_factor && gatepass_store::second_factor::is_needed(&user, &roles, tenant) {
            true => change.audit(tenant, grant.halfway(&user)),
            false => grant.succeeded(&mut change, &user, is_new_user).await?,
        }
        change.commit().await?;
        Ok(SessionCookie::new(call, tenant, &session))
    }
}

/// Completes a browser's sign-in to `tenant` with a code from the authenticator app, or a recovery code.
pub async fn give_second_factor(call: &Call, tenant: &Tenant, browser: &Browser, typed: &str) -> Result {
    let (me, grant) = (browser.signed_in(call), Grant::hosted(tenant, "totp"));
    let mut change = me.call.begin().await?;
    let user = me.lock_user(&mut change).await?;
    if !second_factor::accept(&mut change, &user, typed).await? {
        change.commit().await?;
        return Err(grant.failed(&me.call, Some(&user), "invalid_totp", SessionError::WrongSecondFactor).await);
    }
    sessions::note_second_factor(change.tenant(&user.tenant_id), &me.session_id).await?;
    grant.succeeded(&mut change, &user, false).await?;
    Ok(change.commit().await?)
}

/// Opens the session that a browser approved. If it `follows` the browser's, signing out there ends it too.
pub(crate) async fn redeem(
    change: &mut Change<'_>,
    grant: &Grant,
    approval: &Approval,
    follows: bool,
    nonce: Option<String>,
) -> Result<(Locked<User>, SessionId, Unsigned)> {
    let home = &approval.home_tenant_id;
    let user = grant.lock_user(change, home, &approval.user_id).await?.filter(|user| user.is_active());
    let mut browser = sessions::find(change.tenant(home), &approval.session_id).await?;
    if let Some(successor) = browser.as_ref().and_then(|session| session.parent_id.clone()) {
        browser = sessions::find(change.tenant(home), &successor).await?;
    }
    let (Some(user), Some(browser)) = (user, browser.filter(|session| session.is_live(change.now()))) else {
        return Err(SessionError::SignedOut);
    };
    let origin = Origin {
        parent_id: follows.then(|| browser.session_id.clone()),
        authenticated_in: Some(browser.session_id),
        authenticated_at: Some(browser.authenticated_at),
        second_factor: browser.second_factor,
        nonce,
        ..Origin::default()
    };
    let session = grant.open(change, &user, &origin).await?;
    let unsigned = grant.mint(change, &user, &session, None, &origin).await?;
    Ok((user, session.session_id, unsigned))
}
