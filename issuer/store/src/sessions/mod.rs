//! Sessions. A query's scope is the tenant of the user's account, unless it says otherwise.

pub mod counts;
pub mod methods;
#[cfg(test)]
mod tests;

use std::time::Duration;

use gatepass_platform::Result;
use gatepass_platform::grants::GrantType;
use gatepass_tokens::{ClientId, SessionId, TenantId, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::db::{Db, Expiry, Listing, Locked, Page, Paging, Scope, ScopedTx, Search, sql, unscoped};
use crate::organizations::OrganizationId;
use crate::users::User;

const COLUMNS: &str =
    "tenant_id, session_id, entered_tenant_id, user_id, client_id, scope, parent_id, authenticated_at,
    second_factor, browser, context_id, salt, generation, refreshed_at, expires_at, ended_at";

pub(crate) const EXPIRING: &[Expiry] = &[
    Expiry::new("sessions", "session_id", 0),
    Expiry { table: "sign_in_counts", key: "day", time: "day", days_kept: 366 },
];

#[derive(Deserialize)]
pub struct Session {
    pub session_id: SessionId,
    /// That of the user's account.
    pub tenant_id: TenantId,
    /// The one that was signed in to.
    pub entered_tenant_id: TenantId,
    pub user_id: UserId,
    pub client_id: Option<ClientId>,
    pub scope: String,
    /// The browser's session that this one came from or, for a browser's own, that replaced it.
    pub parent_id: Option<SessionId>,
    pub authenticated_at: Timestamp,
    pub second_factor: bool,
    pub browser: bool,
    /// The chosen workspace or agency.
    pub context_id: Option<OrganizationId>,
    pub salt: String,
    /// That of the newest refresh token.
    pub generation: i64,
    pub refreshed_at: Timestamp,
    pub expires_at: Timestamp,
    pub ended_at: Option<Timestamp>,
}

/// How and from where a user signed in.
pub struct SignInDetails {
    pub method: &'static str,
    pub address: Option<String>,
    pub user_agent: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SessionView {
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

/// A browser's word that a client may have its user's tokens. It holds only while that browser stays signed in.
#[derive(Serialize, Deserialize)]
pub struct Approval {
    pub home_tenant_id: TenantId,
    pub user_id: UserId,
    pub session_id: SessionId,
}

/// What a refresh token is to its session.
#[derive(Debug, PartialEq)]
pub enum Generation {
    Newest,
    /// The one before, sent again because the reply was lost.
    Retried,
    Reused,
}

impl Session {
    pub fn is_live(&self, now: Timestamp) -> bool {
        self.ended_at.is_none() && now < self.expires_at
    }

    pub fn judge(&self, generation: i64, now: Timestamp, retry_window: Duration) -> Generation {
        // A token is ahead of its session only after the database was restored from a backup.
        if generation >= self.generation {
            Generation::Newest
        } else if generation + 1 == self.generation && now <= self.refreshed_at + retry_window {
            Generation::Retried
        } else {
            Generation::Reused
        }
    }
}

impl Listing for SessionView {
    const ID: &'static str = "session_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.session_id.as_str())
    }
}

pub async fn find(scope: impl Scope, id: &SessionId) -> Result<Option<Session>> {
    sql!("SELECT {COLUMNS} FROM sessions WHERE tenant_id = $1 AND session_id = $2", id).optional(scope).await
}

/// The scope is the tenant that was signed in to.
pub async fn find_browser(scope: impl Scope, id: &SessionId) -> Result<Option<Session>> {
    let query = sql!("SELECT {COLUMNS} FROM sessions WHERE entered_tenant_id = $1 AND session_id = $2 AND browser", id);
    query.optional(scope).await
}

pub async fn of_refresh_token(db: &Db, id: &SessionId) -> Result<Option<Session>> {
    let query =
        unscoped!("the token is what names the tenant", "SELECT {COLUMNS} FROM sessions WHERE session_id = $1", id);
    query.optional(db).await
}

/// Its user is locked first.
pub async fn lock(scope: ScopedTx<'_>, _: &Locked<User>, id: &SessionId) -> Result<Option<Locked<Session>>> {
    let query =
        sql!("UPDATE sessions SET salt = salt WHERE tenant_id = $1 AND session_id = $2 RETURNING {COLUMNS}", id);
    Ok(query.optional(scope).await?.map(Locked::new))
}

/// The user's live sessions.
pub async fn list(
    scope: impl Scope,
    user_id: &UserId,
    now: Timestamp,
    search: &Search,
    paging: &Paging,
) -> Result<Page<SessionView>> {
    let query = sql!(
        "SELECT session_id, client_id, method, browser, address, user_agent, created_at, refreshed_at, expires_at
         FROM sessions WHERE tenant_id = $1 AND user_id = $2 AND ended_at IS NULL AND expires_at > $3",
        user_id,
        now,
    );
    query.search(&["session_id", "method", "client_id", "address", "user_agent"], search).page(paging, scope).await
}

/// Whether it has not been ended. It may have expired.
pub async fn is_open(scope: impl Scope, id: &SessionId) -> Result<bool> {
    let query =
        sql!("SELECT session_id FROM sessions WHERE tenant_id = $1 AND session_id = $2 AND ended_at IS NULL", id);
    query.exists(scope).await
}

/// A refresh is no sign-in, and nor is a token exchange.
pub async fn signed_in_since(scope: impl Scope, id: &SessionId, since: Timestamp) -> Result<bool> {
    let query = sql!(
        "SELECT session_id FROM sessions
         WHERE tenant_id = $1 AND session_id = $2 AND authenticated_at >= $3 AND method <> $4",
        id,
        since,
        GrantType::TokenExchange,
    );
    query.exists(scope).await
}

/// The sessions that came from a browser's, each with its scopes.
pub async fn children(scope: impl Scope, user_id: &UserId, id: &SessionId) -> Result<Vec<(SessionId, String)>> {
    let query = sql!(
        "SELECT session_id, scope FROM sessions WHERE tenant_id = $1 AND user_id = $2 AND parent_id = $3",
        user_id,
        id,
    );
    query.all(scope).await
}

/// Those that a client has for the user in the tenant `entered`.
pub async fn of_client(
    scope: impl Scope,
    user_id: &UserId,
    client_id: &ClientId,
    entered: &TenantId,
) -> Result<Vec<SessionId>> {
    let query = sql!(
        "SELECT session_id FROM sessions
         WHERE tenant_id = $1 AND user_id = $2 AND client_id = $3 AND entered_tenant_id = $4",
        user_id,
        client_id,
        entered,
    );
    query.column(scope).await
}

pub async fn insert(scope: ScopedTx<'_>, user: &Locked<User>, session: &Session, details: SignInDetails) -> Result {
    let query = sql!(
        "INSERT INTO sessions ({COLUMNS}, created_at, method, address, user_agent)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, NULL, $11, $12, $13, $14, NULL, $13, $15, $16, $17)",
        session.session_id,
        session.entered_tenant_id,
        user.user_id,
        session.client_id,
        session.scope,
        session.parent_id,
        session.authenticated_at,
        session.second_factor,
        session.browser,
        session.salt,
        session.generation,
        session.refreshed_at,
        session.expires_at,
        details.method,
        details.address,
        details.user_agent,
    );
    query.execute(scope).await
}

/// Writes back what a refresh changes.
pub async fn save(scope: ScopedTx<'_>, session: &Locked<Session>) -> Result {
    let query = sql!(
        "UPDATE sessions SET generation = $3, refreshed_at = $4, expires_at = $5, context_id = $6
         WHERE tenant_id = $1 AND session_id = $2",
        session.session_id,
        session.generation,
        session.refreshed_at,
        session.expires_at,
        session.context_id,
    );
    query.execute(scope).await
}

/// Makes `new` the parent of the browser's session `old`, and of those that came from it.
pub async fn adopt(scope: ScopedTx<'_>, user: &Locked<User>, old: &SessionId, new: &SessionId) -> Result {
    let query = sql!(
        "UPDATE sessions SET parent_id = $4 WHERE tenant_id = $1 AND user_id = $2 AND $3 IN (parent_id, session_id)",
        user.user_id,
        old,
        new,
    );
    query.execute(scope).await
}

/// Notes that the session's user has given a second factor.
pub async fn note_second_factor(scope: impl Scope, id: &SessionId) -> Result {
    sql!("UPDATE sessions SET second_factor = TRUE WHERE tenant_id = $1 AND session_id = $2", id).execute(scope).await
}

/// Returns whether it was open.
pub async fn end(scope: impl Scope, user_id: &UserId, id: &SessionId, now: Timestamp) -> Result<bool> {
    let query = sql!(
        "UPDATE sessions SET ended_at = $4
         WHERE tenant_id = $1 AND user_id = $2 AND session_id = $3 AND ended_at IS NULL",
        user_id,
        id,
        now,
    );
    Ok(query.run(scope).await? > 0)
}

pub async fn end_all(scope: ScopedTx<'_>, user: &Locked<User>, now: Timestamp) -> Result {
    let query = sql!(
        "UPDATE sessions SET ended_at = $3 WHERE tenant_id = $1 AND user_id = $2 AND ended_at IS NULL",
        user.user_id,
        now,
    );
    query.execute(scope).await
}

/// Returns those that it ended.
pub async fn end_others(
    scope: ScopedTx<'_>,
    user: &Locked<User>,
    kept: &SessionId,
    now: Timestamp,
) -> Result<Vec<SessionId>> {
    let query = sql!(
        "UPDATE sessions SET ended_at = $4
         WHERE tenant_id = $1 AND user_id = $2 AND session_id <> $3 AND ended_at IS NULL RETURNING session_id",
        user.user_id,
        kept,
        now,
    );
    query.column(scope).await
}

/// Ends the user's sessions in the tenant `entered`.
pub async fn end_in(scope: ScopedTx<'_>, user: &Locked<User>, entered: &TenantId, now: Timestamp) -> Result {
    let query = sql!(
        "UPDATE sessions SET ended_at = $4
         WHERE tenant_id = $1 AND user_id = $2 AND entered_tenant_id = $3 AND ended_at IS NULL",
        user.user_id,
        entered,
        now,
    );
    query.execute(scope).await
}

/// Erases where the user signed in from.
pub async fn anonymize(scope: impl Scope, user_id: &UserId) -> Result {
    let query =
        sql!("UPDATE sessions SET address = NULL, user_agent = NULL WHERE tenant_id = $1 AND user_id = $2", user_id);
    query.execute(scope).await
}
