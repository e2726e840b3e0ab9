//! `/v1/roles`, `/v1/scopes` and `/v1/resources`, which work alike.

use gatepass_flows::rights::definitions::DefinitionError;

use crate::error::Error;
use crate::http::Routes;

pub(super) fn routes() -> Routes {
    roles::routes().merge(scopes::routes()).merge(resources::routes())
}

macro_rules! definition_routes {
    (
        $module:ident: $kind:ident, $view:ident { $id:ident $(, $(#[$doc:meta])* $extra:ident)? }, $all:tt, $one:tt,
        [$create:tt, $list:tt, $show:tt, $update:tt, $delete:tt, $deleting:tt]
    ) => {
        mod $module {
            use axum::Json;
            use axum::http::StatusCode;
            use gatepass_flows::access::Admin;
            use gatepass_flows::rights::definitions;
            use gatepass_platform::input::Patch;
            use gatepass_store::rights::Kind;
            use gatepass_store::rights::definitions::Definition;
            use gatepass_store::{Page, Paging, Search};
            use utoipa_axum::routes;

            use crate::error::Result;
            use crate::http::{Id, Input, PagingParams, Routes, SearchParams};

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

            fn view(definition: Definition) -> $view {
                let built_in = definition.is_built_in();
                let Definition { id, name, description, created_at, .. } = definition;
                $view { $id: id.to_string(), name, description, $($extra: definition.$extra,)? built_in, created_at }
            }

            #[utoipa::path(post, path = $all, tag = "Access", summary = $create, request_body = $view, responses((status = 201, description = "Created", body = $view)))]
            async fn create(admin: Admin, Input(fields): Input<Patch>) -> Result<(StatusCode, Json<$view>)> {
                Ok((StatusCode::CREATED, Json(view(definitions::create(&admin, Kind::$kind, fields).await?))))
            }

            #[utoipa::path(get, path = $all, tag = "Access", summary = $list, params(SearchParams, PagingParams), responses((status = 200, description = "OK", body = Page<$view>)))]
            async fn list(admin: Admin, search: Search, paging: Paging) -> Result<Json<Page<$view>>> {
                Ok(Json(definitions::list(&admin, Kind::$kind, &search, &paging).await?.map(view)))
            }

            #[utoipa::path(get, path = $one, tag = "Access", summary = $show, params(("id" = String, Path)), responses((status = 200, description = "OK", body = $view)))]
            async fn show(admin: Admin, Id(id): Id<String>) -> Result<Json<$view>> {
                Ok(Json(view(definitions::find(&admin, Kind::$kind, &id).await?)))
            }

            #[utoipa::path(patch, path = $one, tag = "Access", summary = $update, params(("id" = String, Path)), request_body = $view, responses((status = 200, description = "OK", body = $view)))]
            async fn update(admin: Admin, Id(id): Id<String>, Input(patch): Input<Patch>) -> Result<Json<$view>> {
                let patch = patch.ignoring(&[stringify!($id), "built_in", "created_at"]);
                Ok(Json(view(definitions::update(&admin, Kind::$kind, &id, patch).await?)))
            }

            #[utoipa::path(delete, path = $one, tag = "Access", summary = $delete, description = $deleting, params(("id" = String, Path)), responses((status = 204, description = "Removed")))]
            async fn delete(admin: Admin, Id(id): Id<String>) -> Result<StatusCode> {
                definitions::delete(&admin, Kind::$kind, &id).await?;
                Ok(StatusCode::NO_CONTENT)
            }
        }
    };
}

definition_routes!(
    roles: Role, RoleView { role_id }, "/v1/roles", "/v1/roles/{id}",
    ["Add a role", "List roles", "Read a role", "Change a role", "Remove a role",
     "All who hold it lose it, and their tokens end."]
);
definition_routes!(
    scopes: Scope, ScopeView { scope_id }, "/v1/scopes", "/v1/scopes/{id}",
    ["Add a scope", "List scopes", "Read a scope", "Change a scope", "Remove a scope",
     "409 while a client or a resource has it."]
);
definition_routes!(
    resources: Resource, ResourceView {
        resource_id,
        /// All that a client with this audience may have, beside the standard ones. Empty means any.
        scopes
    }, "/v1/resources", "/v1/resources/{id}",
    ["Add a resource", "List resources", "Read a resource", "Change a resource", "Remove a resource",
     "409 while it is a client's audience."]
);

impl From<DefinitionError> for Error {
    fn from(error: DefinitionError) -> Self {
        match error {
            DefinitionError::NotFound(_) => Self::not_found(error),
            DefinitionError::Taken(_)
            | DefinitionError::BuiltIn { .. }
            | DefinitionError::UsedByClient(_)
            | DefinitionError::UsedByResource(_)
            | DefinitionError::ScopeInUse { .. } => Self::conflict(error),
            DefinitionError::Invalid(invalid) => invalid.into(),
            DefinitionError::Fault(fault) => fault.into(),
        }
    }
}
