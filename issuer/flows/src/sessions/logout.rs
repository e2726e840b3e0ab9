//! Logging out, with a token or at the hosted pages.

use gatepass_platform::Result;
use gatepass_store::audit::Event;
use gatepass_store::sessions::Session;
use gatepass_store::tenants::{self, Tenant};
use gatepass_store::users;

use crate::access::{AccessError, Principal, TokenRefusal};
use crate::context::Call;
use crate::revocations;

/// Ends the caller's session, or all of their sessions.
pub async fn log_out(principal: &Principal, everywhere: bool) -> Result<(), AccessError> {
    let me = if everywhere { principal.signed_in()? } else { principal.any_session()? };
    let mut change = me.call.begin().await?;
    let locked = users::lock(change.tenant(me.tenant_id()), &me.tenant, &me.user.user_id, me.call.now).await?;
    let user = locked.ok_or(TokenRefusal::Revoked)?;
    if everywhere {
        revocations::end_all(&mut change, &user).await?;
    } else if !revocations::sign_out(&mut change, &user, &me.session_id).await? {
        // After a restore from backup, a token can outlive its session's row.
        revocations::revoke_session(&mut change, me.tenant_id(), &me.session_id);
    }
    change.audit(&principal.tenant, Event::new("logout").user(Some(&user.user_id)).with("everywhere", everywhere));
    Ok(change.commit().await?)
}

/// Ends a browser's or an app's session in `tenant`, if it is live.
pub async fn log_out_of(call: &Call, tenant: &Tenant, session: &Session) -> Result {
    if !session.is_live(call.now) {
        return Ok(());
    }
    let home = tenants::get(call.app.db.tenant(&session.tenant_id)).await?;
    let mut change = call.begin().await?;
    if let Some(user) = users::lock(change.tenant(&home.tenant_id), &home, &session.user_id, call.now).await?
        && revocations::sign_out(&mut change, &user, &session.session_id).await?
    {
        let event = Event::new("logout").user(Some(&user.user_id)).client(session.client_id.as_ref());
        change.audit(tenant, event.with("everywhere", false));
    }
    change.commit().await
}
