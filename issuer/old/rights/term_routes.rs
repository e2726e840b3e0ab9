//! `/v1/roles`, `/v1/scopes` and `/v1/resources`, which work alike.

use super::terms::{Kind, Term};
use crate::access::Admin;
use crate::audit::Event;
use crate::change::Change;
use crate::db::{Json, On, Searched, Words, sql};
use crate::error::{Error, Result};
use crate::http::{Patch, Routes, list, required, text};
use crate::tenants;

pub(super) fn routes() -> Routes {
    roles::routes().merge(scopes::routes()).merge(resources::routes())
}

macro_rules! term_routes {
    (
        $module:ident: $kind:ident, $view:ident { $id:ident $(, $(#[$doc:meta])* $extra:ident)? }, $all:tt, $one:tt,
        [$create:tt, $list:tt, $show:tt, $update:tt, $delete:tt, $deleting:tt]
    ) => {
        mod $module {
            use axum::Json;
            use axum::http::StatusCode;
            use utoipa_axum::routes;

            use super::{Kind, Term};
            use crate::access::Admin;
            use crate::db::{Page, Paging, Search, Searched};
            use crate::error::Result;
            use crate::http::{Id, Params, Patch, Routes};

            pub(super) fn routes() -> Routes {
                Routes::new().routes(routes!(create, list)).routes(routes!(show, update, delete))
            }

            #[derive(serde::Serialize, utoipa::ToSchema)]
            struct $view {
                #[schema(required = false, read_only)]
                $id: String,
                /// As it stands in tokens. Fixed at creation.
                name: String,
                description: Option<String>,
                $($(#[$doc])* #[schema(required = false)] $extra: Vec<String>,)?
                /// Whether it cannot be removed.
                #[schema(required = false, read_only)]
                built_in: bool,
                #[schema(required = false, read_only)]
                created_at: gatepass_tokens::Timestamp,
            }

            fn view(term: Term) -> $view {
                let built_in = term.is_built_in();
                $view { $id: term.term_id, name: term.name, description: term.description, $($extra: term.$extra,)? built_in, created_at: term.created_at }
            }

            #[utoipa::path(post, path = $all, tag = "Access", summary = $create, request_body = $view, responses((status = 201, description = "Created", body = $view)))]
            async fn create(admin: Admin, fields: Patch) -> Result<(StatusCode, Json<$view>)> {
                Ok((StatusCode::CREATED, Json(view(super::create(&admin, Kind::$kind, fields).await?))))
            }

            #[utoipa::path(get, path = $all, tag = "Access", summary = $list, params(Search, Paging), responses((status = 200, description = "OK", body = Page<$view>)))]
            async fn list(admin: Admin, Params(search): Params<Search>, Params(paging): Params<Paging>) -> Result<Json<Page<$view>>> {
                let query = Searched::Terms.rows(&admin.tenant.tenant_id, &search.wanted()?, &admin.call.app.db).await?;
                Ok(Json(query.filter(" AND kind = ?", Some(Kind::$kind)).page(&paging, &admin.call.app.db).await?.map(view)))
            }

            #[utoipa::path(get, path = $one, tag = "Access", summary = $show, params(("id" = String, Path)), responses((status = 200, description = "OK", body = $view)))]
            async fn show(admin: Admin, Id(id): Id<String>) -> Result<Json<$view>> {
                Ok(Json(view(super::find(&admin, Kind::$kind, &id, &admin.call.app.db).await?)))
            }

            #[utoipa::path(patch, path = $one, tag = "Access", summary = $update, params(("id" = String, Path)), request_body = $view, responses((status = 200, description = "OK", body = $view)))]
            async fn update(admin: Admin, Id(id): Id<String>, patch: Patch) -> Result<Json<$view>> {
                Ok(Json(view(super::update(&admin, Kind::$kind, &id, patch.ignoring(&[stringify!($id), "built_in", "created_at"])).await?)))
            }

            #[utoipa::path(delete, path = $one, tag = "Access", summary = $delete, description = $deleting, params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
            async fn delete(admin: Admin, Id(id): Id<String>) -> Result<StatusCode> {
                super::delete(&admin, Kind::$kind, &id).await.map(|()| StatusCode::NO_CONTENT)
            }
        }
    };
}

term_routes!(
    roles: Role, RoleView { role_id }, "/v1/roles", "/v1/roles/{id}",
    ["Add a role", "List roles", "Read a role", "Change a role", "Remove a role",
     "All who hold it lose it, and their tokens end."]
);
term_routes!(
    scopes: Scope, ScopeView { scope_id }, "/v1/scopes", "/v1/scopes/{id}",
    ["Add a scope", "List scopes", "Read a scope", "Change a scope", "Remove a scope",
     "409 while a client or a resource has it."]
);
term_routes!(
    resources: Resource, ResourceView {
        resource_id,
        /// All that a client with this audience may have, beside the standard ones. Empty means any.
        scopes
    }, "/v1/resources", "/v1/resources/{id}",
    ["Add a resource", "List resources", "Read a resource", "Change a resource", "Remove a resource",
     "409 while it is a client's audience."]
);

async fn create(admin: &Admin, kind: Kind, mut fields: Patch) -> Result<Term> {
    let name = kind.name("name", &required("name", fields.take::<String>("name")?)?)?;
    let mut change = begin(admin).await?;
    let term = kind.insert(&mut change, &admin.tenant.tenant_id, &name).await?;
    let term = term.ok_or_else(|| Error::conflict(format!("name: the tenant has this {} already", kind.as_str())))?;
    save(change, admin, term, fields, ["role.created", "scope.created", "resource.created"]).await
}

async fn update(admin: &Admin, kind: Kind, id: &str, mut patch: Patch) -> Result<Term> {
    let mut change = begin(admin).await?;
    let term = find(admin, kind, id, &mut change).await?;
    if patch.take::<String>("name")?.is_some_and(|name| name != term.name) {
        return Err(Error::invalid("name", "is fixed at creation"));
    }
    save(change, admin, term, patch, ["role.updated", "scope.updated", "resource.updated"]).await
}

async fn delete(admin: &Admin, kind: Kind, id: &str) -> Result {
    let mut change = begin(admin).await?;
    let term = find(admin, kind, id, &mut change).await?;
    term.release(&mut change, &admin.tenant).await?;
    let deletion =
        sql!("DELETE FROM terms WHERE tenant_id = $1 AND term_id = $2", admin.tenant.tenant_id, term.term_id);
    Searched::Terms.delete(deletion, &mut change).await?;
    change.audit(&admin.tenant, event(&term, ["role.deleted", "scope.deleted", "resource.deleted"]));
    change.commit().await
}

async fn save(
    mut change: Change<'_>,
    admin: &Admin,
    mut term: Term,
    mut patch: Patch,
    events: [&'static str; 3],
) -> Result<Term> {
    let tenant_id = &admin.tenant.tenant_id;
    if let Some(typed) = patch.take::<Option<String>>("description")? {
        term.description = text("description", typed, 200)?;
    }
    if term.kind == Kind::Resource
        && let Some(typed) = patch.take::<Vec<String>>("scopes")?
    {
        term.scopes = list("scopes", &typed, "a scope", |scope| Kind::Scope.spells(scope).then(|| scope.to_owned()))?;
        super::register(&mut change, tenant_id, Kind::Scope, &term.scopes).await?;
        term.ensure_takes_its_clients(&mut change, tenant_id).await?;
    }
    patch.ensure_empty()?;
    let query = sql!(
        "UPDATE terms SET description = $3, scopes = $4 WHERE tenant_id = $1 AND term_id = $2",
        tenant_id,
        term.term_id,
        term.description,
        Json(&term.scopes)
    );
    query.run(&mut change).await?;
    let words = Words::of([Some(&*term.name), term.description.as_deref()]);
    Searched::Terms.replace(tenant_id, &term.term_id, &words, &mut change).await?;
    change.audit(&admin.tenant, event(&term, events));
    change.commit().await.map(|()| term)
}

/// By its ID, or by its name where a path can spell that.
async fn find(admin: &Admin, kind: Kind, id: &str, on: impl Into<On<'_>>) -> Result<Term> {
    let query = sql!(
        "SELECT * FROM terms WHERE tenant_id = $1 AND kind = $2 AND (term_id = $3 OR name = $3) ORDER BY created_at",
        admin.tenant.tenant_id,
        kind,
        id
    );
    query.optional(on).await?.ok_or_else(|| Error::not_found(kind.as_str()))
}

/// A change to the tenant's rights, which takes its turn after any other.
pub(super) async fn begin(admin: &Admin) -> Result<Change<'_>> {
    let mut change = admin.call.begin().await?;
    tenants::lock(&mut change, &admin.tenant.tenant_id).await.map(|()| change)
}

fn event(term: &Term, names: [&'static str; 3]) -> Event {
    Event::new(names[term.kind as usize]).with("name", &*term.name)
}
