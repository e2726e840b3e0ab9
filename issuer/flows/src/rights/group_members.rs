//! Putting users and groups in a group, and the roles that a user ends up with.

use gatepass_platform::contact::Email;
use gatepass_platform::scopes::ADMIN;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::groups::members::{self, GroupName, Member};
use gatepass_store::groups::{self, GroupId};
use gatepass_store::tenants::Tenant;
use gatepass_store::users::{self, By, User, UserStatus};
use gatepass_store::{Locked, Page, Paging, Search};
use gatepass_tokens::UserId;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::groups::{GroupError, Result, event, read};
use super::{begin, end_tokens_if_reduced, end_tokens_in_group};
use crate::access::{Admin, Staff};
use crate::context::Change;

const MAX_LEVELS: i64 = 10;

/// Exactly one of the three.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewGroupMember {
    user_id: Option<UserId>,
    /// A user's. It must be verified, since anyone can register with any address.
    email: Option<String>,
    /// A group whose members all get this group's roles.
    #[schema(value_type = Option<String>)]
    group_id: Option<GroupId>,
}

#[derive(Serialize, ToSchema)]
pub struct UserRoles {
    /// Given directly.
    roles: Vec<String>,
    /// With those of the user's groups: what the next token will carry.
    effective_roles: Vec<String>,
    /// The groups that the user is in directly, up to a thousand.
    groups: Vec<GroupName>,
}

/// Returns whether the member is new.
pub async fn add(admin: &Admin, id: &GroupId, new: NewGroupMember) -> Result<(bool, Member)> {
    let (mut change, tenant) = begin(admin).await?;
    let (now, mut scope) = (admin.call.now, change.tenant(admin.tenant_id()));
    let group = read(&mut scope, id).await?;
    let conveyed = groups::conveyed_roles(&mut scope, &group).await?;
    let (member_id, user_id) = match (new.user_id, new.email, new.group_id) {
        (Some(user_id), None, None) => {
            users::lock(scope.reborrow(), &tenant, &user_id, now).await?.ok_or(GroupError::UserNotFound)?;
            (user_id.to_string(), Some(user_id))
        }
        (None, Some(email), None) => {
            let user = By::Email(&Email::field(&email)?).lock(scope.reborrow(), &tenant, now).await?;
            let user = user.ok_or(GroupError::UserNotFound)?.into_inner();
            ensure_known_by_email(&user, &conveyed)?;
            (user.user_id.to_string(), Some(user.user_id))
        }
        (None, None, Some(inner)) => {
            read(&mut scope, &inner).await?;
            check_depth(members::depth_if_nested(scope.reborrow(), &tenant, id, &inner).await?)?;
            (inner.to_string(), None)
        }
        _ => return Err(Invalid::new("user_id", "give exactly one of user_id, email and group_id").into()),
    };
    let added = members::add(scope.reborrow(), id, &member_id, user_id.is_none(), now).await?;
    let member = members::get(scope, id, &member_id).await?;
    if added {
        let event = event(&group, "group.member_added", &conveyed);
        change.audit(&admin.tenant, event.user(user_id.as_ref()).with("member_id", member_id));
    }
    change.commit().await?;
    Ok((added, member))
}

pub async fn list(admin: &Admin, id: &GroupId, search: &Search, paging: &Paging) -> Result<Page<Member>> {
    read(admin.scope(), id).await?;
    Ok(members::list(admin.scope(), id, search, paging).await?)
}

pub async fn remove(admin: &Admin, id: &GroupId, member_id: &str) -> Result {
    let (mut change, tenant) = begin(admin).await?;
    let mut scope = change.tenant(admin.tenant_id());
    let group = read(&mut scope, id).await?;
    let user = match member_id.parse() {
        Ok(user_id) => users::lock(scope.reborrow(), &tenant, &user_id, admin.call.now).await?,
        Err(_) => None,
    };
    if !members::remove(scope.reborrow(), id, member_id).await? {
        return Err(GroupError::MemberNotFound);
    }
    let conveyed = groups::conveyed_roles(&mut scope, &group).await?;
    match &user {
        Some(user) => {
            let left = groups::inherited_roles(scope, member_id).await?;
            end_tokens_if_reduced(&mut change, user, &conveyed, &[left, user.roles.clone()].concat());
        }
        None if conveyed.is_empty() => {}
        None => end_tokens_in_group(&mut change, &tenant, &member_id.into()).await?,
    }
    let event = event(&group, "group.member_removed", &conveyed).user(user.as_ref().map(|user| &user.user_id));
    change.audit(&admin.tenant, event.with("member_id", member_id));
    Ok(change.commit().await?)
}

pub async fn roles_of(staff: &Staff, id: &UserId) -> Result<UserRoles> {
    let user = users::find(staff.scope(), id).await?.ok_or(GroupError::UserNotFound)?;
    let groups = members::groups_of(staff.scope(), id).await?;
    Ok(UserRoles { effective_roles: user.effective_roles(), roles: user.roles, groups })
}

/// Puts a user in `default_group`, and in the groups for their verified email's domain.
///
/// It is called only on the user's own proof. On a backend's word for an email, a backend could hand out roles.
pub(crate) async fn assign_initial_groups(
    change: &mut Change<'_>,
    tenant: &Tenant,
    user: &Locked<User>,
    default_group: Option<&GroupId>,
) -> Result<(), Fault> {
    let (tenant_id, now) = (&tenant.tenant_id, change.now());
    let verified = user.email.as_ref().filter(|_| user.email_verified);
    let domain = verified.and_then(|email| email.as_str().rsplit_once('@')).map(|(_, domain)| domain);
    for group in groups::initial(change.tenant(tenant_id), default_group, domain).await? {
        let conveyed = groups::conveyed_roles(change.tenant(tenant_id), &group).await?;
        if !would_promote_a_backend(user, &conveyed)
            && members::add(change.tenant(tenant_id), &group.group_id, user.user_id.as_str(), false, now).await?
        {
            let event = event(&group, "group.member_added", &conveyed);
            change.audit(tenant, event.user(Some(&user.user_id)).with("reason", "first_sign_in"));
        }
    }
    Ok(())
}

/// Refuses to name by email an account that someone other than the email's owner may hold.
fn ensure_known_by_email(user: &User, conveyed: &[String]) -> Result<(), Invalid> {
    let why = if !user.email_verified && user.status != UserStatus::AwaitingPassword {
        "its user has not verified it; if you know who they are, give their user_id"
    } else if would_promote_a_backend(user, conveyed) {
        "a backend chose its user's password or mobile; to make them an administrator anyway, give their user_id"
    } else {
        return Ok(());
    };
    Err(Invalid::new("email", why))
}

/// An email's owner is not the only one who can enter an account whose password or mobile a backend chose.
fn would_promote_a_backend(user: &User, conveyed: &[String]) -> bool {
    user.backend_credentials && conveyed.iter().any(|role| role == ADMIN)
}

pub(super) fn check_depth(depth: Option<i64>) -> Result<(), Invalid> {
    match depth {
        None => Err(Invalid::new("group_id", "is this group or holds it, which would make a cycle")),
        Some(..=MAX_LEVELS) => Ok(()),
        Some(_) => Err(Invalid::new("group_id", format_args!("groups would be nested more than {MAX_LEVELS} deep"))),
    }
}
