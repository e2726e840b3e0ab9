//! The fields of a user that their tenant puts in access tokens. A token ends when one that it carries changes.

use gatepass_platform::{Fault, Result};
use gatepass_store::Locked;
use gatepass_store::tenants::token_claims::{self, TokenClaim};
use gatepass_store::tenants::{self, Tenant};
use gatepass_store::users::attributes::{self, Attributes};
use gatepass_store::users::{self, User, holders};
use gatepass_tokens::UserClaims;

use crate::context::Change;
use crate::revocations;

/// Each user takes an entry in the feed, which is written while all other tenants' revocations wait.
const MAX_ENDED_SINGLY: u32 = 1000;

/// The listed claims, for a token in the tenant of the user's account.
pub(crate) async fn of(change: &mut Change<'_>, user: &Locked<User>) -> Result<UserClaims> {
    let (mut claims, profile) = (UserClaims::default(), &user.profile);
    for claim in token_claims::hold(change.tenant(&user.tenant_id)).await? {
        match claim {
            TokenClaim::KycStatus => claims.kyc_status = Some(profile.kyc_status.as_str().to_owned()),
            TokenClaim::ConsentStatus => claims.consent_status = Some(profile.consent_status.as_str().to_owned()),
            TokenClaim::PalmEnrolled => claims.palm_enrolled = Some(profile.palm_enrolled),
            TokenClaim::Attributes => {
                claims.attributes = Some(attributes::find(change.tenant(&user.tenant_id), &user.user_id).await?.values);
            }
        }
    }
    Ok(claims)
}

/// Ends the user's tokens if a listed claim differs from the stored one. It comes before the user is saved.
pub(crate) async fn end_if_outdated(change: &mut Change<'_>, user: &Locked<User>) -> Result {
    let listed = token_claims::find(change.tenant(&user.tenant_id)).await?;
    if listed.is_empty() {
        return Ok(());
    }
    let Some(stored) = users::find(change.tenant(&user.tenant_id), &user.user_id).await? else { return Ok(()) };
    let (old, new) = (&stored.profile, &user.profile);
    let differs = |claim| match claim {
        TokenClaim::KycStatus => old.kyc_status != new.kyc_status,
        TokenClaim::ConsentStatus => old.consent_status != new.consent_status,
        TokenClaim::PalmEnrolled => old.palm_enrolled != new.palm_enrolled,
        TokenClaim::Attributes => false,
    };
    if listed.into_iter().any(differs) {
        revocations::end_tokens(change, user);
    }
    Ok(())
}

/// Replaces the user's attributes with what `edit` makes of them, and ends the tokens that carry the old ones.
pub(crate) async fn edit_attributes<E: From<Fault>>(
    change: &mut Change<'_>,
    user: &Locked<User>,
    edit: impl FnOnce(&Attributes) -> Result<Attributes, E>,
) -> Result<(), E> {
    let old = attributes::find(change.tenant(&user.tenant_id), &user.user_id).await?;
    let new = edit(&old)?;
    if new.values == old.values {
        return Ok(());
    }
    attributes::save(change.tenant(&user.tenant_id), user, &new).await?;
    if token_claims::find(change.tenant(&user.tenant_id)).await?.contains(&TokenClaim::Attributes) {
        revocations::end_tokens(change, user);
    }
    Ok(())
}

/// Replaces the tenant's list. It holds back sign-ins until the commit, so the change must take no lock after it.
pub(crate) async fn replace(change: &mut Change<'_>, tenant: &mut Locked<Tenant>, claims: &[TokenClaim]) -> Result {
    let old = token_claims::find(change.tenant(&tenant.tenant_id)).await?;
    token_claims::save(change.tenant(&tenant.tenant_id), tenant, claims).await?;
    if old.iter().all(|claim| claims.contains(claim)) {
        return Ok(());
    }
    let (id, now) = (tenant.tenant_id.clone(), change.now());
    // A sign-in locks its user before it reads the list, so the locks are taken in that order here too.
    holders::lock_signed_in(change.tenant(&id), MAX_ENDED_SINGLY, now).await?;
    token_claims::stop_minting(change.tenant(&id), tenant).await?;
    // This time it finds those who signed in meanwhile too.
    match holders::lock_signed_in(change.tenant(&id), MAX_ENDED_SINGLY, now).await? {
        Some(users) => revocations::end_tokens_of(change, users),
        None => {
            revocations::end_tenant_tokens(change, tenant);
            tenants::save(change.tenant(&id), tenant).await?;
        }
    }
    Ok(())
}
