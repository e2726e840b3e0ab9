//! Sessions. Every sign-in ends in [`open`], and every user's token comes from [`Grant::mint`].

mod refresh;
mod routes;

use std::time::Duration;

use axum::http::{StatusCode, header};
use gatepass_tokens::feed::Subject;
use gatepass_tokens::{AccessClaims, ClientId, SessionId, TenantId, Timestamp, UserId};
pub(crate) use refresh::{RefreshToken, refresh};
pub(crate) use routes::routes;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::SignedIn;
use crate::audit::Event;
use crate::change::Change;
use crate::clients::{Asker, ClientFields, GrantType};
use crate::db::{Listing, Page, Paging, sql};
use crate::error::{Error, Result};
use crate::feed::Revoke;
use crate::http::Call;
use crate::oauth::{Tokens, scopes};
use crate::secrets::{new_id, new_secret};
use crate::users::{self, User, UserStatus};

#[derive(Deserialize)]
pub(crate) struct Session {
    pub(crate) session_id: SessionId,
    pub(crate) tenant_id: TenantId,
    pub(crate) user_id: UserId,
    pub(crate) client_id: Option<ClientId>,
    scope: String,
    salt: String,
    generation: i64,
    refreshed_at: Timestamp,
    expires_at: Timestamp,
    ended_at: Option<Timestamp>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct SessionView {
    session_id: SessionId,
    client_id: Option<ClientId>,
    /// How the user signed in.
    method: GrantType,
    address: Option<String>,
    user_agent: Option<String>,
    created_at: Timestamp,
    refreshed_at: Timestamp,
    expires_at: Timestamp,
}

/// A request for a user's tokens.
pub(crate) struct Grant {
    pub(crate) asker: Asker,
    pub(crate) kind: GrantType,
    pub(crate) scope: String,
}

/// Opens a session for a user that the change has locked, commits the change, and mints the tokens.
pub(crate) async fn open(mut change: Change<'_>, grant: &Grant, user: &User, is_new_user: bool) -> Result<Tokens> {
    let (call, tenant) = (change.call, &grant.asker.tenant);
    let attempt = grant.attempt().user(Some(&user.user_id));
    if !user.is_active() {
        drop(change);
        call.record(tenant, attempt.with("status", "failed").with("reason", "user_inactive")).await?;
        return Err(Error::invalid_grant("the account is not active"));
    }
    let agent = call.header(header::USER_AGENT).map(|agent| format!("{agent:.200}"));
    let query = sql!(
        "INSERT INTO sessions VALUES ($1, $2, $3, $4, $5, $6, $7, 0, $8, $9, $10, $10, $11, NULL) RETURNING *",
        new_id("ses_"),
        tenant.tenant_id,
        user.user_id,
        grant.client_id(),
        grant.scope,
        grant.kind,
        new_secret("")?,
        call.address.map(|address| address.to_string()),
        agent,
        call.now,
        grant.session_end(call.now),
    );
    let session = query.one(&mut change).await?;
    if !is_new_user {
        change.audit(tenant, attempt.with("status", "success"));
    }
    grant.mint(change, user, &session, is_new_user).await
}

impl Grant {
    /// Authenticates the client, if the request names one, and settles the tenant and the scopes.
    pub(crate) async fn asked(
        call: &Call,
        client: &ClientFields,
        kind: GrantType,
        scope: Option<&str>,
    ) -> Result<Self> {
        let asker = client.asker(call, kind).await?;
        Ok(Self { scope: scopes::for_user(asker.client.as_ref(), scope)?, asker, kind })
    }

    pub(crate) fn attempt(&self) -> Event {
        Event::new("login_attempt").client(self.client_id()).with("method", self.kind.as_str())
    }

    /// Counts and records a sign-in that failed, and returns the error for it.
    pub(crate) async fn failed(&self, call: &Call, user: Option<&User>, reason: &'static str, error: Error) -> Error {
        let event = self.attempt().user(user.map(|user| &user.user_id)).with("status", "failed").with("reason", reason);
        let note = async {
            call.failures().hit().await?;
            call.record(&self.asker.tenant, event).await
        };
        note.await.err().unwrap_or(error)
    }

    async fn mint(&self, mut change: Change<'_>, user: &User, session: &Session, is_new_user: bool) -> Result<Tokens> {
        let (call, Asker { tenant, client }) = (change.call, &self.asker);
        let event = Event::new("token_issued").user(Some(&user.user_id)).client(self.client_id());
        change.audit(tenant, event.with("grant_type", self.kind.as_str()));
        change.commit().await?;

        let life = client
            .as_ref()
            .and_then(|client| client.settings.access_token_ttl)
            .unwrap_or(tenant.settings.access_token_ttl);
        let claims = AccessClaims {
            sub: Some(user.user_id.clone()),
            user_id: Some(user.user_id.clone()),
            sid: Some(session.session_id.clone()),
            client_id: session.client_id.clone(),
            scope: Some(self.scope.clone()),
            role: Some(user.roles.clone()),
            allowed_tenants: Some(vec![tenant.tenant_id.clone()]),
            account_status: Some(user.status.as_str().to_owned()),
            ..Tokens::claims(call, tenant, user.token_clock, life)
        };
        let mut tokens = Tokens::sign(call, claims).await?;
        if client.as_ref().is_none_or(|client| client.may_use(GrantType::RefreshToken)) {
            tokens.refresh_token = Some(RefreshToken::spell(&call.app, session, session.generation));
        }
        Ok(Tokens { user_id: Some(user.user_id.clone()), is_new_user: Some(is_new_user), ..tokens })
    }

    fn client_id(&self) -> Option<&ClientId> {
        self.asker.client.as_ref().map(|client| &client.client_id)
    }

    /// A session outlives its access token, so that the token can always be logged out.
    fn session_end(&self, now: Timestamp) -> Timestamp {
        let (tenant, client) = (&self.asker.tenant.settings, self.asker.client.as_ref().map(|client| &client.settings));
        let access = client.and_then(|client| client.access_token_ttl).unwrap_or(tenant.access_token_ttl);
        now + self.refresh_life().max(Duration::from_secs(access.into()))
    }

    fn refresh_life(&self) -> Duration {
        let own = self.asker.client.as_ref().and_then(|client| client.settings.refresh_token_ttl);
        Duration::from_secs(own.unwrap_or(self.asker.tenant.settings.refresh_token_ttl).into())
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

/// For what a stolen token must not be able to make lasting. A refresh is no sign-in.
pub(crate) async fn ensure_recent(me: &SignedIn) -> Result {
    let recent = sql!(
        "SELECT session_id FROM sessions WHERE tenant_id = $1 AND session_id = $2 AND created_at >= $3",
        me.tenant.tenant_id,
        me.session_id,
        me.call.now - me.call.app.settings.sessions.recent_sign_in.0,
    );
    match recent.exists(&me.call.app.db).await? {
        true => Ok(()),
        false => Err(Error::new(
            StatusCode::FORBIDDEN,
            "recent_sign_in_required",
            "this needs a recent sign-in; sign in again",
        )),
    }
}

pub(crate) async fn list(call: &Call, user: &User, paging: &Paging) -> Result<Page<SessionView>> {
    let query = sql!(
        "SELECT * FROM sessions WHERE tenant_id = $1 AND user_id = $2 AND ended_at IS NULL AND expires_at > $3",
        user.tenant_id,
        user.user_id,
        call.now,
    );
    query.page(paging, &call.app.db).await
}

impl Listing for SessionView {
    const ID: &'static str = "session_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.session_id.as_str())
    }
}
