//! Authorization codes. A code is a keyed hash of its row's ID and salt, so none is stored.

use gatepass_platform::Result;
use gatepass_platform::secrets::new_secret;
use gatepass_tokens::{SessionId, Timestamp};
use serde::Deserialize;

use super::requests::AuthorizationRequest;
use super::verifications::VerificationId;
use crate::db::{Db, Json, Locked, Scope, ScopedTx, id, sql, unscoped};
use crate::sessions::Approval;

const COLUMNS: &str = "code_id, salt, request, approval, verification_id, session_id, reply, expires_at";

id!(CodeId, "ac_");

#[derive(Deserialize)]
pub struct Code {
    pub code_id: CodeId,
    pub salt: String,
    pub request: AuthorizationRequest,
    pub approval: Approval,
    /// The verification session that must pass first.
    pub verification_id: Option<VerificationId>,
    /// Set once it has been exchanged.
    pub session_id: Option<SessionId>,
    /// Encrypted, for a client whose exchange is idempotent.
    pub reply: Option<String>,
    pub expires_at: Timestamp,
}

pub async fn insert(
    scope: impl Scope,
    request: &AuthorizationRequest,
    approval: &Approval,
    verification_id: Option<&VerificationId>,
    until: Timestamp,
) -> Result<Code> {
    let query = sql!(
        "INSERT INTO authorization_codes (tenant_id, {COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, NULL, NULL, $7)
         RETURNING {COLUMNS}",
        CodeId::generate(),
        new_secret("")?,
        Json(request),
        Json(approval),
        verification_id,
        until,
    );
    query.one(scope).await
}

pub async fn find(db: &Db, id: &CodeId) -> Result<Option<Code>> {
    let query = unscoped!(
        "the code says which tenant is meant",
        "SELECT {COLUMNS} FROM authorization_codes WHERE code_id = $1",
        id
    );
    query.optional(db).await
}

pub async fn of_verification(db: &Db, id: &VerificationId) -> Result<Option<Code>> {
    let query = unscoped!(
        "the ID says which tenant is meant",
        "SELECT {COLUMNS} FROM authorization_codes WHERE verification_id = $1",
        id
    );
    query.optional(db).await
}

pub async fn lock(scope: ScopedTx<'_>, id: &CodeId) -> Result<Option<Locked<Code>>> {
    let query = sql!(
        "UPDATE authorization_codes SET salt = salt WHERE tenant_id = $1 AND code_id = $2 RETURNING {COLUMNS}",
        id
    );
    Ok(query.optional(scope).await?.map(Locked::new))
}

/// Gives a verification session's code a new end. It locks the code, as an exchange does.
pub async fn restart(scope: ScopedTx<'_>, id: &VerificationId, until: Timestamp) -> Result {
    let query =
        sql!("UPDATE authorization_codes SET expires_at = $3 WHERE tenant_id = $1 AND verification_id = $2", id, until);
    query.execute(scope).await
}

pub async fn mark_used(
    scope: ScopedTx<'_>,
    code: &Locked<Code>,
    session_id: &SessionId,
    reply: Option<String>,
) -> Result {
    let query = sql!(
        "UPDATE authorization_codes SET session_id = $3, reply = $4 WHERE tenant_id = $1 AND code_id = $2",
        code.code_id,
        session_id,
        reply,
    );
    query.execute(scope).await
}
