//! `/v1/users`, for a tenant's backends and administrators.

mod import;
mod me;

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::Staff;
use gatepass_flows::users::{self, Account, Assertion, UserError, UserFilter};
use gatepass_platform::contact::{Email, Mobile, Username};
use gatepass_platform::input::Patch;
use gatepass_store::sessions::SessionView;
use gatepass_store::users::{Profile, UserStatus};
use gatepass_store::{Page, Paging, Search};
use gatepass_tokens::{TenantId, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Id, Input, Options, PagingParams, Routes, SearchParams};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create, list))
        .routes(routes!(show, update, delete))
        .routes(routes!(log_out))
        .routes(routes!(list_sessions))
        .merge(me::routes())
        .routes(routes!(assert))
        .merge(import::routes())
}

#[derive(Serialize, ToSchema)]
struct UserView {
    user_id: UserId,
    tenant_id: TenantId,
    status: UserStatus,
    email: Option<Email>,
    email_verified: bool,
    mobile: Option<Mobile>,
    username: Option<Username>,
    #[serde(flatten)]
    profile: Profile,
    /// What the tenant's backends and administrators have noted.
    #[schema(value_type = Object)]
    attributes: Map<String, Value>,
    roles: Vec<String>,
    has_password: bool,
    second_factor: bool,
    /// The providers that are linked: `google`, `apple`, the issuer of one of the tenant's own, or an upstream's ID.
    identities: Vec<String>,
    created_at: Timestamp,
    updated_at: Timestamp,
}

/// Documents the body, which is read as a patch.
#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct UserCreation {
    email: Option<String>,
    email_verified: Option<bool>,
    /// Counts as verified: whoever holds the number can sign in.
    mobile: Option<String>,
    username: Option<String>,
    password: Option<String>,
    /// In place of a password: mails a link that sets one. Until then the status is `awaiting_password`.
    invite: Option<bool>,
    /// Any JSON object of up to 2048 bytes and 4 levels. Its names keep their letter case.
    #[schema(value_type = Option<Object>)]
    attributes: Option<Value>,
    /// Only an administrator sets these.
    roles: Option<Vec<String>>,
    #[schema(inline)]
    #[serde(flatten)]
    profile: Profile,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct UserChange {
    /// `active` or `suspended`.
    status: Option<UserStatus>,
    /// Merged into the user's (RFC 7396), so `null` removes one, or all. They hold up to 2048 bytes and 4 levels.
    #[schema(value_type = Option<Object>)]
    attributes: Option<Value>,
    username: Option<String>,
    /// Only an administrator sets these.
    roles: Option<Vec<String>>,
    #[schema(inline)]
    #[serde(flatten)]
    profile: Profile,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct AssertionRequest {
    /// One of the tenant's `assertion_audiences`.
    audience: String,
}

/// Create a user
///
/// It needs an email, a mobile or a username.
#[utoipa::path(post, path = "/v1/users", tag = "Users", request_body = UserCreation, responses((status = 201, description = "Created", body = UserView)))]
async fn create(staff: Staff, Input(fields): Input<Patch>) -> Result<(StatusCode, Json<UserView>)> {
    Ok((StatusCode::CREATED, Json(users::create(&staff, fields).await?.into())))
}

/// List and search users
#[utoipa::path(get, path = "/v1/users", tag = "Users", params(UserFilter, PagingParams), responses((status = 200, description = "OK", body = Page<UserView>)))]
async fn list(staff: Staff, Options(filter): Options<UserFilter>, paging: Paging) -> Result<Json<Page<UserView>>> {
    Ok(Json(users::list(&staff, filter, &paging).await?.map(Into::into)))
}

/// Read a user
#[utoipa::path(get, path = "/v1/users/{id}", tag = "Users", params(("id" = String, Path)), responses((status = 200, description = "OK", body = UserView)))]
async fn show(staff: Staff, Id(id): Id<UserId>) -> Result<Json<UserView>> {
    Ok(Json(users::show(&staff, &id).await?.into()))
}

/// Change a user
///
/// Suspending ends the user's sessions and stops their scanners at once. A backend cannot change an administrator.
/// Changing a field that is among the tenant's `token_claims` ends the user's access tokens, and not their sessions.
#[utoipa::path(patch, path = "/v1/users/{id}", tag = "Users", params(("id" = String, Path)), request_body = UserChange, responses((status = 200, description = "OK", body = UserView)))]
async fn update(staff: Staff, Id(id): Id<UserId>, Input(patch): Input<Patch>) -> Result<Json<UserView>> {
    Ok(Json(users::update(&staff, &id, patch).await?.into()))
}

/// Delete a user
///
/// Erases their personal data, ends their sessions and revokes their scanners.
#[utoipa::path(delete, path = "/v1/users/{id}", tag = "Users", params(("id" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete(staff: Staff, Id(id): Id<UserId>) -> Result<StatusCode> {
    users::delete(&staff, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Log a user out everywhere
#[utoipa::path(post, path = "/v1/users/{id}/logout", tag = "Users", params(("id" = String, Path)), responses((status = 204, description = "Logged out")))]
async fn log_out(staff: Staff, Id(id): Id<UserId>) -> Result<StatusCode> {
    users::log_out(&staff, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List a user's live sessions
#[utoipa::path(get, path = "/v1/users/{id}/sessions", tag = "Users", params(("id" = String, Path), SearchParams, PagingParams), responses((status = 200, description = "OK", body = Page<SessionView>)))]
async fn list_sessions(
    staff: Staff,
    Id(id): Id<UserId>,
    search: Search,
    paging: Paging,
) -> Result<Json<Page<SessionView>>> {
    Ok(Json(users::list_sessions(&staff, &id, &search, &paging).await?))
}

/// Get an identity assertion
///
/// A JWT about the user, for one audience. It opens no gateway route.
#[utoipa::path(post, path = "/v1/users/{id}/assertions", tag = "Users", params(("id" = String, Path)), request_body = AssertionRequest, responses((status = 200, description = "OK", body = Assertion)))]
async fn assert(staff: Staff, Id(id): Id<UserId>, Input(request): Input<AssertionRequest>) -> Result<Json<Assertion>> {
    Ok(Json(users::assertion(&staff, &id, &request.audience).await?))
}

impl From<Account> for UserView {
    fn from(Account { user, attributes, identities }: Account) -> Self {
        Self {
            user_id: user.user_id,
            tenant_id: user.tenant_id,
            status: user.status,
            email: user.email,
            email_verified: user.email_verified,
            mobile: user.mobile,
            username: user.username,
            profile: user.profile,
            attributes,
            roles: user.roles,
            has_password: user.password_hash.is_some(),
            second_factor: user.second_factor,
            created_at: user.created_at,
            updated_at: user.updated_at,
            identities,
        }
    }
}

impl From<UserError> for Error {
    fn from(error: UserError) -> Self {
        match error {
            UserError::NotFound | UserError::SessionNotFound => Self::not_found(error),
            UserError::Taken(_) | UserError::NotActive => Self::conflict(error),
            UserError::RolesNeedAdministrator | UserError::BeyondBackend | UserError::StaffOnly(_) => {
                Self::forbidden(error)
            }
            // Not 401, which an app would take for the end of the session.
            UserError::WrongCode | UserError::WrongPassword => Self::bad_request("invalid_grant", error),
            UserError::Invitation(error) => error.into(),
            UserError::Access(error) => error.into(),
            UserError::Tenant(error) => error.into(),
            UserError::Limit(error) => error.into(),
            UserError::Invalid(error) => error.into(),
            UserError::Fault(error) => error.into(),
        }
    }
}
