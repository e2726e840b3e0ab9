//! Verification sessions.

use gatepass_platform::Result;
use gatepass_tokens::{ClientId, TenantId, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::db::{Scope, ScopedTx, id, sql, text_enum};

const COLUMNS: &str = "tenant_id, verification_id, client_id, user_id, status, created_at, expires_at, completed_at";

id!(VerificationId, "ver_");

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Verification {
    pub verification_id: VerificationId,
    pub tenant_id: TenantId,
    pub client_id: ClientId,
    pub user_id: UserId,
    pub status: VerificationStatus,
    pub created_at: Timestamp,
    /// When the verifier must have reported.
    pub expires_at: Timestamp,
    pub completed_at: Option<Timestamp>,
}

text_enum!(VerificationStatus {
    Pending = "pending",
    Verified = "verified",
    Rejected = "rejected",
    Expired = "expired",
    /// Its code has been exchanged.
    Completed = "completed",
});

pub async fn insert(scope: impl Scope, new: &Verification) -> Result {
    let query = sql!(
        "INSERT INTO verifications ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, NULL)",
        new.verification_id,
        new.client_id,
        new.user_id,
        new.status,
        new.created_at,
        new.expires_at,
    );
    query.execute(scope).await
}

/// With its status as it is `now`.
pub async fn find(scope: impl Scope, id: &VerificationId, now: Timestamp) -> Result<Option<Verification>> {
    let query = sql!("SELECT {COLUMNS} FROM verifications WHERE tenant_id = $1 AND verification_id = $2", id);
    let mut found = query.optional::<Verification>(scope).await?;
    if let Some(late) =
        found.as_mut().filter(|found| found.status == VerificationStatus::Pending && now >= found.expires_at)
    {
        late.status = VerificationStatus::Expired;
    }
    Ok(found)
}

/// A session has no lock of its own: its code's stands for it.
pub async fn save(scope: ScopedTx<'_>, session: &Verification) -> Result {
    let query = sql!(
        "UPDATE verifications SET status = $3, completed_at = $4 WHERE tenant_id = $1 AND verification_id = $2",
        session.verification_id,
        session.status,
        session.completed_at,
    );
    query.execute(scope).await
}
