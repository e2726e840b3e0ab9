//! The members of a workspace or an agency, and invitations to become one.

use gatepass_platform::Result;
use gatepass_platform::contact::Email;
use gatepass_tokens::{Timestamp, UserId};
use serde::Deserialize;

use super::{Kind, MemberRole, OrganizationId};
use crate::db::{Listing, Locked, Page, Paging, Query, Scope, ScopedTx, sql};
use crate::tenants::Tenant;
use crate::users::{Profile, User};

#[derive(Deserialize)]
pub struct Member {
    pub user_id: UserId,
    pub role: MemberRole,
    /// An invitation counts for nothing until the user has proven this address.
    pub invited_email: Option<String>,
    pub email: Option<String>,
    pub profile: Profile,
    pub created_at: Timestamp,
}

impl Member {
    pub fn is_invited(&self) -> bool {
        self.invited_email.is_some()
    }
}

impl Listing for Member {
    const ID: &'static str = "user_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.user_id.as_str())
    }
}

pub async fn find(scope: impl Scope, id: &OrganizationId, user_id: &UserId) -> Result<Option<Member>> {
    of(id).filter(" AND user_id = ?", Some(user_id)).optional(scope).await
}

pub async fn all(scope: impl Scope, id: &OrganizationId) -> Result<Vec<Member>> {
    of(id).all(scope).await
}

pub async fn list(scope: impl Scope, id: &OrganizationId, paging: &Paging) -> Result<Page<Member>> {
    of(id).page(paging, scope).await
}

pub async fn ids(scope: impl Scope, id: &OrganizationId) -> Result<Vec<UserId>> {
    sql!("SELECT user_id FROM members WHERE tenant_id = $1 AND organization_id = $2", id).column(scope).await
}

pub async fn insert(
    scope: ScopedTx<'_>,
    id: &OrganizationId,
    user: &Locked<User>,
    role: MemberRole,
    invited_email: Option<&Email>,
    now: Timestamp,
) -> Result {
    let query = sql!(
        "INSERT INTO members (tenant_id, organization_id, user_id, role, invited_email, created_at)
         VALUES ($1, $2, $3, $4, $5, $6)",
        id,
        user.user_id,
        role,
        invited_email,
        now,
    );
    query.execute(scope).await
}

pub async fn set_role(
    scope: ScopedTx<'_>,
    _: &Locked<Tenant>,
    id: &OrganizationId,
    user_id: &UserId,
    role: MemberRole,
) -> Result {
    let query = sql!(
        "UPDATE members SET role = $4 WHERE tenant_id = $1 AND organization_id = $2 AND user_id = $3",
        id,
        user_id,
        role
    );
    query.execute(scope).await
}

pub async fn remove(scope: ScopedTx<'_>, _: &Locked<Tenant>, id: &OrganizationId, user_id: &UserId) -> Result {
    let query = sql!("DELETE FROM members WHERE tenant_id = $1 AND organization_id = $2 AND user_id = $3", id, user_id);
    query.execute(scope).await
}

pub async fn remove_everywhere(scope: ScopedTx<'_>, _: &Locked<Tenant>, user_id: &UserId) -> Result {
    sql!("DELETE FROM members WHERE tenant_id = $1 AND user_id = $2", user_id).execute(scope).await
}

/// Gives the user the invitations to their email, whichever account had it then. Returns what they have joined.
pub async fn accept_invitations(
    mut scope: ScopedTx<'_>,
    user: &Locked<User>,
    now: Timestamp,
) -> Result<Vec<(Kind, OrganizationId)>> {
    let open = sql!(
        "SELECT organization_id, kind, user_id FROM members JOIN organizations USING (tenant_id, organization_id)
         WHERE tenant_id = $1 AND invited_email = $2 ORDER BY members.created_at DESC",
        user.email,
    );
    let mut joined = Vec::new();
    for (id, kind, holder) in open.all::<(OrganizationId, Kind, UserId)>(&mut scope).await? {
        let join = sql!(
            "UPDATE members SET user_id = $4, invited_email = NULL, created_at = $5
             WHERE tenant_id = $1 AND organization_id = $2 AND user_id = $3
             AND NOT EXISTS (SELECT 1 FROM members WHERE organization_id = $2 AND user_id = $4 AND user_id <> $3)",
            id,
            holder,
            user.user_id,
            now,
        );
        if join.run(&mut scope).await? == 1 {
            joined.push((kind, id));
        }
    }
    // What is left was for one who is a member already.
    sql!("DELETE FROM members WHERE tenant_id = $1 AND invited_email = $2", user.email).run(scope).await?;
    Ok(joined)
}

fn of(id: &OrganizationId) -> Query {
    sql!(
        "SELECT user_id, role, invited_email, email, profile, created_at FROM
         (SELECT tenant_id, organization_id, user_id, role, invited_email, members.created_at, email, profile
          FROM members JOIN users USING (tenant_id, user_id)) AS listed WHERE tenant_id = $1 AND organization_id = $2",
        id,
    )
}
