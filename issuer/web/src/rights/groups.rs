//! `/v1/groups`, their members, and the roles that a user ends up with.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::{Admin, Staff};
use gatepass_flows::rights::group_members::{self, NewGroupMember, UserRoles};
use gatepass_flows::rights::groups::{self, GroupError, GroupSettings};
use gatepass_platform::input::Patch;
use gatepass_platform::text_enum;
use gatepass_store::groups::members::Member;
use gatepass_store::groups::{Group, GroupId};
use gatepass_store::{Page, Paging, Search};
use gatepass_tokens::{Timestamp, UserId};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Id, Ids, Input, PagingParams, Routes, SearchParams};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create, list))
        .routes(routes!(show, update, delete))
        .routes(routes!(add_member, list_members))
        .routes(routes!(remove_member))
        .routes(routes!(roles_of))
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

/// Add a group
#[utoipa::path(post, path = "/v1/groups", tag = "Access", request_body = GroupSettings, responses((status = 201, description = "Created", body = Group)))]
async fn create(admin: Admin, Input(fields): Input<Patch>) -> Result<(StatusCode, Json<Group>)> {
    Ok((StatusCode::CREATED, Json(groups::create(&admin, fields).await?)))
}

/// List groups
#[utoipa::path(get, path = "/v1/groups", tag = "Access", params(SearchParams, PagingParams), responses((status = 200, description = "OK", body = Page<Group>)))]
async fn list(admin: Admin, search: Search, paging: Paging) -> Result<Json<Page<Group>>> {
    Ok(Json(groups::list(&admin, &search, &paging).await?))
}

/// Read a group
#[utoipa::path(get, path = "/v1/groups/{id}", tag = "Access", params(("id" = String, Path)), responses((status = 200, description = "OK", body = Group)))]
async fn show(admin: Admin, Id(id): Id<GroupId>) -> Result<Json<Group>> {
    Ok(Json(groups::find(&admin, &id).await?))
}

/// Change a group
///
/// If it loses a role, its members' tokens end.
#[utoipa::path(patch, path = "/v1/groups/{id}", tag = "Access", params(("id" = String, Path)), request_body = GroupSettings, responses((status = 200, description = "OK", body = Group)))]
async fn update(admin: Admin, Id(id): Id<GroupId>, Input(patch): Input<Patch>) -> Result<Json<Group>> {
    Ok(Json(groups::update(&admin, &id, patch).await?))
}

/// Remove a group
///
/// Its members lose its roles, and their tokens end. 409 while it is a provider's default group.
#[utoipa::path(delete, path = "/v1/groups/{id}", tag = "Access", params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
async fn delete(admin: Admin, Id(id): Id<GroupId>) -> Result<StatusCode> {
    groups::delete(&admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Add a user or a group to a group
///
/// A cycle, or an eleventh level, is refused. One who is a member already gives 200.
#[utoipa::path(post, path = "/v1/groups/{id}/members", tag = "Access", params(("id" = String, Path)), request_body = NewGroupMember, responses((status = 201, description = "Added", body = GroupMember), (status = 200, description = "Was a member", body = GroupMember)))]
async fn add_member(
    admin: Admin,
    Id(id): Id<GroupId>,
    Input(new): Input<NewGroupMember>,
) -> Result<(StatusCode, Json<GroupMember>)> {
    let (added, member) = group_members::add(&admin, &id, new).await?;
    Ok((if added { StatusCode::CREATED } else { StatusCode::OK }, Json(member.into())))
}

/// List a group's members
#[utoipa::path(get, path = "/v1/groups/{id}/members", tag = "Access", params(("id" = String, Path), SearchParams, PagingParams), responses((status = 200, description = "OK", body = Page<GroupMember>)))]
async fn list_members(
    admin: Admin,
    Id(id): Id<GroupId>,
    search: Search,
    paging: Paging,
) -> Result<Json<Page<GroupMember>>> {
    Ok(Json(group_members::list(&admin, &id, &search, &paging).await?.map(Into::into)))
}

/// Take a user or a group out of a group
///
/// The tokens that carry a role which is lost by it end. The users stay signed in.
#[utoipa::path(delete, path = "/v1/groups/{id}/members/{member_id}", tag = "Access", params(("id" = String, Path), ("member_id" = String, Path)), responses((status = 204, description = "Removed")))]
async fn remove_member(admin: Admin, Ids(id, member_id): Ids<GroupId, String>) -> Result<StatusCode> {
    group_members::remove(&admin, &id, &member_id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Read a user's roles and groups
#[utoipa::path(get, path = "/v1/users/{id}/roles", tag = "Users", params(("id" = String, Path)), responses((status = 200, description = "OK", body = UserRoles)))]
async fn roles_of(staff: Staff, Id(id): Id<UserId>) -> Result<Json<UserRoles>> {
    Ok(Json(group_members::roles_of(&staff, &id).await?))
}

impl From<Member> for GroupMember {
    fn from(member: Member) -> Self {
        Self {
            name: member.name().map(str::to_owned),
            member_id: member.member_id,
            r#type: if member.nested { MemberType::Group } else { MemberType::User },
            email: member.email,
            created_at: member.created_at,
        }
    }
}

impl From<GroupError> for Error {
    fn from(error: GroupError) -> Self {
        match error {
            GroupError::NotFound | GroupError::UserNotFound | GroupError::MemberNotFound => Self::not_found(error),
            GroupError::NameTaken | GroupError::DefaultOf(_) => Self::conflict(error),
            GroupError::Invalid(invalid) => invalid.into(),
            GroupError::Fault(fault) => fault.into(),
        }
    }
}
