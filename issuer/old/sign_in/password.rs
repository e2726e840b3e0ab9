//! Signing in with a password, changing it, and the tenant's policy for new ones.

use axum::Json;
use axum::http::StatusCode;
use serde::Deserialize;
use unicode_normalization::UnicodeNormalization;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::access::SignedIn;
use crate::clients::GrantType;
use crate::db::sql;
use crate::ephemeral::Counter;
use crate::error::{Error, Result};
use crate::http::{Call, Fields, Input, Routes};
use crate::oauth::Tokens;
use crate::rights;
use crate::sessions::{self, Admitted, Grant};
use crate::tenants::{AuthMethod, Tenant};
use crate::users::{self, By, Email, User, UserStatus, Username};

/// The error's code.
pub(crate) const EMAIL_NOT_VERIFIED: &str = "EMAIL_NOT_VERIFIED";

const MAX_CHARACTERS: usize = 256;
/// No list of common passwords holds longer ones, and rating one costs more the longer it is.
const LONGEST_COMMON: usize = 24;
/// A password that this many informed guesses would find is common.
const COMMON_WITHIN_GUESSES: u64 = 100_000;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(log_in)).routes(routes!(change))
}

#[derive(Deserialize, ToSchema)]
pub(crate) struct PasswordGrant {
    /// This or `username`.
    pub(crate) email: Option<String>,
    /// A username, or an email.
    pub(crate) username: Option<String>,
    pub(crate) password: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PasswordChange {
    /// An account that has no password leaves it out, and needs a recent sign-in.
    current_password: Option<String>,
    new_password: String,
}

/// Log in
///
/// The `password` grant without `grant_type`, and with the same `scope` and `totp`. An account whose email must be verified first gets 403
/// `EMAIL_NOT_VERIFIED`.
#[utoipa::path(post, path = "/v1/auth/login", tag = "Sign-in", security(()), request_body = PasswordGrant, responses((status = 200, description = "OK", body = Tokens)))]
async fn log_in(call: Call, fields: Fields) -> Result<Json<Tokens>> {
    let typed: PasswordGrant = fields.read()?;
    super::count_try(&call).await?;
    let grant = Grant::asked(&call, &fields, GrantType::Password).await?;
    with_password(&call, &grant, typed).await?.tokens(&grant).await.map(Json)
}

pub(crate) async fn with_password<'c>(call: &'c Call, grant: &Grant, typed: PasswordGrant) -> Result<Admitted<'c>> {
    let (app, tenant) = (&call.app, &grant.asker.tenant);
    tenant.ensure_method(AuthMethod::Password)?;
    let (email, username);
    let (name, by) = match (typed.email, typed.username) {
        (None, None) => return Err(Error::invalid("email", "is required")),
        (None, Some(name)) if !name.contains('@') => {
            username = Username::field(&name)?;
            (username.as_str(), By::Username(&username))
        }
        (Some(name), _) | (None, Some(name)) => {
            email = Email::field(&name)?;
            (email.as_str(), By::Email(&email))
        }
    };
    let (tenant, found) = match by.find(&tenant.tenant_id, &app.db).await? {
        Some(user) if user.email_verified || !matches!(by, By::Email(_)) => (tenant.clone(), Some(user)),
        // Anyone can sign up with a guest's email, which must not keep the guest out.
        unproven => match rights::find_guest(tenant, by, AuthMethod::Password, &app.db).await? {
            Some((home, guest)) if unproven.is_none() || guest.email_verified => (home, Some(guest)),
            _ => (tenant.clone(), unproven),
        },
    };
    let tenant = &tenant;
    // A name with no account is throttled like any other, so the limit reveals nothing.
    let account = failures_of(call, tenant, found.as_ref().map_or(name, |user| user.user_id.as_str()));
    let hash = found.as_ref().and_then(|user| user.password_hash.clone());
    let wrong = || Error::invalid_grant("the email, the username or the password is wrong");
    let turn = call.turn_to_guess().await?;
    let right = verify(call, &account, &typed.password, hash.as_deref()).await?;
    let Some(found) = found.as_ref().filter(|_| right) else {
        return Err(grant.failed(call, found.as_ref(), "invalid_credentials", wrong()).await);
    };
    drop(turn);
    if must_verify_email(tenant, found) {
        let error =
            Error::new(StatusCode::FORBIDDEN, EMAIL_NOT_VERIFIED, "open the link that was sent to the email first");
        return Err(grant.failed(call, Some(found), "email_not_verified", error).await);
    }
    let renewed = match hash.as_deref().is_some_and(|hash| app.hasher.is_outdated(hash)) {
        true => Some(app.hasher.hash_password(&typed.password).await?),
        false => None,
    };

    let mut change = call.begin().await?;
    let mut user = users::lock(&mut change, tenant, &found.user_id).await?.ok_or_else(wrong)?;
    // The hash changed while bcrypt ran: by a reset, or by another sign-in that renewed it.
    if user.password_hash != hash && !app.hasher.verify_password(&typed.password, user.password_hash.as_deref()).await?
    {
        return Err(wrong());
    }
    if renewed.is_some() && user.password_hash == hash {
        user.password_hash = renewed;
        users::save(&mut change, &mut user).await?;
    }
    Ok(Admitted::known(change, user))
}

fn must_verify_email(tenant: &Tenant, user: &User) -> bool {
    let required = tenant.settings.require_verified_email && user.is_active() && user.email.is_some();
    user.status == UserStatus::Created || (required && !user.email_verified)
}

/// Change my password
///
/// Ends the user's other sessions.
#[utoipa::path(post, path = "/v1/auth/password/change", tag = "My account", request_body = PasswordChange, responses((status = 204, description = "Changed")))]
async fn change(me: SignedIn, Input(typed): Input<PasswordChange>) -> Result<StatusCode> {
    let SignedIn { call, tenant, .. } = &me;
    tenant.ensure_method(AuthMethod::Password)?;
    let new_hash = hash_new_password(call, tenant, "new_password", &typed.new_password).await?;
    match (&me.user.password_hash, typed.current_password) {
        (None, _) => sessions::ensure_recent(&me).await?,
        (Some(_), None) => return Err(Error::invalid("current_password", "is required")),
        (Some(hash), Some(current)) => {
            if !verify(call, &failures_of(call, tenant, me.user.user_id.as_str()), &current, Some(hash)).await? {
                // Not 401, which an app would take for the end of the session.
                return Err(Error::bad_request("invalid_grant", "current_password: is wrong"));
            }
        }
    }
    let mut change = call.begin().await?;
    let mut user = sessions::lock_user(&mut change, &me).await?;
    user.password_hash = Some(new_hash);
    users::save(&mut change, &mut user).await?;
    let links = sql!(
        "DELETE FROM links WHERE tenant_id = $1 AND user_id = $2 AND purpose = 'reset'",
        user.tenant_id,
        user.user_id
    );
    links.run(&mut change).await?;
    sessions::end_others(&mut change, &me).await?;
    change.audit(tenant, user.event("password_changed"));
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

pub(super) fn failures_of<'c>(call: &'c Call, tenant: &Tenant, account: &str) -> Counter<'c> {
    call.counter(
        "wrong passwords for this account",
        call.app.settings.limits.failures_per_account,
        &[tenant.tenant_id.as_str(), account],
    )
}

/// The limit is tested after bcrypt too, so that of many guesses sent at once the late ones learn nothing.
async fn verify(call: &Call, account: &Counter<'_>, password: &str, hash: Option<&str>) -> Result<bool> {
    account.check().await?;
    let right = call.app.hasher.verify_password(password, hash).await?;
    if right {
        account.check().await?;
        account.reset().await?;
    } else {
        account.hit().await?;
    }
    Ok(right)
}

/// Holds a new password to the tenant's policy, and hashes it.
pub(crate) async fn hash_new_password(call: &Call, tenant: &Tenant, field: &str, password: &str) -> Result<String> {
    let (policy, length) = (&tenant.settings.password_policy, password.nfc().count());
    if length < policy.min_length as usize {
        return Err(Error::invalid(field, format_args!("must have at least {} characters", policy.min_length)));
    }
    if length > MAX_CHARACTERS {
        return Err(Error::invalid(field, format_args!("must have at most {MAX_CHARACTERS} characters")));
    }
    if policy.refuse_common && length <= LONGEST_COMMON {
        let normal: String = password.nfkc().collect();
        if tokio::task::spawn_blocking(move || zxcvbn::zxcvbn(&normal, &[]).guesses()).await? < COMMON_WITHIN_GUESSES {
            return Err(Error::invalid(field, "is too common; choose one that is harder to guess"));
        }
    }
    call.app.hasher.hash_password(password).await
}
