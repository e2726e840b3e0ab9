//! `/v1/users`, for a tenant's backends and administrators.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::{TenantId, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{By, Email, Entered, Mobile, NewUser, Profile, User, UserStatus, Username, lifecycle, taken};
use crate::access::Staff;
use crate::change::Change;
use crate::db::{Bind, Db, On, Page, Paging, Search, Searched, Wanted, sql};
use crate::error::{Error, Result};
use crate::http::{Id, Options, Params, Patch, Routes, text};
use crate::sessions::{self, SessionView};
use crate::{rights, sign_in, tenants};

pub(super) const READ_ONLY: [&str; 7] =
    ["user_id", "tenant_id", "has_password", "second_factor", "identities", "created_at", "updated_at"];

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create, list))
        .routes(routes!(show, update, delete))
        .routes(routes!(log_out))
        .routes(routes!(list_sessions))
}

#[derive(Serialize, ToSchema)]
pub(super) struct UserView {
    user_id: UserId,
    tenant_id: TenantId,
    status: UserStatus,
    email: Option<Email>,
    email_verified: bool,
    mobile: Option<Mobile>,
    username: Option<Username>,
    #[serde(flatten)]
    profile: Profile,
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
    username: Option<String>,
    /// Only an administrator sets these.
    roles: Option<Vec<String>>,
    #[schema(inline)]
    #[serde(flatten)]
    profile: Profile,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct Filter {
    /// Part of a mobile, or of a name, email or username from the start of a word. Case and accents play no part.
    #[serde(alias = "q")]
    search: Option<String>,
    email: Option<String>,
    mobile: Option<String>,
    #[param(inline)]
    status: Option<UserStatus>,
}

impl UserView {
    pub(super) async fn of(user: User, db: &Db) -> Result<Json<Self>> {
        let mut page = Self::all(Page { items: vec![user], next_cursor: None }, db).await?;
        page.items.pop().map(Json).ok_or_else(|| Error::not_found("user"))
    }

    async fn all(users: Page<User>, db: &Db) -> Result<Page<Self>> {
        let tenant_id = users.items.first().map(|user| &user.tenant_id);
        let mut query = sql!(
            "SELECT DISTINCT user_id, provider FROM identities WHERE tenant_id = $1 AND user_id IN (''",
            tenant_id
        );
        users.items.iter().for_each(|user| query.push(", ?", [user.user_id.value()]));
        query.push(") ORDER BY provider", []);
        let linked: Vec<(UserId, String)> = query.all(db).await?;
        Ok(users.map(|user| Self {
            identities: linked
                .iter()
                .filter(|(id, _)| *id == user.user_id)
                .map(|(_, provider)| provider.clone())
                .collect(),
            user_id: user.user_id,
            tenant_id: user.tenant_id,
            status: user.status,
            email: user.email,
            email_verified: user.email_verified,
            mobile: user.mobile,
            username: user.username,
            profile: user.profile,
            roles: user.roles,
            has_password: user.password_hash.is_some(),
            second_factor: user.second_factor,
            created_at: user.created_at,
            updated_at: user.updated_at,
        }))
    }
}

/// Create a user
///
/// It needs an email, a mobile or a username.
#[utoipa::path(post, path = "/v1/users", tag = "Users", request_body = UserCreation, responses((status = 201, description = "Created", body = UserView)))]
async fn create(staff: Staff, mut fields: Patch) -> Result<(StatusCode, Json<UserView>)> {
    let Staff { call, tenant, .. } = &staff;
    let mut take = |field| fields.take::<Option<String>>(field).map(Option::flatten);
    let (email, mobile, username, password) = (take("email")?, take("mobile")?, take("username")?, take("password")?);
    let invite = fields.take("invite")?.unwrap_or(false);
    let mut new = NewUser {
        email: email.as_deref().map(Email::field).transpose()?,
        email_verified: fields.take("email_verified")?.unwrap_or(false) && email.is_some(),
        mobile: mobile.map(|mobile| Mobile::field(&mobile, tenant)).transpose()?,
        username: username.as_deref().map(Username::field).transpose()?,
        roles: roles(&staff, &mut fields, &[])?.unwrap_or_default(),
        profile: fields.apply(&Profile::default())?.checked()?,
        by_backend: !staff.admin,
        ..NewUser::default()
    };
    if new.identifiers().next().is_none() {
        return Err(Error::invalid("email", "an email, a mobile or a username is required"));
    }
    if invite {
        if new.email.is_none() || new.email_verified || password.is_some() {
            return Err(Error::invalid("invite", "needs an email that is not verified yet, and no password"));
        }
        new.status = UserStatus::AwaitingPassword;
    }
    if let Some(password) = password {
        new.password_hash = Some(sign_in::hash_new_password(call, tenant, "password", &password).await?);
    }
    let mut change = call.begin().await?;
    for (field, by) in new.identifiers().collect::<Vec<_>>() {
        if by.find(&tenant.tenant_id, &mut change).await?.is_some() {
            return Err(taken(field));
        }
    }
    let user = super::insert(&mut change, tenant, new, "api").await?;
    if staff.admin {
        Entered::all(&user).store(&mut change, &user).await?;
    }
    match invite {
        true => sign_in::invite(change, tenant, &user).await?,
        false => change.commit().await?,
    }
    Ok((StatusCode::CREATED, UserView::of(user, &call.app.db).await?))
}

/// List and search users
#[utoipa::path(get, path = "/v1/users", tag = "Users", params(Filter, Paging), responses((status = 200, description = "OK", body = Page<UserView>)))]
async fn list(
    staff: Staff,
    Options(filter): Options<Filter>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<UserView>>> {
    let (tenant_id, db) = (&staff.tenant.tenant_id, &staff.call.app.db);
    let typed = text("search", filter.search, 200)?;
    // A number is stored without spaces, and without the zeros that are dialled before it.
    let number = typed.as_deref().map(|typed| super::digits(typed).trim_start_matches(['+', '0']).to_owned());
    let number = number.filter(|number| number.len() > 3 && number.bytes().all(|byte| byte.is_ascii_digit()));
    // An ID, as copied from a header or a log, is no part of a user's words.
    let is_random = |rest: &str| rest.len() == 32 && rest.bytes().all(|byte| byte.is_ascii_hexdigit());
    let id = typed.clone().filter(|typed| typed.strip_prefix("user_").is_some_and(is_random));
    let wanted = Wanted::any_of(typed.into_iter().chain(number).filter(|_| id.is_none()));
    let mut query = Searched::Users.rows(tenant_id, &wanted, db).await?.filter(" AND user_id = ?", id);
    query.push(" AND status <> 'deleted'", []);
    // A `+` that is not escaped in a query arrives as a space.
    let mobile = filter.mobile.map(|typed| typed.strip_prefix(' ').map_or(typed.clone(), |rest| format!("+{rest}")));
    let query = query
        .filter(" AND email = ?", filter.email.map(|typed| Email::field(&typed.trim().replace(' ', "+"))).transpose()?)
        .filter(" AND mobile = ?", mobile.map(|typed| Mobile::field(&typed, &staff.tenant)).transpose()?)
        .filter(" AND status = ?", filter.status);
    Ok(Json(UserView::all(query.page(&paging, db).await?, db).await?))
}

/// Read a user
#[utoipa::path(get, path = "/v1/users/{id}", tag = "Users", params(("id" = String, Path)), responses((status = 200, description = "OK", body = UserView)))]
async fn show(staff: Staff, Id(id): Id<UserId>) -> Result<Json<UserView>> {
    UserView::of(find(&staff, &id).await?, &staff.call.app.db).await
}

/// Change a user
///
/// Suspending ends the user's sessions and stops their scanners at once. A backend cannot change an administrator.
#[utoipa::path(patch, path = "/v1/users/{id}", tag = "Users", params(("id" = String, Path)), request_body = UserChange, responses((status = 200, description = "OK", body = UserView)))]
async fn update(staff: Staff, Id(id): Id<UserId>, patch: Patch) -> Result<Json<UserView>> {
    let mut change = staff.call.begin().await?;
    let mut user = lock(&mut change, &staff, &id).await?;
    let mut patch = patch.ignoring(&READ_ONLY);
    let event = user.event("user.updated").with("fields", patch.fields());
    let (status, roles) = (patch.take::<UserStatus>("status")?, roles(&staff, &mut patch, &user.roles)?);
    let before = user.clone();
    edit(&mut change, &mut user, patch).await?;
    if staff.admin {
        Entered::note_edit(&mut change, &before, &user).await?;
    }

    if let Some(roles) = roles {
        let (was_admin, held) = (user.is_admin(), user.effective_roles());
        rights::register(&mut change, &user.tenant_id, rights::Kind::Role, &roles).await?;
        user.roles = roles;
        rights::end_tokens_if_reduced(&mut change, &user, &held, &user.effective_roles());
        change.audit(
            &staff.tenant,
            user.event("user.roles_changed").always_if(was_admin).with("roles", user.roles.clone()),
        );
    }
    match status.filter(|status| *status != user.status) {
        Some(status @ (UserStatus::Active | UserStatus::Suspended)) => {
            user.token_clock = lock(&mut change, &staff, &id).await?.token_clock;
            lifecycle::set_status(&mut change, &staff.tenant, &mut user, status).await?;
        }
        Some(_) => return Err(Error::invalid("status", "can be set to active or suspended")),
        None => {}
    }
    super::save(&mut change, &mut user).await?;
    change.audit(&staff.tenant, event);
    change.commit().await?;
    UserView::of(user, &staff.call.app.db).await
}

/// Delete a user
///
/// Erases their personal data, ends their sessions and revokes their scanners.
#[utoipa::path(delete, path = "/v1/users/{id}", tag = "Users", params(("id" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete(mut staff: Staff, Id(id): Id<UserId>) -> Result<StatusCode> {
    // An administrator who deletes their own account must not leave an address in this change's rows.
    if staff.call.actor.as_deref() == Some(id.as_str()) {
        staff.call.address = None;
    }
    let mut change = staff.call.begin().await?;
    tenants::lock(&mut change, &staff.tenant.tenant_id).await?;
    let user = lock(&mut change, &staff, &id).await?;
    lifecycle::erase(&mut change, &staff.tenant, user).await?;
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

/// Log a user out everywhere
#[utoipa::path(post, path = "/v1/users/{id}/logout", tag = "Users", params(("id" = String, Path)), responses((status = 204, description = "Logged out")))]
async fn log_out(staff: Staff, Id(id): Id<UserId>) -> Result<StatusCode> {
    let mut change = staff.call.begin().await?;
    let user = lock(&mut change, &staff, &id).await?;
    sessions::end_all(&mut change, &user).await?;
    change.audit(&staff.tenant, user.event("logout").with("everywhere", true));
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

/// List a user's live sessions
#[utoipa::path(get, path = "/v1/users/{id}/sessions", tag = "Users", params(("id" = String, Path), Search, Paging), responses((status = 200, description = "OK", body = Page<SessionView>)))]
async fn list_sessions(
    staff: Staff,
    Id(id): Id<UserId>,
    Params(search): Params<Search>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<SessionView>>> {
    Ok(Json(sessions::list(&staff.call, &find(&staff, &id).await?, &search, &paging).await?))
}

/// Applies the username and the profile. An email or a mobile may be repeated, but changes only by proof.
pub(super) async fn edit(change: &mut Change<'_>, user: &mut User, mut patch: Patch) -> Result {
    let held = serde_json::json!({ "email": user.email, "email_verified": user.email_verified, "mobile": user.mobile });
    for field in ["email", "email_verified", "mobile"] {
        if patch.take::<serde_json::Value>(field)?.is_some_and(|sent| sent != held[field]) {
            return Err(Error::invalid(field, "changes only when the user proves the new one, under /v1/users/me"));
        }
    }
    if let Some(typed) = patch.take::<Option<String>>("username")? {
        user.username = typed.as_deref().map(Username::field).transpose()?;
    }
    if let Some(name) = &user.username
        && By::Username(name).find(&user.tenant_id, change).await?.is_some_and(|other| other.user_id != user.user_id)
    {
        return Err(taken("username"));
    }
    user.profile = patch.apply(&user.profile)?.checked()?;
    Ok(())
}

/// The roles in the patch, if they differ from `held`.
fn roles(staff: &Staff, patch: &mut Patch, held: &[String]) -> Result<Option<Vec<String>>> {
    let Some(mut roles) = patch.take::<Vec<String>>("roles")? else { return Ok(None) };
    roles.sort();
    roles.dedup();
    if roles == held {
        return Ok(None);
    }
    if !staff.admin {
        return Err(Error::forbidden("only an administrator may change roles"));
    }
    rights::role_names(roles).map(Some)
}

pub(super) async fn find(staff: &Staff, id: &UserId) -> Result<User> {
    super::find(&staff.tenant.tenant_id, id, &staff.call.app.db).await?.ok_or_else(|| Error::not_found("user"))
}

async fn lock(change: &mut Change<'_>, staff: &Staff, id: &UserId) -> Result<User> {
    let user = super::lock(change, &staff.tenant, id).await?.ok_or_else(|| Error::not_found("user"))?;
    within_power(staff, user, change).await
}

pub(super) async fn within_power(staff: &Staff, user: User, on: impl Into<On<'_>>) -> Result<User> {
    match !staff.admin && (user.is_admin() || rights::is_admin_elsewhere(&user, on.into()).await?) {
        true => Err(Error::forbidden("a backend cannot change or speak for an administrator")),
        false => Ok(user),
    }
}
