//! What an administrator entered on an account whose email is not proven yet, as keyed hashes.

use gatepass_platform::Result;

use super::User;
use crate::db::{Json, Locked, Scope, sql};

pub async fn find(scope: impl Scope, user: &Locked<User>) -> Result<Option<Vec<String>>> {
    let query = sql!("SELECT hashes FROM administrator_entries WHERE tenant_id = $1 AND user_id = $2", user.user_id);
    Ok(query.column(scope).await?.pop())
}

pub async fn save(scope: impl Scope, user: &Locked<User>, hashes: &[String]) -> Result {
    let query = sql!(
        "INSERT INTO administrator_entries (tenant_id, user_id, hashes) VALUES ($1, $2, $3)
         ON CONFLICT (tenant_id, user_id) DO UPDATE SET hashes = $3",
        user.user_id,
        Json(&hashes),
    );
    query.execute(scope).await
}

pub async fn delete(scope: impl Scope, user: &Locked<User>) -> Result {
    sql!("DELETE FROM administrator_entries WHERE tenant_id = $1 AND user_id = $2", user.user_id).execute(scope).await
}
