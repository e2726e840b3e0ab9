//! The first proof of an account's email.

use gatepass_platform::{Fault, Result};
use gatepass_store::oauth::consents;
use gatepass_store::tenants::Tenant;
use gatepass_store::users::{ConsentStatus, KycStatus, User, UserStatus, entered, identities};
use gatepass_store::{Locked, links};

use crate::context::Change;
use crate::provisioning::{self, Entered, Field};
use crate::{devices, organizations, revocations, rights, token_claims};

/// Marks the email verified, for someone who has shown that they read it and nothing else.
///
/// Anyone can put an unverified email on an account. So the first proof drops every way in that was there before it,
/// except what an administrator entered.
pub(super) async fn prove_mailbox(change: &mut Change<'_>, tenant: &Tenant, user: &mut Locked<User>) -> Result {
    if user.email_verified {
        return Ok(());
    }
    let entered = Entered::read(change, user).await?;
    if user.is_unclaimed() {
        user.status = UserStatus::Active;
    } else {
        drop_what_others_entered(user, &entered);
        token_claims::edit_attributes(change, user, |held| Ok::<_, Fault>(held.clone().only_entered())).await?;
    }
    user.password_hash.take_if(|_| !entered.has(Field::Password));
    user.email_verified = true;
    shut_out(change, tenant, user).await?;
    provisioning::save(change, user).await?;
    change.audit(tenant, user.event("email_verified"));
    organizations::honour_invitations(change, tenant, user).await?;
    rights::assign_initial_groups(change, tenant, user, None).await?;
    // A token that this change goes on to mint must be dated after the revocation.
    if let Some(ticked) = provisioning::lock(change, tenant, &user.user_id).await? {
        *user = ticked;
    }
    Ok(())
}

pub(super) fn drop_what_others_entered(user: &mut User, entered: &Entered) {
    user.mobile.take_if(|_| !entered.has(Field::Mobile));
    user.username.take_if(|_| !entered.has(Field::Username));
    user.backend_credentials = false;
    // What a backend confirmed, it confirmed about whoever held the account then. A refusal holds whoever that was.
    let profile = &mut user.profile;
    profile.palm_enrolled &= entered.has(Field::Palm);
    if profile.kyc_status != KycStatus::Rejected && !entered.has(Field::Kyc) {
        profile.kyc_status = KycStatus::None;
    }
    if profile.consent_status != ConsentStatus::Withdrawn && !entered.has(Field::Consent) {
        profile.consent_status = ConsentStatus::None;
    }
}

/// Ends the user's identities, emailed links, consents, sessions and scanners.
pub(crate) async fn shut_out(change: &mut Change<'_>, tenant: &Tenant, user: &Locked<User>) -> Result {
    identities::unlink_all(change.tenant(&user.tenant_id), user).await?;
    links::withdraw(change.tenant(&user.tenant_id), user, None).await?;
    consents::delete_of_user(&mut *change, &user.user_id).await?;
    entered::delete(change.tenant(&user.tenant_id), user).await?;
    revocations::end_all(change, user).await?;
    devices::revoke_scanners(change, tenant, user).await
}
