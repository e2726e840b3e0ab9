//! `/v1/groups/{id}/members`, and the roles that a user ends up with.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::{Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::group_routes::find;
use super::groups::Group;
use super::term_routes::begin;
use crate::access::{Admin, Staff};
use crate::db::{Listing, Page, Paging, Query, Search, Searched, sql, text_enum};
use crate::error::{Error, Result};
use crate::http::{Id, Ids, Input, Params, Routes};
use crate::users::{self, By, Email, Profile};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(add, list)).routes(routes!(remove)).routes(routes!(roles_of))
}

/// Exactly one of the three.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewGroupMember {
    user_id: Option<UserId>,
    /// A user's. It must be verified, since anyone can register with any address.
    email: Option<String>,
    /// A group whose members all get this group's roles.
    group_id: Option<String>,
}

#[derive(Deserialize)]
struct Row {
    member_id: String,
    nested: bool,
    created_at: Timestamp,
    group_name: Option<String>,
    email: Option<String>,
    profile: Option<Profile>,
}

#[derive(Serialize, ToSchema)]
struct GroupMember {
    /// A user's ID or a group's.
    member_id: String,
    r#type: MemberType,
    name: Option<String>,
    email: Option<String>,
    created_at: Timestamp,
}

text_enum!(MemberType { User = "user", Group = "group", });

#[derive(Serialize, ToSchema)]
struct UserRoles {
    /// Given directly.
    roles: Vec<String>,
    /// With those of the user's groups: what the next token will carry.
    effective_roles: Vec<String>,
    /// The groups that the user is in directly, up to a thousand.
    groups: Vec<GroupName>,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct GroupName {
    group_id: String,
    name: String,
}

/// Add a user or a group to a group
///
/// A cycle, or an eleventh level, is refused. One who is a member already gives 200.
#[utoipa::path(post, path = "/v1/groups/{id}/members", tag = "Access", params(("id" = String, Path)), request_body = NewGroupMember, responses((status = 201, description = "Added", body = GroupMember), (status = 200, description = "Was a member", body = GroupMember)))]
async fn add(
    admin: Admin,
    Id(id): Id<String>,
    Input(new): Input<NewGroupMember>,
) -> Result<(StatusCode, Json<GroupMember>)> {
    let (tenant, mut change) = (&admin.tenant, begin(&admin).await?);
    let (tenant_id, group) = (&tenant.tenant_id, find(&admin, &id, &mut change).await?);
    let conveys = group.conveys(tenant_id, &mut change).await?;
    let (member_id, user_id) = match (new.user_id, new.email, new.group_id) {
        (Some(id), None, None) => {
            users::lock(&mut change, tenant, &id).await?.ok_or_else(|| Error::not_found("user"))?;
            (id.to_string(), Some(id))
        }
        (None, Some(email), None) => {
            let user = By::Email(&Email::field(&email)?)
                .lock(&mut change, tenant)
                .await?
                .ok_or_else(|| Error::not_found("user"))?;
            if !user.email_verified && user.status != users::UserStatus::AwaitingPassword {
                return Err(Error::invalid(
                    "email",
                    "its user has not verified it; if you know who they are, give their user_id",
                ));
            }
            if super::groups::would_promote_a_backend(&user, &conveys) {
                let why = "a backend chose its user's password or mobile; to make them an administrator anyway, give their user_id";
                return Err(Error::invalid("email", why));
            }
            (user.user_id.to_string(), Some(user.user_id))
        }
        (None, None, Some(inner)) => {
            let inner = Group::find(tenant_id, &inner, &mut change).await?.ok_or_else(|| Error::not_found("group"))?;
            group.ensure_can_hold(&inner, tenant_id, &mut change).await?;
            (inner.group_id, None)
        }
        _ => return Err(Error::invalid("user_id", "give exactly one of user_id, email and group_id")),
    };
    let added = group.add(&mut change, tenant_id, &member_id, user_id.is_none()).await?;
    if added {
        let event = group.event("group.member_added", &conveys);
        change.audit(tenant, event.user(user_id.as_ref()).with("member_id", &*member_id));
    }
    let row: Row = members(&admin, &id).filter(" AND member_id = ?", Some(&member_id)).one(&mut change).await?;
    change.commit().await?;
    Ok((if added { StatusCode::CREATED } else { StatusCode::OK }, Json(row.into())))
}

/// List a group's members
#[utoipa::path(get, path = "/v1/groups/{id}/members", tag = "Access", params(("id" = String, Path), Search, Paging), responses((status = 200, description = "OK", body = Page<GroupMember>)))]
async fn list(
    admin: Admin,
    Id(id): Id<String>,
    Params(search): Params<Search>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<GroupMember>>> {
    find(&admin, &id, &admin.call.app.db).await?;
    let lists = [Searched::Users, Searched::Groups].map(|list| (&admin.tenant.tenant_id, list));
    let query = search.wanted()?.among(members(&admin, &id), "member_id", &lists, &admin.call.app.db).await?;
    Ok(Json(query.page::<Row>(&paging, &admin.call.app.db).await?.map(Into::into)))
}

/// Take a user or a group out of a group
///
/// The tokens that carry a role which is lost by it end. The users stay signed in.
#[utoipa::path(delete, path = "/v1/groups/{id}/members/{member_id}", tag = "Access", params(("id" = String, Path), ("member_id" = String, Path)), responses((status = 204, description = "Removed")))]
async fn remove(admin: Admin, Ids(id, member_id): Ids) -> Result<StatusCode> {
    let (tenant, mut change) = (&admin.tenant, begin(&admin).await?);
    let (tenant_id, group) = (&tenant.tenant_id, find(&admin, &id, &mut change).await?);
    let user = match member_id.parse() {
        Ok(id) => users::lock(&mut change, tenant, &id).await?,
        Err(_) => None,
    };
    let delete = sql!(
        "DELETE FROM group_members WHERE tenant_id = $1 AND group_id = $2 AND member_id = $3",
        tenant_id,
        id,
        member_id
    );
    if delete.run(&mut change).await? == 0 {
        return Err(Error::not_found("member"));
    }
    let conveys = group.conveys(tenant_id, &mut change).await?;
    match &user {
        Some(user) => {
            let left = super::inherited_roles(tenant_id, &member_id, (&mut change).into()).await?;
            super::end_tokens_if_reduced(&mut change, user, &conveys, &[left, user.roles.clone()].concat());
        }
        None if conveys.is_empty() => {}
        None => super::end_tokens_below(&mut change, tenant_id, &member_id).await?,
    }
    let event = group.event("group.member_removed", &conveys).user(user.as_ref().map(|user| &user.user_id));
    change.audit(tenant, event.with("member_id", member_id));
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

/// Read a user's roles and groups
#[utoipa::path(get, path = "/v1/users/{id}/roles", tag = "Users", params(("id" = String, Path)), responses((status = 200, description = "OK", body = UserRoles)))]
async fn roles_of(staff: Staff, Id(id): Id<UserId>) -> Result<Json<UserRoles>> {
    let (tenant_id, db) = (&staff.tenant.tenant_id, &staff.call.app.db);
    let user = users::find(tenant_id, &id, db).await?.ok_or_else(|| Error::not_found("user"))?;
    let groups = sql!(
        "SELECT group_id, name FROM group_members JOIN user_groups USING (tenant_id, group_id)
         WHERE tenant_id = $1 AND member_id = $2 ORDER BY name LIMIT 1000",
        tenant_id,
        id,
    );
    Ok(Json(UserRoles { effective_roles: user.effective_roles(), roles: user.roles, groups: groups.all(db).await? }))
}

fn members(admin: &Admin, group_id: &str) -> Query {
    sql!(
        "SELECT * FROM (SELECT m.*, g.name AS group_name, email, profile, COALESCE(users.search, g.search) AS search
         FROM group_members m LEFT JOIN users ON user_id = member_id LEFT JOIN user_groups g ON g.group_id = member_id)
         AS listed WHERE tenant_id = $1 AND group_id = $2",
        admin.tenant.tenant_id,
        group_id,
    )
}

impl From<Row> for GroupMember {
    fn from(row: Row) -> Self {
        Self {
            member_id: row.member_id,
            r#type: if row.nested { MemberType::Group } else { MemberType::User },
            name: row.group_name.or(row.profile.and_then(|profile| profile.name)),
            email: row.email,
            created_at: row.created_at,
        }
    }
}

impl Listing for Row {
    const ID: &'static str = "member_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, &self.member_id)
    }
}
