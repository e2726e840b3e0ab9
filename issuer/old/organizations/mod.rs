//! Workspaces, and the agencies that work for them. Users make and run both.

mod grants;
mod members;
mod routes;

use gatepass_tokens::feed::Subject;
use gatepass_tokens::{Timestamp, UserId};
pub(crate) use members::{honour_invitations, leave_all};
use serde::Deserialize;

use crate::access::SignedIn;
use crate::audit::Event;
use crate::change::Change;
use crate::db::{Listing, On, Query, sql, text_enum};
use crate::error::{Error, Result};
use crate::feed::Revoke;
use crate::http::Routes;
use crate::tenants::{self, Tenant};
use crate::users::{self, User};

pub(crate) fn routes() -> Routes {
    routes::routes().merge(grants::routes())
}

text_enum!(#[schema(as = OrganizationKind)] Kind { Workspace = "workspace", Agency = "agency", });
text_enum!(
    /// A workspace has owners, admins and members; an agency has admins and accountants.
    MemberRole { Owner = "owner", Admin = "admin", Member = "member", Accountant = "accountant", }
);

/// A workspace or an agency, as one of its members sees it.
#[derive(Deserialize)]
struct Organization {
    organization_id: String,
    kind: Kind,
    name: String,
    role: MemberRole,
    created_at: Timestamp,
}

/// What a token says of the workspace or agency that it is for.
pub(crate) struct Context {
    pub(crate) kind: Kind,
    pub(crate) id: String,
    pub(crate) role: &'static str,
}

impl Kind {
    /// From the highest down. Each has at least one member in the first.
    fn roles(self) -> &'static [MemberRole] {
        match self {
            Self::Workspace => &[MemberRole::Owner, MemberRole::Admin, MemberRole::Member],
            Self::Agency => &[MemberRole::Admin, MemberRole::Accountant],
        }
    }

    fn highest(self) -> MemberRole {
        if self == Self::Workspace { MemberRole::Owner } else { MemberRole::Admin }
    }

    /// `names` are the event's for a workspace and for an agency.
    fn event(self, names: [&'static str; 2], id: &str) -> Event {
        Event::new(names[self as usize]).with(&format!("{}_id", self.as_str()), id)
    }
}

impl Organization {
    /// Those that the user is a member of. An invitation that is still open does not count.
    fn of(user: &User) -> Query {
        sql!(
            "SELECT * FROM (SELECT organizations.*, user_id, role FROM members JOIN organizations USING (tenant_id, organization_id)
             WHERE invited_email IS NULL) AS listed WHERE tenant_id = $1 AND user_id = $2",
            user.tenant_id,
            user.user_id,
        )
    }

    /// One that the caller is no member of is not found.
    async fn find(me: &SignedIn, kind: Kind, id: &str, on: impl Into<On<'_>>) -> Result<Self> {
        let found = Self::of(&me.user).filter(" AND organization_id = ?", Some(id)).optional(on).await?;
        found.filter(|found: &Self| found.kind == kind).ok_or_else(|| Error::not_found(kind.as_str()))
    }

    /// Starts a change, after any other to the tenant's organizations, and reads the caller's role within it.
    async fn lock<'m>(me: &'m SignedIn, kind: Kind, id: &str) -> Result<(Change<'m>, Self)> {
        let mut change = me.call.begin().await?;
        tenants::lock(&mut change, &me.tenant.tenant_id).await?;
        let found = Self::find(me, kind, id, &mut change).await?;
        Ok((change, found))
    }

    fn ensure_manager(&self) -> Result {
        match self.role {
            MemberRole::Owner | MemberRole::Admin => Ok(()),
            _ => Err(Error::forbidden(format!("this needs an owner or an admin of the {}", self.kind.as_str()))),
        }
    }

    fn event(&self, names: [&'static str; 2]) -> Event {
        self.kind.event(names, &self.organization_id)
    }
}

impl Listing for Organization {
    const ID: &'static str = "organization_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, &self.organization_id)
    }
}

/// The user's place in a workspace or an agency: as a member, or else through a grant that the workspace has accepted.
pub(crate) async fn context(
    tenant: &Tenant,
    user: &User,
    id: &str,
    change: &mut Change<'_>,
) -> Result<Option<Context>> {
    // A guest's workspaces are in their own tenant.
    if user.tenant_id != tenant.tenant_id {
        return Ok(None);
    }
    let own = Organization::of(user).filter(" AND organization_id = ?", Some(id));
    if let Some(Organization { kind, role, .. }) = own.optional(&mut *change).await? {
        return Ok(Some(Context { kind, id: id.to_owned(), role: role.as_str() }));
    }
    Ok(grants::best(user, id, change).await?.map(|scope| Context {
        kind: Kind::Workspace,
        id: id.to_owned(),
        role: scope.role(),
    }))
}

/// Ends the user's tokens for these workspaces and agencies. Their others go on, and so do their sessions.
async fn end_tokens(change: &mut Change<'_>, tenant: &Tenant, user_id: &UserId, contexts: &[String]) -> Result {
    if let Some(user) = users::lock(change, tenant, user_id).await? {
        for context in contexts {
            let id = Subject::membership_id(user_id.as_str(), context);
            change.revoke(Revoke::standing(&tenant.tenant_id, Subject::Membership, &id, user.token_clock, false));
        }
    }
    Ok(())
}

/// Removes a workspace or an agency with its members and grants, and ends every token that rested on it.
async fn dissolve(change: &mut Change<'_>, tenant: &Tenant, id: &str) -> Result {
    grants::end_all(change, tenant, id).await?;
    for user_id in members::ids(change, tenant, id).await? {
        end_tokens(change, tenant, &user_id, &[id.to_owned()]).await?;
    }
    sql!("DELETE FROM organizations WHERE tenant_id = $1 AND organization_id = $2", tenant.tenant_id, id)
        .run(change)
        .await
        .map(drop)
}
