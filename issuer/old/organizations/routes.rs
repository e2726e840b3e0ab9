//! `/v1/workspaces` and `/v1/agencies`, which work alike.

use serde::Deserialize;
use utoipa::ToSchema;

use super::members::{self, Member};
use super::{Kind, Organization};
use crate::access::SignedIn;
use crate::db::{Paging, sql};
use crate::error::{Error, Result};
use crate::http::{Routes, required, text};
use crate::secrets::new_id;
use crate::{sessions, tenants};

/// That one user leads.
const MAX_LED: i64 = 200;

pub(super) fn routes() -> Routes {
    workspaces::routes().merge(agencies::routes())
}

#[derive(Deserialize, ToSchema)]
struct OrganizationName {
    /// Up to 120 characters.
    name: String,
}

macro_rules! organization_routes {
    (
        $module:ident: $kind:ident, $view:ident, $whole:ident, $id:ident, $tag:tt, [$all:tt, $one:tt, $members:tt, $member:tt],
        [$create:tt, $list:tt, $show:tt, $rename:tt, $delete:tt]
    ) => {
        mod $module {
            use axum::Json;
            use axum::http::StatusCode;
            use utoipa_axum::routes;

            use super::super::members::{self, Member, MemberChange, NewMember, Row};
            use super::super::{Kind, MemberRole, Organization};
            use super::OrganizationName;
            use crate::access::SignedIn;
            use crate::db::{Page, Paging};
            use crate::error::Result;
            use crate::http::{Id, Ids, Input, Params, Routes};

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
                $view { $id: organization_id, name, role, created_at }
            }

            async fn whole(me: &SignedIn, id: &str) -> Result<Json<$whole>> {
                let (found, members) = super::with_members(me, KIND, id).await?;
                Ok(Json($whole { summary: view(found), members }))
            }

            #[utoipa::path(post, path = $all, tag = $tag, summary = $create, request_body = OrganizationName, responses((status = 201, description = "Created", body = $whole)))]
            async fn create(me: SignedIn, Input(typed): Input<OrganizationName>) -> Result<(StatusCode, Json<$whole>)> {
                Ok((StatusCode::CREATED, whole(&me, &super::create(&me, KIND, typed).await?).await?))
            }

            #[utoipa::path(get, path = $all, tag = $tag, summary = $list, params(Paging), responses((status = 200, description = "OK", body = Page<$view>)))]
            async fn list(me: SignedIn, Params(paging): Params<Paging>) -> Result<Json<Page<$view>>> {
                let query = Organization::of(&me.user).filter(" AND kind = ?", Some(KIND));
                Ok(Json(query.page(&paging, &me.call.app.db).await?.map(view)))
            }

            #[utoipa::path(get, path = $one, tag = $tag, summary = $show, description = "For its members.", params(("id" = String, Path)), responses((status = 200, description = "OK", body = $whole)))]
            async fn show(me: SignedIn, Id(id): Id<String>) -> Result<Json<$whole>> {
                whole(&me, &id).await
            }

            #[utoipa::path(patch, path = $one, tag = $tag, summary = $rename, params(("id" = String, Path)), request_body = OrganizationName, responses((status = 200, description = "OK", body = $whole)))]
            async fn rename(me: SignedIn, Id(id): Id<String>, Input(typed): Input<OrganizationName>) -> Result<Json<$whole>> {
                super::rename(&me, KIND, &id, typed).await?;
                whole(&me, &id).await
            }

            #[utoipa::path(delete, path = $one, tag = $tag, summary = $delete, description = "Needs its highest role and a recent sign-in. Its tokens end.", params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
            async fn delete(me: SignedIn, Id(id): Id<String>) -> Result<StatusCode> {
                super::delete(&me, KIND, &id).await.map(|()| StatusCode::NO_CONTENT)
            }

            /// Add or invite a member
            ///
            /// For an owner or an admin. One who has that role already gives 200, and an open invitation is sent again.
            #[utoipa::path(post, path = $members, tag = $tag, params(("id" = String, Path)), request_body = NewMember, responses((status = 201, description = "Added", body = Member), (status = 200, description = "Was a member", body = Member)))]
            async fn add_member(me: SignedIn, Id(id): Id<String>, Input(new): Input<NewMember>) -> Result<(StatusCode, Json<Member>)> {
                let (added, member) = members::add(&me, KIND, &id, new).await?;
                Ok((if added { StatusCode::CREATED } else { StatusCode::OK }, Json(member)))
            }

            /// List the members
            #[utoipa::path(get, path = $members, tag = $tag, params(("id" = String, Path), Paging), responses((status = 200, description = "OK", body = Page<Member>)))]
            async fn list_members(me: SignedIn, Id(id): Id<String>, Params(paging): Params<Paging>) -> Result<Json<Page<Member>>> {
                Organization::find(&me, KIND, &id, &me.call.app.db).await?;
                Ok(Json(members::of(&me.tenant, &id).page::<Row>(&paging, &me.call.app.db).await?.map(Into::into)))
            }

            /// Change a member's role
            ///
            /// The tokens that carry the old one end.
            #[utoipa::path(patch, path = $member, tag = $tag, params(("id" = String, Path), ("user_id" = String, Path)), request_body = MemberChange, responses((status = 200, description = "OK", body = Member)))]
            async fn change_member(me: SignedIn, Ids(id, user_id): Ids, Input(wanted): Input<MemberChange>) -> Result<Json<Member>> {
                members::change(&me, KIND, &id, &user_id, Some(wanted.role)).await.map(Json)
            }

            /// Remove a member, or leave
            ///
            /// The last member with the highest role cannot go. The tokens that rested on the membership end.
            #[utoipa::path(delete, path = $member, tag = $tag, params(("id" = String, Path), ("user_id" = String, Path)), responses((status = 204, description = "Removed")))]
            async fn remove_member(me: SignedIn, Ids(id, user_id): Ids) -> Result<StatusCode> {
                members::change(&me, KIND, &id, &user_id, None).await.map(|_| StatusCode::NO_CONTENT)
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

impl OrganizationName {
    fn checked(self) -> Result<String> {
        required("name", text("name", Some(self.name), 120)?)
    }
}

async fn create(me: &SignedIn, kind: Kind, typed: OrganizationName) -> Result<String> {
    let (name, tenant_id, role) = (typed.checked()?, &me.tenant.tenant_id, kind.highest());
    let (id, mut change) = (new_id(if kind == Kind::Workspace { "ws_" } else { "agc_" }), me.call.begin().await?);
    tenants::lock(&mut change, tenant_id).await?;
    let user = sessions::lock_user(&mut change, me).await?;
    let led = sql!(
        "SELECT COUNT(*) FROM members JOIN organizations USING (tenant_id, organization_id)
         WHERE tenant_id = $1 AND user_id = $2 AND kind = $3 AND role = $4",
        tenant_id,
        user.user_id,
        kind,
        role,
    );
    if led.one::<(i64,)>(&mut change).await?.0 >= MAX_LED {
        return Err(Error::conflict(format!("a user can be {} of {MAX_LED}", role.as_str())));
    }
    sql!("INSERT INTO organizations VALUES ($1, $2, $3, $4, $5)", id, tenant_id, kind, name, change.now())
        .run(&mut change)
        .await?;
    sql!("INSERT INTO members VALUES ($1, $2, $3, $4, NULL, $5)", tenant_id, id, user.user_id, role, change.now())
        .run(&mut change)
        .await?;
    let made = Organization::find(me, kind, &id, &mut change).await?;
    change.audit(&me.tenant, made.event(["workspace.created", "agency.created"]).user(Some(&user.user_id)));
    change.commit().await.map(|()| id)
}

async fn with_members(me: &SignedIn, kind: Kind, id: &str) -> Result<(Organization, Vec<Member>)> {
    let (db, all) = (&me.call.app.db, Paging { limit: Some(members::MAX_MEMBERS), cursor: None });
    let found = Organization::find(me, kind, id, db).await?;
    Ok((found, members::of(&me.tenant, id).page::<members::Row>(&all, db).await?.map(Into::into).items))
}

async fn rename(me: &SignedIn, kind: Kind, id: &str, typed: OrganizationName) -> Result {
    let (mut change, organization) = Organization::lock(me, kind, id).await?;
    organization.ensure_manager()?;
    sql!(
        "UPDATE organizations SET name = $3 WHERE tenant_id = $1 AND organization_id = $2",
        me.tenant.tenant_id,
        id,
        typed.checked()?
    )
    .run(&mut change)
    .await?;
    change.audit(&me.tenant, organization.event(["workspace.updated", "agency.updated"]));
    change.commit().await
}

async fn delete(me: &SignedIn, kind: Kind, id: &str) -> Result {
    let recent = sessions::ensure_recent(me).await;
    let (mut change, organization) = Organization::lock(me, kind, id).await?;
    if organization.role != kind.highest() {
        return Err(Error::forbidden(format!("this needs an {} of the {}", kind.highest().as_str(), kind.as_str())));
    }
    recent?;
    super::dissolve(&mut change, &me.tenant, id).await?;
    change.audit(&me.tenant, organization.event(["workspace.deleted", "agency.deleted"]));
    change.commit().await
}
