//! The single-use links that email carries. A new one replaces the user's last of its purpose.

use gatepass_platform::Result;
use gatepass_platform::contact::Email;
use gatepass_tokens::{TenantId, Timestamp, UserId};
use serde::Deserialize;

use crate::db::{Db, Expiry, Locked, Scope, sql, text_enum, unscoped};
use crate::users::User;

const COLUMNS: &str = "tenant_id, user_id, purpose, token_hash, email, password_hash, expires_at, browser, return_to";

pub(crate) const EXPIRING: &[Expiry] = &[Expiry::new("links", "token_hash", 0)];

text_enum!(Purpose {
    Verify = "verify",
    /// A verification link that has been opened, perhaps by a mail scanner. Its owner can still come by it.
    Verified = "verified",
    /// Sets a password: after a reset was asked for, or an invitation.
    Reset = "reset",
});

#[derive(Clone, Deserialize)]
pub struct Link {
    pub tenant_id: TenantId,
    pub user_id: UserId,
    pub purpose: Purpose,
    pub token_hash: String,
    pub email: Email,
    /// The password of the sign-up that asked for the link.
    pub password_hash: Option<String>,
    pub expires_at: Timestamp,
    /// If a hosted page asked for the link: a keyed hash of that browser's cookie, and where it was going.
    pub browser: Option<String>,
    pub return_to: Option<String>,
}

pub async fn save(scope: impl Scope, user: &Locked<User>, link: &Link) -> Result {
    let query = sql!(
        "INSERT INTO links ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
         ON CONFLICT (tenant_id, user_id, purpose)
         DO UPDATE SET token_hash = $4, email = $5, password_hash = $6, expires_at = $7, browser = $8, return_to = $9",
        user.user_id,
        link.purpose,
        link.token_hash,
        link.email,
        link.password_hash,
        link.expires_at,
        link.browser,
        link.return_to,
    );
    query.execute(scope).await
}

/// The user's link that has not expired.
pub async fn pending(scope: impl Scope, id: &UserId, purpose: Purpose, now: Timestamp) -> Result<Option<Link>> {
    let query = sql!(
        "SELECT {COLUMNS} FROM links WHERE tenant_id = $1 AND user_id = $2 AND purpose = $3 AND expires_at > $4",
        id,
        purpose,
        now,
    );
    query.optional(scope).await
}

pub async fn find(db: &Db, token_hash: &str, purpose: Purpose, now: Timestamp) -> Result<Option<Link>> {
    let query = unscoped!(
        "the token is what names the tenant",
        "SELECT {COLUMNS} FROM links WHERE token_hash = $1 AND purpose = $2 AND expires_at > $3",
        token_hash,
        purpose,
        now,
    );
    query.optional(db).await
}

/// Returns whether it was still there.
pub async fn take(scope: impl Scope, link: &Link) -> Result<bool> {
    Ok(sql!("DELETE FROM links WHERE tenant_id = $1 AND token_hash = $2", link.token_hash).run(scope).await? == 1)
}

/// All of the user's links, or `only` the one of a purpose.
pub async fn withdraw(scope: impl Scope, user: &Locked<User>, only: Option<Purpose>) -> Result {
    let query = sql!("DELETE FROM links WHERE tenant_id = $1 AND user_id = $2", user.user_id);
    query.filter(" AND purpose = ?", only).execute(scope).await
}
