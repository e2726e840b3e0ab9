//! Verification sessions: a code that can be exchanged only once the tenant's verifier has passed the user.

use std::time::Duration;

use gatepass_platform::input::with_query;
use gatepass_platform::scopes::VERIFIER;
use gatepass_platform::{Fault, Invalid, Result};
use gatepass_store::audit::Event;
use gatepass_store::oauth::codes::{self, Code};
use gatepass_store::oauth::requests::AuthorizationRequest;
use gatepass_store::oauth::verifications::{self, Verification, VerificationId, VerificationStatus};
use gatepass_store::sessions::Approval;
use gatepass_store::tenants::Tenant;
use gatepass_store::users::KycStatus;
use gatepass_tokens::{TenantId, UserId};

use super::{AuthorizationError, CODE_LIFE};
use crate::access::{AccessError, Principal};
use crate::context::{Call, Change};
use crate::provisioning;

/// Long enough for a check that a person reviews.
const LIFE: Duration = Duration::from_secs(24 * 3600);

#[derive(Debug, thiserror::Error)]
pub enum VerificationError {
    #[error("no such verification session")]
    NotFound,
    #[error("the verification session is {} already", .0.as_str())]
    Settled(VerificationStatus),
    #[error(transparent)]
    Access(#[from] AccessError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

/// A client with the scope `gatepass:verifier`, or an administrator.
pub struct Verifier {
    call: Call,
    tenant: Tenant,
}

impl Verifier {
    pub async fn of(principal: Principal, chosen: Option<TenantId>) -> Result<Self, AccessError> {
        if !(principal.is_admin() || principal.has_right(VERIFIER)) {
            return Err(principal.lacks("this needs a client with the scope `gatepass:verifier`, or an administrator"));
        }
        let (call, tenant) = principal.enter(chosen).await?;
        Ok(Self { call, tenant })
    }

    pub async fn find(&self, id: &VerificationId) -> Result<Verification, VerificationError> {
        let scope = self.call.app.db.tenant(&self.tenant.tenant_id);
        verifications::find(scope, id, self.call.now).await?.ok_or(VerificationError::NotFound)
    }

    pub async fn report(
        &self,
        id: &VerificationId,
        status: VerificationStatus,
    ) -> Result<Verification, VerificationError> {
        use VerificationStatus::{Completed, Pending, Rejected, Verified};
        let Self { call, tenant } = self;
        if ![Verified, Rejected].contains(&status) {
            return Err(Invalid::new("status", "must be verified or rejected").into());
        }
        let mut change = call.begin().await?;
        // This is undone unless the session is pending.
        codes::restart(change.tenant(&tenant.tenant_id), id, call.now + CODE_LIFE).await?;
        let found = verifications::find(change.tenant(&tenant.tenant_id), id, call.now).await?;
        let mut session = found.ok_or(VerificationError::NotFound)?;
        match (session.status, status) {
            (Pending, _) => session.status = status,
            (Verified | Completed, Verified) | (Rejected, Rejected) => return Ok(session),
            (held, _) => return Err(VerificationError::Settled(held)),
        }
        verifications::save(change.tenant(&tenant.tenant_id), &session).await?;
        if status == Rejected {
            note_outcome(&mut change, tenant, &session.user_id, KycStatus::Rejected).await?;
        }
        change.audit(tenant, event("verification.reported", &session).with("result", status.as_str()));
        change.commit().await?;
        Ok(session)
    }
}

/// For the browser that comes back. The caller checks its cookie.
pub async fn with_code(call: &Call, id: &VerificationId) -> Result<Option<(Verification, Code)>> {
    let Some(code) = codes::of_verification(&call.app.db, id).await? else { return Ok(None) };
    let found = verifications::find(call.app.db.tenant(&code.request.tenant_id), id, call.now).await?;
    Ok(found.map(|found| (found, code)))
}

/// Opens a session and its code, and returns where to send the browser.
pub(super) async fn start(
    change: &mut Change<'_>,
    tenant: &Tenant,
    request: &AuthorizationRequest,
    approval: &Approval,
) -> Result<String, AuthorizationError> {
    let verifier = tenant.settings.verifier_url.as_ref().ok_or(AuthorizationError::NoVerifier)?;
    let session = Verification {
        verification_id: VerificationId::generate(),
        tenant_id: tenant.tenant_id.clone(),
        client_id: request.client_id.clone(),
        user_id: approval.user_id.clone(),
        status: VerificationStatus::Pending,
        created_at: change.now(),
        expires_at: change.now() + LIFE,
        completed_at: None,
    };
    let id = &session.verification_id;
    verifications::insert(change.tenant(&tenant.tenant_id), &session).await?;
    codes::insert(change.tenant(&tenant.tenant_id), request, approval, Some(id), session.expires_at).await?;
    change.audit(tenant, event("verification.started", &session));
    let back = format!("{}/oauth2/verification?verification_id={id}", change.app().settings.url);
    Ok(with_query(verifier, [("verification_id", id.as_str()), ("return_to", &back)]))
}

/// Moves a verified session on, under its code's lock. The inner error is the status of one that is not verified.
pub(super) async fn complete(
    change: &mut Change<'_>,
    tenant: &Tenant,
    id: &VerificationId,
) -> Result<Result<(), VerificationStatus>> {
    let now = change.now();
    let mut session = match verifications::find(change.tenant(&tenant.tenant_id), id, now).await? {
        Some(found) if found.status == VerificationStatus::Verified => found,
        other => return Ok(Err(other.map_or(VerificationStatus::Expired, |found| found.status))),
    };
    // Before the token is minted, so that it has the new status.
    note_outcome(change, tenant, &session.user_id, KycStatus::Verified).await?;
    (session.status, session.completed_at) = (VerificationStatus::Completed, Some(now));
    change.audit(tenant, event("verification.completed", &session));
    verifications::save(change.tenant(&tenant.tenant_id), &session).await.map(Ok)
}

/// Sets the user's `kyc_status`. A tenant's verifier does not speak for the accounts of its parent.
async fn note_outcome(change: &mut Change<'_>, tenant: &Tenant, id: &UserId, status: KycStatus) -> Result {
    let Some(mut user) = provisioning::lock(change, tenant, id).await? else { return Ok(()) };
    user.profile.kyc_status = status;
    provisioning::save(change, &mut user).await
}

fn event(name: &'static str, session: &Verification) -> Event {
    let event = Event::new(name).user(Some(&session.user_id)).client(Some(&session.client_id));
    event.with("verification_id", session.verification_id.as_str())
}
