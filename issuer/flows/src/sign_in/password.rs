//! Signing in with a password, and the tenant's policy for new ones.

use gatepass_platform::contact::{Email, Username};
use gatepass_platform::grants::GrantType;
use gatepass_platform::input::Fields;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::rights;
use gatepass_store::tenants::{AuthMethod, Tenant};
use gatepass_store::users::{By, User, UserStatus};
use serde::Deserialize;
use unicode_normalization::UnicodeNormalization;
use utoipa::ToSchema;

use super::{Result, SignInError};
use crate::access::{SignedIn, ensure_method};
use crate::clients::ClientCredentials;
use crate::context::{Call, Counter, LimitError};
use crate::provisioning;
use crate::sessions::{Authenticated, Grant, SessionError};
use crate::tokens::Tokens;

const MAX_CHARACTERS: usize = 256;
/// No list of common passwords holds longer ones, and rating one costs more the longer it is.
const LONGEST_COMMON: usize = 24;
/// A password that this many informed guesses would find is common.
const COMMON_WITHIN_GUESSES: u64 = 100_000;

#[derive(Deserialize, ToSchema)]
pub struct PasswordGrant {
    /// This or `username`.
    pub email: Option<String>,
    /// A username, or an email.
    pub username: Option<String>,
    pub password: String,
}

/// The `password` grant, on a route of its own.
pub async fn log_in(call: &Call, client: &ClientCredentials, fields: &Fields) -> Result<Tokens> {
    fields.read::<PasswordGrant>()?;
    super::count_try(call).await?;
    let attempt = || async {
        let grant = Grant::asked(call, client, fields, GrantType::Password).await?;
        Ok(with_password(call, &grant, fields.read()?).await?.tokens(&grant).await?)
    };
    let is_stale = |error: &_| matches!(error, SignInError::Session(SessionError::Fault(Fault::SettingsReplaced)));
    provisioning::until_settled(attempt, is_stale).await
}

pub async fn with_password<'c>(call: &'c Call, grant: &Grant, typed: PasswordGrant) -> Result<Authenticated<'c>> {
    let (app, tenant) = (&call.app, &grant.requester.tenant);
    ensure_method(tenant, AuthMethod::Password)?;
    let (email, username);
    let (name, by) = match (typed.email, typed.username) {
        (None, None) => return Err(Invalid::new("email", "is required").into()),
        (None, Some(name)) if !name.contains('@') => {
            username = Username::field(&name)?;
            (username.as_str(), By::Username(&username))
        }
        (Some(name), _) | (None, Some(name)) => {
            email = Email::field(&name)?;
            (email.as_str(), By::Email(&email))
        }
    };
    let (tenant, found) = match by.find(app.db.tenant(&tenant.tenant_id)).await? {
        Some(user) if user.email_verified || !matches!(by, By::Email(_)) => (tenant.clone(), Some(user)),
        // Anyone can sign up with a guest's email, which must not keep the guest out.
        unproven => match rights::find_guest(&app.db, tenant, by, AuthMethod::Password).await? {
            Some((home, guest)) if unproven.is_none() || guest.email_verified => (home, Some(guest)),
            _ => (tenant.clone(), unproven),
        },
    };
    let tenant = &tenant;
    // A name with no account is throttled like any other, so the limit reveals nothing.
    let account = failures_of(call, tenant, found.as_ref().map_or(name, |user| user.user_id.as_str()));
    let hash = found.as_ref().and_then(|user| user.password_hash.clone());
    let turn = call.turn_to_guess().await?;
    let right = verify(call, &account, &typed.password, hash.as_deref()).await?;
    let Some(found) = found.as_ref().filter(|_| right) else {
        return Err(grant.failed(call, found.as_ref(), "invalid_credentials", SignInError::WrongPassword).await);
    };
    drop(turn);
    if must_verify_email(tenant, found) {
        return Err(grant.failed(call, Some(found), "email_not_verified", SignInError::EmailNotVerified).await);
    }
    let renewed = match hash.as_deref().is_some_and(|hash| app.hasher.is_outdated(hash)) {
        true => Some(app.hasher.hash_password(&typed.password).await?),
        false => None,
    };

    let mut change = call.begin().await?;
    let mut user = provisioning::lock(&mut change, tenant, &found.user_id).await?.ok_or(SignInError::WrongPassword)?;
    // The hash changed while bcrypt ran: by a reset, or by another sign-in that renewed it.
    if user.password_hash != hash && !app.hasher.verify_password(&typed.password, user.password_hash.as_deref()).await?
    {
        return Err(SignInError::WrongPassword);
    }
    if renewed.is_some() && user.password_hash == hash {
        user.password_hash = renewed;
        provisioning::save(&mut change, &mut user).await?;
    }
    Ok(Authenticated::known(change, user))
}

pub(super) fn must_verify_email(tenant: &Tenant, user: &User) -> bool {
    let required = tenant.settings.require_verified_email && user.is_active() && user.email.is_some();
    user.status == UserStatus::Created || (required && !user.email_verified)
}

/// Checks the password of a user who is signed in, under the same limit as a sign-in.
pub(crate) async fn verify_own_password(me: &SignedIn, typed: &str) -> Result<bool, LimitError> {
    let account = failures_of(&me.call, &me.tenant, me.user.user_id.as_str());
    verify(&me.call, &account, typed, me.user.password_hash.as_deref()).await
}

pub(super) fn failures_of<'c>(call: &'c Call, tenant: &Tenant, account: &str) -> Counter<'c> {
    call.counter(
        "wrong passwords for this account",
        call.app.settings.limits.failures_per_account,
        &[tenant.tenant_id.as_str(), account],
    )
}

/// The limit is tested after bcrypt too, so that of many guesses sent at once the late ones learn nothing.
async fn verify(call: &Call, account: &Counter<'_>, password: &str, hash: Option<&str>) -> Result<bool, LimitError> {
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

/// Holds a new password to the tenant's policy, and hashes it. The inner error is the policy's.
pub(crate) async fn hash_new_password(
    call: &Call,
    tenant: &Tenant,
    field: &str,
    password: &str,
) -> Result<Result<String, Invalid>, Fault> {
    let (policy, length) = (&tenant.settings.password_policy, password.nfc().count());
    if length < policy.min_length as usize {
        return Ok(Err(Invalid::new(field, format_args!("must have at least {} characters", policy.min_length))));
    }
    if length > MAX_CHARACTERS {
        return Ok(Err(Invalid::new(field, format_args!("must have at most {MAX_CHARACTERS} characters"))));
    }
    if policy.refuse_common && length <= LONGEST_COMMON {
        let normal: String = password.nfkc().collect();
        if tokio::task::spawn_blocking(move || zxcvbn::zxcvbn(&normal, &[]).guesses()).await? < COMMON_WITHIN_GUESSES {
            return Ok(Err(Invalid::new(field, "is too common; choose one that is harder to guess")));
        }
    }
    call.app.hasher.hash_password(password).await.map(Ok)
}
