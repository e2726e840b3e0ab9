//! The accounts at Google, Apple, a provider or an upstream that lead to a user.

use gatepass_platform::Result;
use gatepass_tokens::{Timestamp, UserId};

use super::User;
use crate::db::{Bind, Locked, Scope, sql};

pub async fn link(scope: impl Scope, user: &Locked<User>, provider: &str, subject: &str, now: Timestamp) -> Result {
    let query = sql!(
        "INSERT INTO identities (tenant_id, provider, subject, user_id, created_at) VALUES ($1, $2, $3, $4, $5)",
        provider,
        subject,
        user.user_id,
        now,
    );
    query.execute(scope).await
}

pub async fn unlink_all(scope: impl Scope, user: &Locked<User>) -> Result {
    sql!("DELETE FROM identities WHERE tenant_id = $1 AND user_id = $2", user.user_id).execute(scope).await
}

/// The providers that are linked to each of these users, sorted.
pub async fn providers_of(scope: impl Scope, users: &[User]) -> Result<Vec<(UserId, String)>> {
    let mut query = sql!("SELECT DISTINCT user_id, provider FROM identities WHERE tenant_id = $1 AND user_id IN (''");
    users.iter().for_each(|user| query.push(", ?", [user.user_id.value()]));
    query.push(") ORDER BY provider", []);
    query.all(scope).await
}
