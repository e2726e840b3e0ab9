//! What a tenant's backends and administrators do to its users.

use std::collections::HashMap;

use gatepass_platform::Invalid;
use gatepass_platform::contact::{Email, Mobile, Username};
use gatepass_platform::input::Patch;
use gatepass_store::rights::{Kind, is_admin_elsewhere, register, role_names};
use gatepass_store::sessions::{self, SessionView};
use gatepass_store::users::attributes::{self, Attributes};
use gatepass_store::users::{self, NewUser, Profile, User, UserStatus, identities};
use gatepass_store::{Locked, Page, Paging, Scope, Search};
use gatepass_tokens::UserId;
use serde::Deserialize;
use serde_json::Value;
use utoipa::IntoParams;

use super::{Account, READ_ONLY, Result, UserError, edit};
use crate::access::Staff;
use crate::context::Change;
use crate::provisioning::{self, Entered};
use crate::{links, revocations, rights, sign_in, token_claims};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct UserFilter {
    /// Part of a mobile, or of a name, email or username from the start of a word. Case and accents play no part.
    #[serde(alias = "q")]
    search: Option<String>,
    email: Option<String>,
    mobile: Option<String>,
    #[param(inline)]
    status: Option<UserStatus>,
}

pub async fn create(staff: &Staff, mut fields: Patch) -> Result<Account> {
    let Staff { call, tenant, .. } = staff;
    let mut take = |field| fields.take::<Option<String>>(field).map(Option::flatten);
    let (email, mobile, username, password) = (take("email")?, take("mobile")?, take("username")?, take("password")?);
    let invite = fields.take("invite")?.unwrap_or(false);
    let attributes = Attributes::default().patched(&fields.take("attributes")?.unwrap_or_default(), staff.admin)?;
    let mut new = NewUser {
        email: email.as_deref().map(Email::field).transpose()?,
        email_verified: fields.take("email_verified")?.unwrap_or(false) && email.is_some(),
        mobile: mobile.map(|mobile| Mobile::field(&mobile, tenant.settings.phone_region.as_deref())).transpose()?,
        username: username.as_deref().map(Username::field).transpose()?,
        roles: roles(staff, &mut fields, &[])?.unwrap_or_default(),
        profile: fields.apply(&Profile::default())?.checked()?,
        by_backend: !staff.admin,
        ..NewUser::default()
    };
    if new.identifiers().next().is_none() {
        return Err(Invalid::new("email", "an email, a mobile or a username is required").into());
    }
    if invite {
        if new.email.is_none() || new.email_verified || password.is_some() {
            return Err(Invalid::new("invite", "needs an email that is not verified yet, and no password").into());
        }
        new.status = UserStatus::AwaitingPassword;
    }
    if let Some(password) = password {
        new.password_hash = Some(sign_in::hash_new_password(call, tenant, "password", &password).await??);
    }
    let mut change = call.begin().await?;
    for (field, by) in new.identifiers().collect::<Vec<_>>() {
        if by.find(change.tenant(&tenant.tenant_id)).await?.is_some() {
            return Err(UserError::Taken(field));
        }
    }
    let user = provisioning::insert(&mut change, tenant, new, "api").await?;
    attributes::save(change.tenant(&tenant.tenant_id), &user, &attributes).await?;
    if staff.admin {
        Entered::all(&user).store(&mut change, &user).await?;
    }
    match invite {
        true => links::invite(change, tenant, &user).await?,
        false => change.commit().await?,
    }
    Account::of(call, user.into_inner()).await
}

pub async fn list(staff: &Staff, filter: UserFilter, paging: &Paging) -> Result<Page<Account>> {
    // A `+` that is not escaped in a query arrives as a space.
    let mobile = filter.mobile.map(|typed| typed.strip_prefix(' ').map_or(typed.clone(), |rest| format!("+{rest}")));
    let filter = users::Filter {
        search: Search::new(filter.search.as_deref())?,
        email: filter.email.map(|typed| Email::field(&typed.trim().replace(' ', "+"))).transpose()?,
        mobile: mobile.map(|typed| Mobile::field(&typed, staff.tenant.settings.phone_region.as_deref())).transpose()?,
        status: filter.status,
    };
    let page = users::list(staff.scope(), filter, paging).await?;
    let linked = identities::providers_of(staff.scope(), &page.items).await?;
    let mut held: HashMap<_, _> = attributes::of_users(staff.scope(), &page.items).await?.into_iter().collect();
    Ok(page.map(|user| {
        let own = linked.iter().filter(|(id, _)| *id == user.user_id);
        let attributes = held.remove(&user.user_id).unwrap_or_default();
        Account { attributes, identities: own.map(|(_, provider)| provider.clone()).collect(), user }
    }))
}

pub async fn show(staff: &Staff, id: &UserId) -> Result<Account> {
    Account::of(&staff.call, find(staff, id).await?).await
}

pub async fn update(staff: &Staff, id: &UserId, patch: Patch) -> Result<Account> {
    let mut change = staff.call.begin().await?;
    let mut user = lock(&mut change, staff, id).await?;
    let mut patch = patch.ignoring(&READ_ONLY);
    let event = user.event("user.updated").with("fields", patch.fields());
    let (status, roles) = (patch.take::<UserStatus>("status")?, roles(staff, &mut patch, &user.roles)?);
    let attributes = patch.take::<Value>("attributes")?;
    let before = User::clone(&user);
    let entered = if staff.admin { Some(Entered::read(&mut change, &user).await?) } else { None };
    edit(&mut change, &mut user, patch).await?;
    if let Some(entered) = entered {
        entered.with_edit(&before, &user).store(&mut change, &user).await?;
    }

    if let Some(roles) = roles {
        let (was_admin, held) = (user.is_admin(), user.effective_roles());
        register(change.tenant(staff.tenant_id()), Kind::Role, &roles, staff.call.now).await?;
        user.roles = roles;
        rights::end_tokens_if_reduced(&mut change, &user, &held, &user.effective_roles());
        change.audit(
            &staff.tenant,
            user.event("user.roles_changed").always_if(was_admin).with("roles", user.roles.clone()),
        );
    }
    match status.filter(|status| *status != user.status) {
        Some(status @ (UserStatus::Active | UserStatus::Suspended)) => {
            user.token_clock = lock(&mut change, staff, id).await?.token_clock;
            user.status = status;
            // Suspending stops the user's scanners too, for as long as it lasts.
            revocations::end_all(&mut change, &user).await?;
            let name = if status == UserStatus::Suspended { "user.suspended" } else { "user.resumed" };
            change.audit(&staff.tenant, user.event(name));
        }
        Some(_) => return Err(Invalid::new("status", "can be set to active or suspended").into()),
        None => {}
    }
    if let Some(sent) = attributes {
        let edit = |held: &Attributes| held.patched(&sent, staff.admin).map_err(UserError::from);
        token_claims::edit_attributes(&mut change, &user, edit).await?;
    }
    provisioning::save(&mut change, &mut user).await?;
    change.audit(&staff.tenant, event);
    Account::after(change, user).await
}

pub async fn log_out(staff: &Staff, id: &UserId) -> Result {
    let mut change = staff.call.begin().await?;
    let user = lock(&mut change, staff, id).await?;
    revocations::end_all(&mut change, &user).await?;
    change.audit(&staff.tenant, user.event("logout").with("everywhere", true));
    Ok(change.commit().await?)
}

pub async fn list_sessions(staff: &Staff, id: &UserId, search: &Search, paging: &Paging) -> Result<Page<SessionView>> {
    let user = find(staff, id).await?;
    Ok(sessions::list(staff.scope(), &user.user_id, staff.call.now, search, paging).await?)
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
        return Err(UserError::RolesNeedAdministrator);
    }
    Ok(Some(role_names(roles)?))
}

pub(super) async fn find(staff: &Staff, id: &UserId) -> Result<User> {
    users::find(staff.scope(), id).await?.ok_or(UserError::NotFound)
}

pub(super) async fn lock(change: &mut Change<'_>, staff: &Staff, id: &UserId) -> Result<Locked<User>> {
    let user = provisioning::lock(change, &staff.tenant, id).await?.ok_or(UserError::NotFound)?;
    ensure_within_power(change.tenant(staff.tenant_id()), staff, &user).await?;
    Ok(user)
}

pub(super) async fn ensure_within_power(scope: impl Scope, staff: &Staff, user: &User) -> Result {
    match !staff.admin && (user.is_admin() || is_admin_elsewhere(scope, &user.user_id).await?) {
        true => Err(UserError::BeyondBackend),
        false => Ok(()),
    }
}
