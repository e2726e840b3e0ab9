//! The members of a workspace or an agency, and invitations to become one.

use gatepass_platform::contact::Email;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::organizations::members::{self, Member};
use gatepass_store::organizations::{self, Kind, MemberRole, Organization, OrganizationId, grants};
use gatepass_store::tenants::Tenant;
use gatepass_store::users::{By, NewUser, Profile, User, UserStatus};
use gatepass_store::{Locked, Page, Paging};
use gatepass_tokens::UserId;
use serde::Deserialize;
use utoipa::ToSchema;

use super::{MAX_MEMBERS, OrganizationError, Result, dissolve, end_tokens, ensure_manager, event, lock, read};
use crate::access::{SignedIn, ensure_signup};
use crate::context::Change;
use crate::{links, provisioning};

const UPDATED: [&str; 2] = ["workspace.member_updated", "agency.member_updated"];

/// Give `user_id` or `email`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewMember {
    user_id: Option<UserId>,
    /// Unless an account has verified it, it is mailed an invitation, and is `invited` until its owner proves it.
    email: Option<String>,
    /// `member` or `accountant` by default.
    role: Option<MemberRole>,
}

/// Returns whether the member is new. An open invitation is sent again.
pub async fn add(me: &SignedIn, kind: Kind, id: &OrganizationId, new: NewMember) -> Result<(bool, Member)> {
    let (call, tenant, tenant_id) = (&me.call, &me.tenant, me.tenant_id());
    ensure_manager(&read(me.scope(), me, kind, id).await?)?;
    call.counter("invitations", call.app.settings.limits.invitations_per_user, &[me.user.user_id.as_str()])
        .hit()
        .await?;
    let email = new.email.as_deref().map(Email::field).transpose()?;
    let may_mail = match &email {
        Some(email) => links::may_mail(call, tenant, email).await?,
        None => false,
    };
    let (mut change, _, organization) = lock(me, kind, id).await?;
    let role = new.role.unwrap_or(kind.lowest());
    ensure_may_give(&organization, role)?;
    let user = match (&new.user_id, &email) {
        (Some(user_id), None) => {
            provisioning::lock(&mut change, tenant, user_id).await?.ok_or(OrganizationError::UserNotFound)?
        }
        (None, Some(email)) => find_or_reserve(&mut change, tenant, email).await?,
        _ => return Err(Invalid::new("email", "give either email or user_id").into()),
    };
    // Anyone can register with any address, so only its proof makes them the one who was meant.
    let invited_email = email.filter(|_| !user.email_verified);
    let held = members::find(change.tenant(tenant_id), id, &user.user_id).await?;
    match &held {
        Some(held) if held.role != role => return Err(OrganizationError::HasOtherRole),
        // An invitation shows the ID of whoever typed the address, so naming that ID must not seem to admit them.
        Some(held) if held.is_invited() && new.user_id.is_some() => return Err(OrganizationError::InvitedByEmail),
        Some(_) => {}
        None if members::ids(change.tenant(tenant_id), id).await?.len() >= MAX_MEMBERS => {
            return Err(OrganizationError::TooManyMembers);
        }
        None => {
            members::insert(change.tenant(tenant_id), id, &user, role, invited_email.as_ref(), call.now).await?;
            let event = event(kind, id, ["workspace.member_added", "agency.member_added"]);
            let event = event.user(Some(&user.user_id)).with("role", role.as_str());
            change.audit(tenant, event.with("invited", invited_email.is_some()));
        }
    }
    let member = members::find(change.tenant(tenant_id), id, &user.user_id).await?;
    let member = member.ok_or(OrganizationError::MemberNotFound)?;
    match member.is_invited() && may_mail && user.status != UserStatus::Suspended {
        true => links::invite(change, tenant, &user).await?,
        false => change.commit().await?,
    }
    Ok((held.is_none(), member))
}

pub async fn list(me: &SignedIn, kind: Kind, id: &OrganizationId, paging: &Paging) -> Result<Page<Member>> {
    read(me.scope(), me, kind, id).await?;
    Ok(members::list(me.scope(), id, paging).await?)
}

/// Gives a member another role or, with `None`, removes them. Anyone may leave.
pub async fn change(
    me: &SignedIn,
    kind: Kind,
    id: &OrganizationId,
    user_id: &UserId,
    role: Option<MemberRole>,
) -> Result<Member> {
    let (tenant_id, (mut change, tenant, organization)) = (me.tenant_id(), lock(me, kind, id).await?);
    let all = members::all(change.tenant(tenant_id), id).await?;
    let (found, others): (Vec<_>, Vec<_>) = all.into_iter().partition(|member| member.user_id == *user_id);
    let held = found.into_iter().next().ok_or(OrganizationError::MemberNotFound)?;
    if role.is_some() || held.user_id != me.user.user_id {
        [held.role].into_iter().chain(role).try_for_each(|role| ensure_may_give(&organization, role))?;
    }
    if role == Some(held.role) {
        return Ok(held);
    }
    let leads = |member: &Member| member.role == kind.highest() && !member.is_invited();
    if leads(&held) && !others.iter().any(leads) {
        return Err(OrganizationError::LastLeader(kind));
    }
    let mut contexts = vec![id.clone()];
    let event = match role {
        Some(role) => {
            members::set_role(change.tenant(tenant_id), &tenant, id, &held.user_id, role).await?;
            event(kind, id, UPDATED).with("role", role.as_str())
        }
        None => {
            // Even where they are a member too: a token from before they joined has the grant's role.
            let granted = grants::all_accepted(change.tenant(tenant_id), Kind::Agency, id).await?;
            contexts.extend(granted.into_iter().map(|grant| grant.workspace_id));
            members::remove(change.tenant(tenant_id), &tenant, id, &held.user_id).await?;
            event(kind, id, ["workspace.member_removed", "agency.member_removed"])
        }
    };
    end_tokens(&mut change, &tenant, &held.user_id, &contexts).await?;
    change.audit(&me.tenant, event.user(Some(&held.user_id)));
    change.commit().await?;
    Ok(Member { role: role.unwrap_or(held.role), ..held })
}

/// For a user who has just proven their email.
pub(crate) async fn honour_invitations(
    change: &mut Change<'_>,
    tenant: &Tenant,
    user: &Locked<User>,
) -> Result<(), Fault> {
    let now = change.now();
    for (kind, id) in members::accept_invitations(change.tenant(&tenant.tenant_id), user, now).await? {
        let event = event(kind, &id, ["workspace.member_joined", "agency.member_joined"]);
        change.audit(tenant, event.user(Some(&user.user_id)));
    }
    Ok(())
}

/// For a user who is being erased. Where they were the last owner, the most senior member takes over; where they were
/// the only member, the workspace or agency goes too.
pub(crate) async fn leave_all(change: &mut Change<'_>, tenant: &Locked<Tenant>, user: &User) -> Result<(), Fault> {
    let tenant_id = &tenant.tenant_id;
    let held = organizations::of_user(change.tenant(tenant_id), &user.user_id).await?;
    members::remove_everywhere(change.tenant(tenant_id), tenant, &user.user_id).await?;
    for organization in held.iter().filter(|organization| organization.role == organization.kind.highest()) {
        let (kind, id, highest) = (organization.kind, &organization.organization_id, organization.role);
        match most_senior(members::all(change.tenant(tenant_id), id).await?) {
            None => dissolve(change, tenant, kind, id).await?,
            Some(heir) if heir.role == highest => {}
            Some(heir) => {
                members::set_role(change.tenant(tenant_id), tenant, id, &heir.user_id, highest).await?;
                change.audit(tenant, event(kind, id, UPDATED).user(Some(&heir.user_id)).with("role", highest.as_str()));
            }
        }
    }
    Ok(())
}

pub(super) fn most_senior(members: Vec<Member>) -> Option<Member> {
    members
        .into_iter()
        .filter(|member| !member.is_invited())
        .min_by_key(|member| (member.role as u8, member.created_at))
}

async fn find_or_reserve(change: &mut Change<'_>, tenant: &Tenant, email: &Email) -> Result<Locked<User>> {
    if let Some(user) = provisioning::lock_by(change, tenant, By::Email(email)).await? {
        return Ok(user);
    }
    ensure_signup(tenant)?;
    let profile = Profile { preferred_locale: change.call.locale(), ..Profile::default() };
    let new =
        NewUser { status: UserStatus::AwaitingPassword, email: Some(email.clone()), profile, ..NewUser::default() };
    Ok(provisioning::insert(change, tenant, new, "invitation").await?)
}

/// Whether the caller may give this role, or touch one who has it.
pub(super) fn ensure_may_give(organization: &Organization, role: MemberRole) -> Result {
    ensure_manager(organization)?;
    if !organization.kind.roles().contains(&role) {
        let roles: Vec<_> = organization.kind.roles().iter().map(|role| role.as_str()).collect();
        return Err(Invalid::new("role", format_args!("must be one of {}", roles.join(", "))).into());
    }
    match role == MemberRole::Owner && organization.role != MemberRole::Owner {
        true => Err(OrganizationError::NotOwner),
        false => Ok(()),
    }
}
