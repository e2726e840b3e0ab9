//! The members of a workspace or an agency, and invitations to become one.

use gatepass_tokens::{Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Kind, MemberRole, Organization, grants};
use crate::access::SignedIn;
use crate::change::Change;
use crate::db::{Listing, Query, sql, text_enum};
use crate::error::{Error, Result};
use crate::messages::Language;
use crate::sign_in;
use crate::tenants::Tenant;
use crate::users::{self, By, Email, NewUser, Profile, User, UserStatus};

pub(super) const MAX_MEMBERS: u32 = 1000;

/// Give `user_id` or `email`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewMember {
    user_id: Option<UserId>,
    /// Unless an account has verified it, it is mailed an invitation, and is `invited` until its owner proves it.
    email: Option<String>,
    /// `member` or `accountant` by default.
    role: Option<MemberRole>,
}

#[derive(Deserialize, ToSchema)]
pub(super) struct MemberChange {
    pub(super) role: MemberRole,
}

#[derive(Deserialize)]
pub(super) struct Row {
    user_id: UserId,
    role: MemberRole,
    invited_email: Option<String>,
    email: Option<String>,
    profile: Profile,
    created_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Member {
    user_id: UserId,
    name: Option<String>,
    email: Option<String>,
    role: MemberRole,
    status: MemberStatus,
    joined_at: Timestamp,
}

text_enum!(MemberStatus { Active = "active", Invited = "invited", });

pub(super) fn of(tenant: &Tenant, organization_id: &str) -> Query {
    sql!(
        "SELECT * FROM (SELECT members.*, email, profile FROM members JOIN users USING (tenant_id, user_id)) AS listed
         WHERE tenant_id = $1 AND organization_id = $2",
        tenant.tenant_id,
        organization_id,
    )
}

pub(super) async fn ids(change: &mut Change<'_>, tenant: &Tenant, organization_id: &str) -> Result<Vec<UserId>> {
    let query = sql!(
        "SELECT user_id FROM members WHERE tenant_id = $1 AND organization_id = $2",
        tenant.tenant_id,
        organization_id
    );
    Ok(query.all(change).await?.into_iter().map(|(id,)| id).collect())
}

/// Returns whether the member is new. An open invitation is sent again.
pub(super) async fn add(me: &SignedIn, kind: Kind, id: &str, new: NewMember) -> Result<(bool, Member)> {
    let SignedIn { call, tenant, .. } = me;
    Organization::find(me, kind, id, &call.app.db).await?.ensure_manager()?;
    call.counter("invitations", call.app.settings.limits.invitations_per_user, &[me.user.user_id.as_str()])
        .hit()
        .await?;
    let email = new.email.as_deref().map(Email::field).transpose()?;
    let may_mail = match &email {
        Some(email) => sign_in::may_mail(call, tenant, email).await?,
        None => false,
    };
    let (mut change, organization) = Organization::lock(me, kind, id).await?;
    let role = new.role.unwrap_or(if kind == Kind::Workspace { MemberRole::Member } else { MemberRole::Accountant });
    organization.ensure_may_give(role)?;
    let user = match (&new.user_id, &email) {
        (Some(user_id), None) => {
            users::lock(&mut change, tenant, user_id).await?.ok_or_else(|| Error::not_found("user"))?
        }
        (None, Some(email)) => find_or_reserve(&mut change, tenant, email).await?,
        _ => return Err(Error::invalid("email", "give either email or user_id")),
    };
    // Anyone can register with any address, so only its proof makes them the one who was meant.
    let invited_email = email.filter(|_| !user.email_verified);
    let find = || of(tenant, id).filter(" AND user_id = ?", Some(&user.user_id));
    let held = find().optional::<Row>(&mut change).await?;
    match &held {
        Some(held) if held.role != role => {
            return Err(Error::conflict("role: the user is a member already, with another; change that with PATCH"));
        }
        // An invitation shows the ID of whoever typed the address, so naming that ID must not seem to admit them.
        Some(held) if held.invited_email.is_some() && new.user_id.is_some() => {
            return Err(Error::conflict("user_id: is invited by email; remove the invitation first"));
        }
        Some(_) => {}
        None if ids(&mut change, tenant, id).await?.len() >= MAX_MEMBERS as usize => {
            return Err(Error::conflict(format!("there can be {MAX_MEMBERS} members")));
        }
        None => {
            let insert = sql!(
                "INSERT INTO members VALUES ($1, $2, $3, $4, $5, $6)",
                tenant.tenant_id,
                id,
                user.user_id,
                role,
                invited_email,
                call.now
            );
            insert.run(&mut change).await?;
            let event = organization.event(["workspace.member_added", "agency.member_added"]);
            let event = event.user(Some(&user.user_id)).with("role", role.as_str());
            change.audit(tenant, event.with("invited", invited_email.is_some()));
        }
    }
    let member: Member = find().one::<Row>(&mut change).await?.into();
    match member.status == MemberStatus::Invited && may_mail && user.status != UserStatus::Suspended {
        true => sign_in::invite(change, tenant, &user).await?,
        false => change.commit().await?,
    }
    Ok((held.is_none(), member))
}

async fn find_or_reserve(change: &mut Change<'_>, tenant: &Tenant, email: &Email) -> Result<User> {
    if let Some(user) = By::Email(email).lock(change, tenant).await? {
        return Ok(user);
    }
    tenant.ensure_signup()?;
    let profile = Profile { preferred_locale: Language::asked_tag(change.call), ..Profile::default() };
    let new =
        NewUser { status: UserStatus::AwaitingPassword, email: Some(email.clone()), profile, ..NewUser::default() };
    users::insert(change, tenant, new, "invitation").await
}

/// Gives a member another role or, with `None`, removes them. Anyone may leave.
pub(super) async fn change(
    me: &SignedIn,
    kind: Kind,
    id: &str,
    user_id: &str,
    role: Option<MemberRole>,
) -> Result<Member> {
    let (tenant, (mut change, organization)) = (&me.tenant, Organization::lock(me, kind, id).await?);
    let all: Vec<Row> = of(tenant, id).all(&mut change).await?;
    let (found, others): (Vec<_>, Vec<_>) = all.into_iter().partition(|row| row.user_id.as_str() == user_id);
    let held = found.into_iter().next().ok_or_else(|| Error::not_found("member"))?;
    if role.is_some() || held.user_id != me.user.user_id {
        [held.role].into_iter().chain(role).try_for_each(|role| organization.ensure_may_give(role))?;
    }
    if role == Some(held.role) {
        return Ok(held.into());
    }
    let leads = |row: &Row| row.role == kind.highest() && row.invited_email.is_none();
    if leads(&held) && !others.iter().any(leads) {
        return Err(Error::conflict(format!(
            "the last {} cannot go; give another member that role first",
            kind.highest().as_str()
        )));
    }
    let (mut contexts, tenant_id) = (vec![id.to_owned()], &tenant.tenant_id);
    let (query, event) = match role {
        Some(role) => (
            sql!(
                "UPDATE members SET role = $4 WHERE tenant_id = $1 AND organization_id = $2 AND user_id = $3",
                tenant_id,
                id,
                user_id,
                role
            ),
            organization.event(["workspace.member_updated", "agency.member_updated"]).with("role", role.as_str()),
        ),
        None => {
            // Even where they are a member too: a token from before they joined has the grant's role.
            contexts.extend(grants::workspaces_of(&mut change, tenant, id).await?);
            (
                sql!(
                    "DELETE FROM members WHERE tenant_id = $1 AND organization_id = $2 AND user_id = $3",
                    tenant_id,
                    id,
                    user_id
                ),
                organization.event(["workspace.member_removed", "agency.member_removed"]),
            )
        }
    };
    query.run(&mut change).await?;
    super::end_tokens(&mut change, tenant, &held.user_id, &contexts).await?;
    change.audit(tenant, event.user(Some(&held.user_id)));
    change.commit().await.map(|()| Row { role: role.unwrap_or(held.role), ..held }.into())
}

/// For a locked user who has just proven their email. An invitation goes with the address, whichever account had it then.
pub(crate) async fn honour_invitations(change: &mut Change<'_>, tenant: &Tenant, user: &User) -> Result {
    let open = sql!(
        "SELECT organization_id, kind, user_id FROM members JOIN organizations USING (tenant_id, organization_id)
         WHERE tenant_id = $1 AND invited_email = $2 ORDER BY members.created_at DESC",
        tenant.tenant_id,
        user.email,
    );
    for (id, kind, holder) in open.all::<(String, Kind, UserId)>(&mut *change).await? {
        let join = sql!(
            "UPDATE members SET user_id = $4, invited_email = NULL, created_at = $5
             WHERE tenant_id = $1 AND organization_id = $2 AND user_id = $3
             AND NOT EXISTS (SELECT 1 FROM members WHERE organization_id = $2 AND user_id = $4 AND user_id <> $3)",
            tenant.tenant_id,
            id,
            holder,
            user.user_id,
            change.now(),
        );
        if join.run(&mut *change).await? == 1 {
            let event = kind.event(["workspace.member_joined", "agency.member_joined"], &id);
            change.audit(tenant, event.user(Some(&user.user_id)));
        }
    }
    // What is left was for one who is a member already.
    sql!("DELETE FROM members WHERE tenant_id = $1 AND invited_email = $2", tenant.tenant_id, user.email)
        .run(change)
        .await
        .map(drop)
}

/// For a user who is being erased. Where they were the last owner, the most senior member takes over; where they were
/// the only member, the workspace or agency goes too.
pub(crate) async fn leave_all(change: &mut Change<'_>, tenant: &Tenant, user: &User) -> Result {
    let held: Vec<Organization> = Organization::of(user).all(&mut *change).await?;
    sql!("DELETE FROM members WHERE tenant_id = $1 AND user_id = $2", tenant.tenant_id, user.user_id)
        .run(&mut *change)
        .await?;
    for organization in held.iter().filter(|organization| organization.role == organization.kind.highest()) {
        let (id, highest) = (&organization.organization_id, organization.role);
        let left = of(tenant, id).all::<Row>(&mut *change).await?.into_iter().filter(|row| row.invited_email.is_none());
        match left.min_by_key(|row| (row.role as u8, row.created_at)) {
            None => {
                super::dissolve(change, tenant, id).await?;
                change.audit(tenant, organization.event(["workspace.deleted", "agency.deleted"]));
            }
            Some(heir) if heir.role == highest => {}
            Some(heir) => {
                let promote = sql!(
                    "UPDATE members SET role = $4 WHERE tenant_id = $1 AND organization_id = $2 AND user_id = $3",
                    tenant.tenant_id,
                    id,
                    heir.user_id,
                    highest
                );
                promote.run(&mut *change).await?;
                let event = organization.event(["workspace.member_updated", "agency.member_updated"]);
                change.audit(tenant, event.user(Some(&heir.user_id)).with("role", highest.as_str()));
            }
        }
    }
    Ok(())
}

impl Organization {
    /// Whether the caller may give this role, or touch one who has it.
    fn ensure_may_give(&self, role: MemberRole) -> Result {
        self.ensure_manager()?;
        if !self.kind.roles().contains(&role) {
            let roles: Vec<_> = self.kind.roles().iter().map(|role| role.as_str()).collect();
            return Err(Error::invalid("role", format_args!("must be one of {}", roles.join(", "))));
        }
        match role == MemberRole::Owner && self.role != MemberRole::Owner {
            true => Err(Error::forbidden("only an owner can make, change or remove an owner")),
            false => Ok(()),
        }
    }
}

impl From<Row> for Member {
    fn from(row: Row) -> Self {
        let invited = row.invited_email.is_some();
        Self {
            user_id: row.user_id,
            name: row.profile.name.filter(|_| !invited),
            email: row.invited_email.or(row.email),
            role: row.role,
            status: if invited { MemberStatus::Invited } else { MemberStatus::Active },
            joined_at: row.created_at,
        }
    }
}

impl Listing for Row {
    const ID: &'static str = "user_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.user_id.as_str())
    }
}
