//! The changes to a user that reach beyond the record. Each takes a user that the change has locked.

use serde_json::json;

use super::{ConsentStatus, Entered, Field, KycStatus, Profile, User, UserStatus, save};
use crate::change::Change;
use crate::db::sql;
use crate::error::Result;
use crate::tenants::Tenant;
use crate::webhooks::Topic;
use crate::{audit, devices, organizations, rights, sessions};

pub(crate) async fn link_identity(change: &mut Change<'_>, user: &User, provider: &str, subject: &str) -> Result {
    let query = sql!(
        "INSERT INTO identities VALUES ($1, $2, $3, $4, $5)",
        user.tenant_id,
        provider,
        subject,
        user.user_id,
        change.now()
    );
    query.run(change).await.map(drop)
}

/// Tells the audit log and the webhooks that an existing user has another way in.
pub(crate) fn note_link(change: &mut Change<'_>, tenant: &Tenant, user: &User, kind: &str) {
    change.audit(tenant, user.event("identity_linked").with("type", kind));
    change.announce(
        &tenant.tenant_id,
        Topic::IdentityLinked,
        json!({ "user_id": user.user_id, "identity_type": kind }),
    );
}

/// Marks the email verified, for someone who has shown that they read it and nothing else.
///
/// Anyone can put an unverified email on an account. So the first proof drops every way in that was there before it,
/// except what an administrator entered.
pub(crate) async fn prove_mailbox(change: &mut Change<'_>, tenant: &Tenant, user: &mut User) -> Result {
    if user.email_verified {
        return Ok(());
    }
    let entered = Entered::read(change, user).await?;
    if user.is_unclaimed() {
        user.status = UserStatus::Active;
    } else {
        drop_what_others_entered(user, &entered);
    }
    user.password_hash.take_if(|_| !entered.has(Field::Password));
    user.email_verified = true;
    shut_out(change, tenant, user).await?;
    save(change, user).await?;
    change.audit(tenant, user.event("email_verified"));
    organizations::honour_invitations(change, tenant, user).await?;
    rights::welcome(change, tenant, user, None).await?;
    // A token that this change goes on to mint must be dated after the revocation.
    if let Some(ticked) = super::lock(change, tenant, &user.user_id).await? {
        *user = ticked;
    }
    Ok(())
}

fn drop_what_others_entered(user: &mut User, entered: &Entered) {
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

/// Suspending ends the user's sessions, and stops their scanners for as long as it lasts.
pub(super) async fn set_status(
    change: &mut Change<'_>,
    tenant: &Tenant,
    user: &mut User,
    status: UserStatus,
) -> Result {
    if user.status != status {
        user.status = status;
        sessions::end_all(change, user).await?;
        change
            .audit(tenant, user.event(if status == UserStatus::Suspended { "user.suspended" } else { "user.resumed" }));
    }
    Ok(())
}

/// Leaves only the ID, so that audit rows and refresh tokens still refer to something. The tenant must be locked.
pub(super) async fn erase(change: &mut Change<'_>, tenant: &Tenant, user: User) -> Result {
    change.audit(tenant, user.event("user.deleted"));
    let mut user = User {
        status: UserStatus::Deleted,
        email: None,
        email_verified: false,
        mobile: None,
        username: None,
        password_hash: None,
        roles: Vec::new(),
        second_factor: false,
        profile: Profile::default(),
        ..user
    };
    shut_out(change, tenant, &user).await?;
    save(change, &mut user).await?;
    organizations::leave_all(change, tenant, &user).await?;
    let (tenant_id, id) = (&user.tenant_id, &user.user_id);
    for query in [
        sql!(
            "UPDATE sessions SET address = NULL, user_agent = NULL WHERE tenant_id = $1 AND user_id = $2",
            tenant_id,
            id
        ),
        sql!("DELETE FROM group_members WHERE tenant_id = $1 AND member_id = $2", tenant_id, id),
        sql!("DELETE FROM mappings WHERE home_tenant_id = $1 AND user_id = $2", tenant_id, id),
        sql!("DELETE FROM second_factors WHERE tenant_id = $1 AND user_id = $2", tenant_id, id),
        // These may be in the tenants that the user was mapped into.
        sql!("DELETE FROM opaque_tokens WHERE user_id = $1", id),
        sql!("UPDATE pairings SET name = NULL, site = NULL WHERE tenant_id = $1 AND user_id = $2", tenant_id, id),
    ] {
        query.run(&mut *change).await?;
    }
    audit::erase_addresses(change, tenant_id, id).await?;
    devices::erase_names(change, tenant, id).await
}

/// Ends the user's identities, emailed links, consents, sessions and scanners.
async fn shut_out(change: &mut Change<'_>, tenant: &Tenant, user: &User) -> Result {
    sql!("DELETE FROM identities WHERE tenant_id = $1 AND user_id = $2", user.tenant_id, user.user_id)
        .run(&mut *change)
        .await?;
    sql!("DELETE FROM links WHERE tenant_id = $1 AND user_id = $2", user.tenant_id, user.user_id)
        .run(&mut *change)
        .await?;
    // These may be in the tenants that the user was mapped into.
    sql!("DELETE FROM consents WHERE user_id = $1", user.user_id).run(&mut *change).await?;
    Entered::forget(change, user).await?;
    sessions::end_all(change, user).await?;
    devices::revoke_scanners(change, tenant, &user.user_id).await
}
