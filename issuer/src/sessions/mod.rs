//! Sessions. Every sign-in ends in [`Grant::open`], and every user's token comes from [`Grant::mint`].

mod browser;
mod counts;
mod grant;
mod refresh;
mod routes;

use axum::http::StatusCode;
pub(crate) use browser::{Approval, Browser};
pub(crate) use counts::{SignInDay, sign_in_days};
use gatepass_tokens::feed::Subject;
use gatepass_tokens::{ClientId, SessionId, TenantId, Timestamp, UserId};
pub(crate) use grant::{Admitted, Grant, Origin};
pub(crate) use refresh::{RefreshToken, Switch, refresh};
pub(crate) use routes::routes;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::{OTHER_AUDIENCE, SignedIn};
use crate::change::Change;
use crate::db::{Listing, On, Page, Paging, Search, sql};
use crate::error::{Error, Result};
use crate::feed::Revoke;
use crate::http::Call;
use crate::oauth::scopes;
use crate::tenants::Tenant;
use crate::users::{self, User, UserStatus};
use crate::{rights, second_factor};

/// The description of the error for a user who is suspended.
pub(crate) const INACTIVE: &str = "the account is not active";
/// The code of the error that [`ensure_recent`] gives.
pub(crate) const NOT_RECENT: &str = "recent_sign_in_required";
/// The code of the error for a switch to a context that is not the user's.
pub(crate) const NO_PLACE: &str = "access_denied";

#[derive(Deserialize)]
pub(crate) struct Session {
    pub(crate) session_id: SessionId,
    /// That of the user's account.
    pub(crate) tenant_id: TenantId,
    /// The one that was signed in to.
    pub(crate) entered_tenant_id: TenantId,
    pub(crate) user_id: UserId,
    pub(crate) client_id: Option<ClientId>,
    pub(crate) scope: String,
    /// The browser's session that this one came from or, for a browser's own, that replaced it.
    pub(crate) parent_id: Option<SessionId>,
    pub(crate) authenticated_at: Timestamp,
    pub(crate) second_factor: bool,
    browser: bool,
    /// The chosen workspace or agency.
    context_id: Option<String>,
    salt: String,
    generation: i64,
    refreshed_at: Timestamp,
    pub(crate) expires_at: Timestamp,
    ended_at: Option<Timestamp>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct SessionView {
    session_id: SessionId,
    client_id: Option<ClientId>,
    /// How the user signed in: a grant type, or `provider` or `parent` at the hosted pages.
    method: String,
    /// A sign-in at the hosted pages or the console, which has a cookie in place of tokens.
    browser: bool,
    address: Option<String>,
    user_agent: Option<String>,
    created_at: Timestamp,
    refreshed_at: Timestamp,
    expires_at: Timestamp,
}

impl Session {
    pub(crate) async fn find(tenant_id: &TenantId, id: &SessionId, on: impl Into<On<'_>>) -> Result<Option<Self>> {
        sql!("SELECT * FROM sessions WHERE tenant_id = $1 AND session_id = $2", tenant_id, id).optional(on).await
    }

    /// `roles` are the user's in `tenant`.
    fn lacks_second_factor(&self, user: &User, roles: &[String], tenant: &Tenant) -> bool {
        !self.second_factor && second_factor::is_needed(user, roles, tenant)
    }

    pub(crate) fn is_live(&self, now: Timestamp) -> bool {
        self.ended_at.is_none() && now < self.expires_at
    }
}

/// Notes that a session's user has given a second factor.
pub(crate) async fn note_second_factor(change: &mut Change<'_>, user: &User, id: &SessionId) -> Result {
    let query =
        sql!("UPDATE sessions SET second_factor = TRUE WHERE tenant_id = $1 AND session_id = $2", user.tenant_id, id);
    query.run(change).await.map(drop)
}

/// Ends a locked user's session and, if it is a browser's, those that came from it without `offline_access`.
pub(crate) async fn sign_out(change: &mut Change<'_>, user: &User, id: &SessionId) -> Result<bool> {
    let children = sql!(
        "SELECT session_id, scope FROM sessions WHERE tenant_id = $1 AND user_id = $2 AND parent_id = $3",
        user.tenant_id,
        user.user_id,
        id,
    );
    for (child, scope) in children.all::<(SessionId, String)>(&mut *change).await? {
        if !scopes::has(&scope, "offline_access") {
            end(change, &user.tenant_id, &user.user_id, &child).await?;
        }
    }
    end(change, &user.tenant_id, &user.user_id, id).await
}

/// Ends a locked user's tokens and leaves their sessions, so that the next refresh gives what they still have.
pub(crate) fn end_tokens(change: &mut Change<'_>, user: &User) {
    // For any other user this entry would lift the block.
    if user.is_active() {
        change.revoke(Revoke::standing(&user.tenant_id, Subject::User, user.user_id.as_str(), user.token_clock, false));
    }
}

/// Ends one of the user's sessions at every gateway. Returns whether it was live.
pub(crate) async fn end(
    change: &mut Change<'_>,
    tenant_id: &TenantId,
    user_id: &UserId,
    id: &SessionId,
) -> Result<bool> {
    let query = sql!(
        "UPDATE sessions SET ended_at = $4 WHERE tenant_id = $1 AND user_id = $2 AND session_id = $3 AND ended_at IS NULL",
        tenant_id,
        user_id,
        id,
        change.now(),
    );
    let ended = query.run(&mut *change).await? > 0;
    if ended {
        change.revoke(Revoke::for_good(tenant_id, Subject::Session, id.as_str(), change.now()));
    }
    Ok(ended)
}

/// Ends every session and token of a locked user. While they are suspended or deleted, their scanners stop too.
pub(crate) async fn end_all(change: &mut Change<'_>, user: &User) -> Result {
    let query = sql!(
        "UPDATE sessions SET ended_at = $3 WHERE tenant_id = $1 AND user_id = $2 AND ended_at IS NULL",
        user.tenant_id,
        user.user_id,
        change.now(),
    );
    query.run(&mut *change).await?;
    let blocked = matches!(user.status, UserStatus::Suspended | UserStatus::Deleted);
    change.revoke(Revoke::standing(&user.tenant_id, Subject::User, user.user_id.as_str(), user.token_clock, blocked));
    Ok(())
}

/// Ends every session of the caller but this one.
pub(crate) async fn end_others(change: &mut Change<'_>, me: &SignedIn) -> Result {
    let query = sql!(
        "UPDATE sessions SET ended_at = $4
         WHERE tenant_id = $1 AND user_id = $2 AND session_id <> $3 AND ended_at IS NULL RETURNING session_id",
        me.tenant.tenant_id,
        me.user.user_id,
        me.session_id,
        change.now(),
    );
    for (id,) in query.all::<(SessionId,)>(&mut *change).await? {
        change.revoke(Revoke::for_good(&me.tenant.tenant_id, Subject::Session, id.as_str(), change.now()));
    }
    Ok(())
}

/// Locks the caller, and makes sure that their session did not end while the request was on its way.
pub(crate) async fn lock_user(change: &mut Change<'_>, me: &SignedIn) -> Result<User> {
    let user = users::lock(change, &me.tenant, &me.user.user_id).await?;
    let live = sql!(
        "SELECT session_id FROM sessions WHERE tenant_id = $1 AND session_id = $2 AND ended_at IS NULL",
        me.tenant.tenant_id,
        me.session_id,
    );
    let live = live.exists(change).await?;
    user.filter(|user| live && user.is_active()).ok_or_else(|| Error::invalid_token("the token has been revoked"))
}

/// For what a stolen token must not be able to make lasting. A refresh is no sign-in, and nor is a token exchange.
pub(crate) async fn ensure_recent(me: &SignedIn) -> Result {
    let db = &me.call.app.db;
    // A service that added a way into an administrator's account would get the rights that the token lacks.
    if me.for_other_audience && (me.user.is_admin() || rights::is_admin_elsewhere(&me.user, db.into()).await?) {
        return Err(Error::forbidden(OTHER_AUDIENCE));
    }
    let recent = sql!(
        "SELECT session_id FROM sessions WHERE tenant_id = $1 AND session_id = $2 AND authenticated_at >= $3 AND method <> $4",
        me.tenant.tenant_id,
        me.session_id,
        me.call.now - me.call.app.settings.sessions.recent_sign_in.0,
        crate::clients::GrantType::TokenExchange,
    );
    match recent.exists(db).await? {
        true => Ok(()),
        false => Err(Error::new(StatusCode::FORBIDDEN, NOT_RECENT, "this needs a recent sign-in; sign in again")),
    }
}

pub(crate) async fn list(call: &Call, user: &User, search: &Search, paging: &Paging) -> Result<Page<SessionView>> {
    let query = sql!(
        "SELECT * FROM sessions WHERE tenant_id = $1 AND user_id = $2 AND ended_at IS NULL AND expires_at > $3",
        user.tenant_id,
        user.user_id,
        call.now,
    );
    query
        .search(&["session_id", "method", "client_id", "address", "user_agent"], search)?
        .page(paging, &call.app.db)
        .await
}

impl Listing for SessionView {
    const ID: &'static str = "session_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.session_id.as_str())
    }
}
