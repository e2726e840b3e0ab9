//! Workspaces, and the agencies that work for them. The tenant's lock stands for all of them.

pub mod grants;
pub mod members;

use gatepass_platform::Result;
use gatepass_platform::secrets::new_id;
use gatepass_tokens::{Timestamp, UserId};
use serde::Deserialize;

use crate::db::{Listing, Locked, Page, Paging, Query, Scope, ScopedTx, id, sql, text_enum};
use crate::tenants::Tenant;
use crate::users::User;

id!(OrganizationId);
text_enum!(#[schema(as = OrganizationKind)] Kind { Workspace = "workspace", Agency = "agency", });
text_enum!(
    /// A workspace has owners, admins and members; an agency has admins and accountants.
    MemberRole { Owner = "owner", Admin = "admin", Member = "member", Accountant = "accountant", }
);

/// A workspace or an agency, as one of its members sees it.
#[derive(Deserialize)]
pub struct Organization {
    pub organization_id: OrganizationId,
    pub kind: Kind,
    pub name: String,
    pub role: MemberRole,
    pub created_at: Timestamp,
}

/// What a token says of the workspace or agency that it is for.
pub struct Context {
    pub kind: Kind,
    pub id: OrganizationId,
    pub role: &'static str,
}

impl Kind {
    /// From the highest down. Each has at least one member in the first.
    pub fn roles(self) -> &'static [MemberRole] {
        match self {
            Self::Workspace => &[MemberRole::Owner, MemberRole::Admin, MemberRole::Member],
            Self::Agency => &[MemberRole::Admin, MemberRole::Accountant],
        }
    }

    pub fn highest(self) -> MemberRole {
        if self == Self::Workspace { MemberRole::Owner } else { MemberRole::Admin }
    }

    pub fn lowest(self) -> MemberRole {
        if self == Self::Workspace { MemberRole::Member } else { MemberRole::Accountant }
    }
}

impl Listing for Organization {
    const ID: &'static str = "organization_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.organization_id.as_str())
    }
}

/// One that the user is no member of is not found.
pub async fn find(scope: impl Scope, user_id: &UserId, id: &OrganizationId) -> Result<Option<Organization>> {
    joined_by(user_id).filter(" AND organization_id = ?", Some(id)).optional(scope).await
}

pub async fn list(scope: impl Scope, user_id: &UserId, kind: Kind, paging: &Paging) -> Result<Page<Organization>> {
    joined_by(user_id).filter(" AND kind = ?", Some(kind)).page(paging, scope).await
}

pub async fn of_user(scope: impl Scope, user_id: &UserId) -> Result<Vec<Organization>> {
    joined_by(user_id).all(scope).await
}

pub async fn is_workspace(scope: impl Scope, id: &OrganizationId) -> Result<bool> {
    let query =
        sql!("SELECT name FROM organizations WHERE tenant_id = $1 AND organization_id = $2 AND kind = 'workspace'", id);
    query.exists(scope).await
}

/// In how many of this kind the user has the highest role.
pub async fn count_led(scope: impl Scope, user_id: &UserId, kind: Kind) -> Result<usize> {
    let query = sql!(
        "SELECT COUNT(*) FROM members JOIN organizations USING (tenant_id, organization_id)
         WHERE tenant_id = $1 AND user_id = $2 AND kind = $3 AND role = $4",
        user_id,
        kind,
        kind.highest(),
    );
    query.value(scope).await
}

/// The user's place in a workspace or an agency: as a member, or else through a grant that the workspace has accepted.
pub async fn context(mut scope: impl Scope, user: &User, id: &OrganizationId) -> Result<Option<Context>> {
    // A guest's workspaces are in their own tenant.
    if user.tenant_id != *scope.tenant_id() {
        return Ok(None);
    }
    if let Some(Organization { kind, role, .. }) = find(&mut scope, &user.user_id, id).await? {
        return Ok(Some(Context { kind, id: id.clone(), role: role.as_str() }));
    }
    let granted = grants::best(scope, &user.user_id, id).await?;
    Ok(granted.map(|granted| Context { kind: Kind::Workspace, id: id.clone(), role: granted.role() }))
}

/// Its founder gets the highest role.
pub async fn insert(
    mut scope: ScopedTx<'_>,
    _: &Locked<Tenant>,
    kind: Kind,
    name: &str,
    founder: &Locked<User>,
    now: Timestamp,
) -> Result<OrganizationId> {
    let id = OrganizationId(new_id(if kind == Kind::Workspace { "ws_" } else { "agc_" }));
    let query = sql!(
        "INSERT INTO organizations (tenant_id, organization_id, kind, name, created_at) VALUES ($1, $2, $3, $4, $5)",
        id,
        kind,
        name,
        now,
    );
    query.run(&mut scope).await?;
    members::insert(scope, &id, founder, kind.highest(), None, now).await?;
    Ok(id)
}

pub async fn rename(scope: ScopedTx<'_>, id: &OrganizationId, name: &str) -> Result {
    let query = sql!("UPDATE organizations SET name = $3 WHERE tenant_id = $1 AND organization_id = $2", id, name);
    query.execute(scope).await
}

/// Its members and its grants go with it.
pub async fn delete(scope: ScopedTx<'_>, _: &Locked<Tenant>, id: &OrganizationId) -> Result {
    sql!("DELETE FROM organizations WHERE tenant_id = $1 AND organization_id = $2", id).execute(scope).await
}

/// An invitation that is still open does not count.
fn joined_by(user_id: &UserId) -> Query {
    sql!(
        "SELECT organization_id, kind, name, role, created_at FROM
         (SELECT tenant_id, organization_id, kind, name, organizations.created_at, user_id, role
          FROM members JOIN organizations USING (tenant_id, organization_id) WHERE invited_email IS NULL)
         AS listed WHERE tenant_id = $1 AND user_id = $2",
        user_id,
    )
}
