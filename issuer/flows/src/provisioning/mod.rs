//! Creating, locking and saving users within a change, for every flow that does.

mod entered;

pub(crate) use entered::{Entered, Field};
use gatepass_platform::Result;
use gatepass_store::tenants::Tenant;
use gatepass_store::users::{self, By, NewUser, User, identities};
use gatepass_store::webhooks::Topic;
use gatepass_store::{Locked, rights};
use gatepass_tokens::UserId;
use serde_json::json;

use crate::context::Change;
use crate::token_claims;

/// `method` tells the audit log and the webhooks how the user came.
pub(crate) async fn insert(
    change: &mut Change<'_>,
    tenant: &Tenant,
    new: NewUser,
    method: &str,
) -> Result<Locked<User>> {
    let (tenant_id, now) = (&tenant.tenant_id, change.now());
    let user = users::insert(change.tenant(tenant_id), tenant, new, now).await?;
    rights::register(change.tenant(tenant_id), rights::Kind::Role, &user.roles, now).await?;
    change.audit(tenant, user.event("user_created").with("method", method));
    change.announce(tenant_id, Topic::UserCreated, json!({ "user_id": user.user_id, "method": method }));
    Ok(user)
}

pub(crate) async fn lock(change: &mut Change<'_>, tenant: &Tenant, id: &UserId) -> Result<Option<Locked<User>>> {
    let now = change.now();
    users::lock(change.tenant(&tenant.tenant_id), tenant, id, now).await
}

pub(crate) async fn lock_by(change: &mut Change<'_>, tenant: &Tenant, by: By<'_>) -> Result<Option<Locked<User>>> {
    let now = change.now();
    by.lock(change.tenant(&tenant.tenant_id), tenant, now).await
}

/// Ends the user's tokens if they carry a claim that this changes.
pub(crate) async fn save(change: &mut Change<'_>, user: &mut Locked<User>) -> Result {
    token_claims::end_if_outdated(change, user).await?;
    let (tenant_id, now) = (user.tenant_id.clone(), change.now());
    users::save(change.tenant(&tenant_id), user, now).await
}

pub(crate) async fn link_identity(
    change: &mut Change<'_>,
    user: &Locked<User>,
    provider: &str,
    subject: &str,
) -> Result {
    let now = change.now();
    identities::link(change.tenant(&user.tenant_id), user, provider, subject, now).await
}

/// Tells the audit log and the webhooks that an existing user has another way in.
pub(crate) fn note_link(change: &mut Change<'_>, tenant: &Tenant, user: &User, kind: &str) {
    change.audit(tenant, user.event("identity_linked").with("type", kind));
    let data = json!({ "user_id": user.user_id, "identity_type": kind });
    change.announce(&tenant.tenant_id, Topic::IdentityLinked, data);
}

/// Runs an attempt again if it lost a race, as when another request created the user first.
pub(crate) async fn until_settled<T, E, F>(attempt: impl Fn() -> F, is_lost_race: fn(&E) -> bool) -> Result<T, E>
where
    F: Future<Output = Result<T, E>>,
{
    for _ in 0..2 {
        match attempt().await {
            Err(error) if is_lost_race(&error) => {}
            outcome => return outcome,
        }
    }
    attempt().await
}
