//! Verification sessions: a code that can be exchanged only once the tenant's verifier has passed the user.

use std::time::Duration;

use axum::Json;
use axum::http::request::Parts;
use gatepass_tokens::{ClientId, TenantId, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::codes::{self, Code};
use super::request::{Request, with_query};
use super::scopes;
use crate::access::Principal;
use crate::audit::Event;
use crate::change::Change;
use crate::db::{On, sql, text_enum};
use crate::error::{Error, Result};
use crate::http::{Call, Id, Input, Routes};
use crate::secrets::new_id;
use crate::sessions::Approval;
use crate::tenants::Tenant;
use crate::users::{self, KycStatus, User};

/// Long enough for a check that a person reviews.
const LIFE: Duration = Duration::from_secs(24 * 3600);
pub(super) const NOT_VERIFIED: (&str, &str) = ("not_verified", "code: its verification session is not verified yet");

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(show)).routes(routes!(report))
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Verification {
    verification_id: String,
    pub(crate) tenant_id: TenantId,
    client_id: ClientId,
    user_id: UserId,
    pub(crate) status: VerificationStatus,
    created_at: Timestamp,
    /// When the verifier must have reported.
    expires_at: Timestamp,
    completed_at: Option<Timestamp>,
}

text_enum!(VerificationStatus {
    Pending = "pending",
    Verified = "verified",
    Rejected = "rejected",
    Expired = "expired",
    /// Its code has been exchanged.
    Completed = "completed",
});

#[derive(Deserialize, ToSchema)]
struct VerificationResult {
    /// `verified` or `rejected`.
    status: VerificationStatus,
}

impl Verification {
    /// Opens a session and its code, and returns where to send the browser.
    pub(crate) async fn start(
        change: &mut Change<'_>,
        tenant: &Tenant,
        request: &Request,
        approval: &Approval,
    ) -> Result<String> {
        let unset = || {
            Error::bad_request("server_error", "the client requires verification, and the tenant has no verifier_url")
        };
        let verifier = tenant.settings.verifier_url.as_ref().ok_or_else(unset)?;
        let (id, expires_at) = (new_id("ver_"), change.now() + LIFE);
        let query = sql!(
            "INSERT INTO verifications VALUES ($1, $2, $3, $4, 'pending', $5, $6, NULL)",
            id,
            tenant.tenant_id,
            request.client_id,
            approval.user_id,
            change.now(),
            expires_at,
        );
        query.run(&mut *change).await?;
        Code::issue(change, request, approval, Some((&id, expires_at))).await?;
        let event = Event::new("verification.started").user(Some(&approval.user_id)).client(Some(&request.client_id));
        change.audit(tenant, event.with("verification_id", &*id));
        let back = format!("{}/oauth2/verification?verification_id={id}", change.app().settings.url);
        Ok(with_query(verifier, [("verification_id", &*id), ("return_to", &back)]))
    }

    /// For the browser that comes back. The ID is what names the tenant, and the caller checks the cookie.
    pub(crate) async fn with_code(call: &Call, id: &str) -> Result<Option<(Self, Code)>> {
        let code: Option<Code> =
            sql!("SELECT * FROM authorization_codes WHERE verification_id = $1", id).optional(&call.app.db).await?;
        let Some(code) = code else { return Ok(None) };
        Ok(Self::find(call, &code.request.tenant_id, id, &call.app.db).await?.map(|found| (found, code)))
    }

    async fn find(call: &Call, tenant_id: &TenantId, id: &str, on: impl Into<On<'_>>) -> Result<Option<Self>> {
        let query = sql!("SELECT * FROM verifications WHERE tenant_id = $1 AND verification_id = $2", tenant_id, id);
        Ok(query.optional(on).await?.map(|found: Self| match found.status {
            VerificationStatus::Pending if call.now >= found.expires_at => {
                Self { status: VerificationStatus::Expired, ..found }
            }
            _ => found,
        }))
    }

    fn event(&self, name: &'static str) -> Event {
        Event::new(name)
            .user(Some(&self.user_id))
            .client(Some(&self.client_id))
            .with("verification_id", &*self.verification_id)
    }
}

/// Moves a verified session on. Its code must be locked. The inner error is why the code is refused.
pub(super) async fn complete(
    change: &mut Change<'_>,
    tenant: &Tenant,
    id: &str,
) -> Result<Result<(), (&'static str, &'static str)>> {
    let found = Verification::find(change.call, &tenant.tenant_id, id, &mut *change).await?;
    let verified = match found {
        Some(found) if found.status == VerificationStatus::Verified => found,
        Some(found) if found.status == VerificationStatus::Pending => return Ok(Err(NOT_VERIFIED)),
        _ => return Ok(Err(("verification_failed", "code: its verification session was rejected or has expired"))),
    };
    let save = sql!(
        "UPDATE verifications SET status = 'completed', completed_at = $3 WHERE tenant_id = $1 AND verification_id = $2",
        tenant.tenant_id,
        id,
        change.now(),
    );
    change.audit(tenant, verified.event("verification.completed"));
    save.run(change).await.map(|_| Ok(()))
}

/// Sets a locked user's `kyc_status`. A tenant's verifier does not speak for the accounts of its parent.
pub(super) async fn note_outcome(change: &mut Change<'_>, tenant: &Tenant, mut user: User, passed: bool) -> Result {
    if user.tenant_id != tenant.tenant_id {
        return Ok(());
    }
    user.profile.kyc_status = if passed { KycStatus::Verified } else { KycStatus::Rejected };
    users::save(change, &mut user).await
}

/// Read a verification session
///
/// For a client with the scope `gatepass:verifier`, or an administrator.
#[utoipa::path(get, path = "/v1/verifications/{id}", tag = "Verification", params(("id" = String, Path)), responses((status = 200, description = "OK", body = Verification)))]
async fn show(principal: Principal, Id(id): Id<String>, parts: Parts) -> Result<Json<Verification>> {
    let (call, tenant) = verifier(principal, &parts).await?;
    Verification::find(&call, &tenant.tenant_id, &id, &call.app.db).await?.map(Json).ok_or_else(missing)
}

/// Report the result of a verification session
///
/// For a client with the scope `gatepass:verifier`, or an administrator. The code's 60 seconds start now. The same result may be
/// sent again, and another is 409.
#[utoipa::path(post, path = "/v1/verifications/{id}/result", tag = "Verification", params(("id" = String, Path)), request_body = VerificationResult, responses((status = 200, description = "OK", body = Verification)))]
async fn report(
    principal: Principal,
    Id(id): Id<String>,
    parts: Parts,
    Input(VerificationResult { status }): Input<VerificationResult>,
) -> Result<Json<Verification>> {
    use VerificationStatus::{Completed, Pending, Rejected, Verified};
    let (call, tenant) = verifier(principal, &parts).await?;
    let tenant_id = &tenant.tenant_id;
    if ![Verified, Rejected].contains(&status) {
        return Err(Error::invalid("status", "must be verified or rejected"));
    }
    let mut change = call.begin().await?;
    // This also locks the code, as an exchange does. It is undone unless the session is pending.
    let restart = sql!(
        "UPDATE authorization_codes SET expires_at = $3 WHERE tenant_id = $1 AND verification_id = $2",
        tenant_id,
        id,
        call.now + codes::LIFE
    );
    restart.run(&mut change).await?;
    let mut session = Verification::find(&call, tenant_id, &id, &mut change).await?.ok_or_else(missing)?;
    match (session.status, status) {
        (Pending, _) => session.status = status,
        (Verified | Completed, Verified) | (Rejected, Rejected) => return Ok(Json(session)),
        (held, _) => return Err(Error::conflict(format!("the verification session is {} already", held.as_str()))),
    }
    sql!("UPDATE verifications SET status = $3 WHERE tenant_id = $1 AND verification_id = $2", tenant_id, id, status)
        .run(&mut change)
        .await?;
    if status == Rejected
        && let Some(user) = users::lock(&mut change, &tenant, &session.user_id).await?
    {
        note_outcome(&mut change, &tenant, user, false).await?;
    }
    change.audit(&tenant, session.event("verification.reported").with("result", status.as_str()));
    change.commit().await.map(|()| Json(session))
}

async fn verifier(principal: Principal, parts: &Parts) -> Result<(Call, Tenant)> {
    match principal.is_admin() || principal.has_right(scopes::VERIFIER) {
        true => principal.enter(parts).await,
        false => Err(principal.lacks("this needs a client with the scope `gatepass:verifier`, or an administrator")),
    }
}

fn missing() -> Error {
    Error::not_found("verification session")
}
