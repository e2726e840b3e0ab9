//! `/v1/workspaces` and `/v1/agencies`, which work alike.

mod grants;

use gatepass_flows::organizations::OrganizationError;
use gatepass_platform::text_enum;
use gatepass_store::organizations::{MemberRole, members};
use gatepass_tokens::{Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::error::Error;
use crate::http::Routes;

pub(crate) fn routes() -> Routes {
    workspaces::routes().merge(agencies::routes()).merge(grants::routes())
}

#[derive(Deserialize, ToSchema)]
struct OrganizationName {
    /// Up to 120 characters.
    name: String,
}

#[derive(Deserialize, ToSchema)]
struct MemberChange {
    role: MemberRole,
}

#[derive(Serialize, ToSchema)]
struct Member {
    user_id: UserId,
    name: Option<String>,
    email: Option<String>,
    role: MemberRole,
    status: MemberStatus,
    joined_at: Timestamp,
}

text_enum!(MemberStatus { Active = "active", Invited = "invited", });

macro_rules! organization_routes {
    (
        $module:ident: $kind:ident, $view:ident, $whole:ident, $id:ident, $tag:tt, [$all:tt, $one:tt, $members:tt, $member:tt],
        [$create:tt, $list:tt, $show:tt, $rename:tt, $delete:tt]
    ) => {
        mod $module {
            use axum::Json;
            use axum::http::StatusCode;
            use gatepass_flows::access::SignedIn;
            use gatepass_flows::organizations::{self, members, members::NewMember};
            use gatepass_store::organizations::{self as stored, Kind, MemberRole, Organization, OrganizationId};
            use gatepass_store::{Page, Paging};
            use gatepass_tokens::UserId;
            use utoipa_axum::routes;

            use super::{Member, MemberChange, OrganizationName};
            use crate::error::Result;
            use crate::http::{Id, Ids, Input, PagingParams, Routes};

            const KIND: Kind = Kind::$kind;

            pub(super) fn routes() -> Routes {
                Routes::new()
                    .routes(routes!(create, list))
                    .routes(routes!(show, rename, delete))
                    .routes(routes!(add_member, list_members))
                    .routes(routes!(change_member, remove_member))
            }

            #[derive(serde::Serialize, utoipa::ToSchema)]
            struct $view {
                $id: String,
                name: String,
                /// The caller's.
                role: MemberRole,
                created_at: gatepass_tokens::Timestamp,
            }

            #[derive(serde::Serialize, utoipa::ToSchema)]
            struct $whole {
                #[serde(flatten)]
                summary: $view,
                members: Vec<Member>,
            }

            fn view(Organization { organization_id, name, role, created_at, .. }: Organization) -> $view {
                $view { $id: organization_id.to_string(), name, role, created_at }
            }

            fn whole((found, members): (Organization, Vec<stored::members::Member>)) -> Json<$whole> {
                Json($whole { summary: view(found), members: members.into_iter().map(Into::into).collect() })
            }

            #[utoipa::path(post, path = $all, tag = $tag, summary = $create, request_body = OrganizationName, responses((status = 201, description = "Created", body = $whole)))]
            async fn create(me: SignedIn, Input(typed): Input<OrganizationName>) -> Result<(StatusCode, Json<$whole>)> {
                Ok((StatusCode::CREATED, whole(organizations::create(&me, KIND, &typed.name).await?)))
            }

            #[utoipa::path(get, path = $all, tag = $tag, summary = $list, params(PagingParams), responses((status = 200, description = "OK", body = Page<$view>)))]
            async fn list(me: SignedIn, paging: Paging) -> Result<Json<Page<$view>>> {
                Ok(Json(organizations::list(&me, KIND, &paging).await?.map(view)))
            }

            #[utoipa::path(get, path = $one, tag = $tag, summary = $show, description = "For its members.", params(("id" = String, Path)), responses((status = 200, description = "OK", body = $whole)))]
            async fn show(me: SignedIn, Id(id): Id<OrganizationId>) -> Result<Json<$whole>> {
                Ok(whole(organizations::find(&me, KIND, &id).await?))
            }

            #[utoipa::path(patch, path = $one, tag = $tag, summary = $rename, params(("id" = String, Path)), request_body = OrganizationName, responses((status = 200, description = "OK", body = $whole)))]
            async fn rename(me: SignedIn, Id(id): Id<OrganizationId>, Input(typed): Input<OrganizationName>) -> Result<Json<$whole>> {
                Ok(whole(organizations::rename(&me, KIND, &id, &typed.name).await?))
            }

            #[utoipa::path(delete, path = $one, tag = $tag, summary = $delete, description = "Needs its highest role and a recent sign-in. Its tokens end.", params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
            async fn delete(me: SignedIn, Id(id): Id<OrganizationId>) -> Result<StatusCode> {
                organizations::delete(&me, KIND, &id).await?;
                Ok(StatusCode::NO_CONTENT)
            }

            /// Add or invite a member
            ///
            /// For an owner or an admin. One who has that role already gives 200, and an open invitation is sent again.
            #[utoipa::path(post, path = $members, tag = $tag, params(("id" = String, Path)), request_body = NewMember, responses((status = 201, description = "Added", body = Member), (status = 200, description = "Was a member", body = Member)))]
            async fn add_member(me: SignedIn, Id(id): Id<OrganizationId>, Input(new): Input<NewMember>) -> Result<(StatusCode, Json<Member>)> {
                let (added, member) = members::add(&me, KIND, &id, new).await?;
                Ok((if added { StatusCode::CREATED } else { StatusCode::OK }, Json(member.into())))
            }

            /// List the members
            #[utoipa::path(get, path = $members, tag = $tag, params(("id" = String, Path), PagingParams), responses((status = 200, description = "OK", body = Page<Member>)))]
            async fn list_members(me: SignedIn, Id(id): Id<OrganizationId>, paging: Paging) -> Result<Json<Page<Member>>> {
                Ok(Json(members::list(&me, KIND, &id, &paging).await?.map(Into::into)))
            }

            /// Change a member's role
            ///
            /// The tokens that carry the old one end.
            #[utoipa::path(patch, path = $member, tag = $tag, params(("id" = String, Path), ("user_id" = String, Path)), request_body = MemberChange, responses((status = 200, description = "OK", body = Member)))]
            async fn change_member(me: SignedIn, Ids(id, user_id): Ids<OrganizationId, UserId>, Input(wanted): Input<MemberChange>) -> Result<Json<Member>> {
                Ok(Json(members::change(&me, KIND, &id, &user_id, Some(wanted.role)).await?.into()))
            }

            /// Remove a member, or leave
            ///
            /// The last member with the highest role cannot go. The tokens that rested on the membership end.
            #[utoipa::path(delete, path = $member, tag = $tag, params(("id" = String, Path), ("user_id" = String, Path)), responses((status = 204, description = "Removed")))]
            async fn remove_member(me: SignedIn, Ids(id, user_id): Ids<OrganizationId, UserId>) -> Result<StatusCode> {
                members::change(&me, KIND, &id, &user_id, None).await?;
                Ok(StatusCode::NO_CONTENT)
            }
        }
    };
}

organization_routes!(
    workspaces: Workspace, Workspace, WorkspaceWithMembers, workspace_id, "Workspaces",
    ["/v1/workspaces", "/v1/workspaces/{id}", "/v1/workspaces/{id}/members", "/v1/workspaces/{id}/members/{user_id}"],
    ["Create a workspace, as its owner", "List my workspaces", "Read a workspace", "Rename a workspace", "Remove a workspace"]
);
organization_routes!(
    agencies: Agency, Agency, AgencyWithMembers, agency_id, "Agencies",
    ["/v1/agencies", "/v1/agencies/{id}", "/v1/agencies/{id}/members", "/v1/agencies/{id}/members/{user_id}"],
    ["Create an agency, as its admin", "List my agencies", "Read an agency", "Rename an agency", "Remove an agency"]
);

impl From<members::Member> for Member {
    fn from(member: members::Member) -> Self {
        let invited = member.is_invited();
        Self {
            user_id: member.user_id,
            name: member.profile.name.filter(|_| !invited),
            email: member.invited_email.or(member.email),
            role: member.role,
            status: if invited { MemberStatus::Invited } else { MemberStatus::Active },
            joined_at: member.created_at,
        }
    }
}

impl From<OrganizationError> for Error {
    fn from(error: OrganizationError) -> Self {
        match error {
            OrganizationError::NotFound(_)
            | OrganizationError::UserNotFound
            | OrganizationError::MemberNotFound
            | OrganizationError::GrantNotFound => Self::not_found(error),
            OrganizationError::NotManager(_)
            | OrganizationError::NotLeader(_)
            | OrganizationError::NotOwner
            | OrganizationError::NoAgencyToken => Self::forbidden(error),
            OrganizationError::TooManyLed(_)
            | OrganizationError::TooManyMembers
            | OrganizationError::TooManyGrants
            | OrganizationError::HasOtherRole
            | OrganizationError::InvitedByEmail
            | OrganizationError::LastLeader(_)
            | OrganizationError::ScopeNotSeen(_) => Self::conflict(error),
            OrganizationError::Access(error) => error.into(),
            OrganizationError::Tenant(error) => error.into(),
            OrganizationError::Link(error) => error.into(),
            OrganizationError::Limit(error) => error.into(),
            OrganizationError::Invalid(invalid) => invalid.into(),
            OrganizationError::Fault(fault) => fault.into(),
        }
    }
}
