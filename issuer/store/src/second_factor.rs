//! A user's authenticator app and recovery codes. The user's lock guards the row.

use gatepass_platform::Result;
use gatepass_platform::scopes::ADMIN;
use gatepass_tokens::{Timestamp, UserId};
use serde::Deserialize;

use crate::db::{Json, Locked, Scope, sql};
use crate::tenants::Tenant;
use crate::users::User;

/// In a token's `amr`.
pub const AMR: &str = "mfa";
const COLUMNS: &str = "secret, last_step, recovery_hashes, failures, failures_until";

#[derive(Deserialize)]
pub struct SecondFactor {
    /// Encrypted.
    pub secret: String,
    /// The time step of the last code that was accepted. No code works twice.
    pub last_step: i64,
    pub recovery_hashes: Vec<String>,
    pub failures: u32,
    pub failures_until: Timestamp,
}

/// `roles` are the user's in `tenant`.
pub fn is_needed(user: &User, roles: &[String], tenant: &Tenant) -> bool {
    user.second_factor || is_required(roles, tenant)
}

/// Whether the tenant lets nobody with these roles in without one.
pub fn is_required(roles: &[String], tenant: &Tenant) -> bool {
    tenant.settings.require_second_factor && roles.iter().any(|role| role == ADMIN)
}

pub async fn find(scope: impl Scope, id: &UserId) -> Result<Option<SecondFactor>> {
    sql!("SELECT {COLUMNS} FROM second_factors WHERE tenant_id = $1 AND user_id = $2", id).optional(scope).await
}

pub async fn insert(scope: impl Scope, user: &Locked<User>, secret: &str, step: i64) -> Result {
    let query = sql!(
        "INSERT INTO second_factors (tenant_id, user_id, {COLUMNS}) VALUES ($1, $2, $3, $4, '[]', 0, 0)",
        user.user_id,
        secret,
        step,
    );
    query.execute(scope).await
}

/// Writes back all but the secret.
pub async fn save(scope: impl Scope, user: &Locked<User>, factor: &SecondFactor) -> Result {
    let query = sql!(
        "UPDATE second_factors SET last_step = $3, recovery_hashes = $4, failures = $5, failures_until = $6
         WHERE tenant_id = $1 AND user_id = $2",
        user.user_id,
        factor.last_step,
        Json(&factor.recovery_hashes),
        factor.failures,
        factor.failures_until,
    );
    query.execute(scope).await
}

pub async fn save_recovery_hashes(scope: impl Scope, user: &Locked<User>, hashes: &[String]) -> Result {
    let query = sql!(
        "UPDATE second_factors SET recovery_hashes = $3 WHERE tenant_id = $1 AND user_id = $2",
        user.user_id,
        Json(&hashes),
    );
    query.execute(scope).await
}

pub async fn delete(scope: impl Scope, user: &Locked<User>) -> Result {
    sql!("DELETE FROM second_factors WHERE tenant_id = $1 AND user_id = $2", user.user_id).execute(scope).await
}
