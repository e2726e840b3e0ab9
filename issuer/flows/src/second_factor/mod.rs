//! An administrator's second factor: an authenticator app, and recovery codes for when it is lost.

mod codes;
#[cfg(test)]
mod tests;
mod totp;

pub(crate) use codes::accept;
use data_encoding::BASE32_NOPAD;
use gatepass_platform::contact::digits;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::audit::Event;
use gatepass_store::tenants::Tenant;
use gatepass_store::users::User;
use gatepass_store::{Locked, second_factor, sessions};
use gatepass_tokens::UserId;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use utoipa::ToSchema;

use crate::access::{AccessError, Admin, Principal, SignedIn};
use crate::context::{Change, LimitError};
use crate::{provisioning, revocations};

#[derive(Debug, thiserror::Error)]
pub enum SecondFactorError {
    #[error("no such user")]
    UserNotFound,
    #[error("the account has a second factor already")]
    AlreadyEnabled,
    #[error("the account has no second factor")]
    NotEnabled,
    #[error("the tenant requires a second factor of administrators")]
    Required,
    #[error("a second factor is for administrators")]
    NotAdministrator,
    #[error("your own second factor is removed with one of its codes")]
    OwnReset,
    #[error("totp: the code is wrong or was used before")]
    WrongCode,
    #[error(transparent)]
    Access(#[from] AccessError),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = ()> = std::result::Result<T, SecondFactorError>;

#[derive(Serialize, ToSchema)]
pub struct SecondFactorView {
    enabled: bool,
    /// Whether the tenant requires one of this user.
    required: bool,
    recovery_codes_left: usize,
}

/// What an authenticator app needs.
pub struct Offer {
    /// In base32.
    pub secret: String,
    /// `otpauth://…`
    pub uri: String,
}

pub async fn describe(principal: &Principal) -> Result<SecondFactorView> {
    let me = principal.signed_in()?;
    let stored = second_factor::find(me.scope(), &me.user.user_id).await?;
    let recovery_codes_left = stored.map_or(0, |stored| stored.recovery_hashes.len());
    Ok(SecondFactorView { enabled: me.user.second_factor, required: is_required(principal), recovery_codes_left })
}

/// The caller, if they may add a second factor through the API.
pub fn eligible(principal: &Principal) -> Result<SignedIn> {
    let me = principal.signed_in()?;
    ensure_none(&me.user)?;
    if principal.is_admin() { Ok(me) } else { Err(SecondFactorError::NotAdministrator) }
}

/// Needs a recent sign-in, or a stolen session could lock the owner out.
pub async fn offer(me: &SignedIn) -> Result<Offer> {
    ensure_none(&me.user)?;
    me.ensure_recent().await?;
    let secret = offered_secret(me, &me.user);
    let encoded = |text: &str| utf8_percent_encode(&format!("{text:.60}"), NON_ALPHANUMERIC).to_string();
    let (issuer, account) = (encoded(&me.tenant.settings.name), encoded(me.user.label()));
    Ok(Offer { uri: format!("otpauth://totp/{issuer}:{account}?secret={secret}&issuer={issuer}"), secret })
}

/// Turns the offered factor on, ends the user's other sessions, and returns the recovery codes.
pub async fn confirm(me: &SignedIn, typed: &str) -> Result<Vec<String>> {
    me.call.failures().check().await?;
    let mut change = me.call.begin().await?;
    let mut user = me.lock_user(&mut change).await?;
    ensure_none(&user)?;
    let secret = offered_secret(me, &user);
    let Some(step) = totp::step_of(&secret, &digits(typed), me.call.now, 0) else {
        drop(change);
        me.call.failures().hit().await?;
        return Err(Invalid::new("totp", "is not the code that the app shows now").into());
    };
    let encrypted = me.call.app.vault.encrypt(user.user_id.as_str(), &secret)?;
    second_factor::insert(change.tenant(me.tenant_id()), &user, &encrypted, step).await?;
    user.second_factor = true;
    provisioning::save(&mut change, &mut user).await?;
    let codes = codes::replace_recovery_codes(&mut change, &user).await?;
    sessions::note_second_factor(change.tenant(me.tenant_id()), &me.session_id).await?;
    revocations::end_others(&mut change, &user, &me.session_id).await?;
    change.audit(&me.tenant, event("second_factor.enabled", &user));
    change.commit().await?;
    Ok(codes)
}

pub async fn replace_recovery_codes(me: &SignedIn, typed: &str) -> Result<Vec<String>> {
    let (mut change, user) = proven(me, typed).await?;
    let codes = codes::replace_recovery_codes(&mut change, &user).await?;
    change.audit(&me.tenant, event("second_factor.recovery_codes_replaced", &user));
    change.commit().await?;
    Ok(codes)
}

pub async fn disable(principal: &Principal, typed: &str) -> Result {
    let me = principal.signed_in()?;
    if is_required(principal) {
        return Err(SecondFactorError::Required);
    }
    let (mut change, mut user) = proven(&me, typed).await?;
    remove(&mut change, &me.tenant, &mut user).await?;
    Ok(change.commit().await?)
}

/// For a user who has lost both the app and the recovery codes. Ends their sessions.
pub async fn reset(admin: &Admin, id: &UserId) -> Result {
    if admin.call.actor.as_deref() == Some(id.as_str()) {
        return Err(SecondFactorError::OwnReset);
    }
    let mut change = admin.call.begin().await?;
    let mut user = provisioning::lock(&mut change, &admin.tenant, id).await?.ok_or(SecondFactorError::UserNotFound)?;
    if user.second_factor {
        remove(&mut change, &admin.tenant, &mut user).await?;
        revocations::end_all(&mut change, &user).await?;
    }
    Ok(change.commit().await?)
}

/// Nothing is stored before it is confirmed. It is another for each session, and after each change to the account.
fn offered_secret(me: &SignedIn, user: &User) -> String {
    let hash = me.call.app.vault.hash(&["totp secret", me.session_id.as_str(), &user.updated_at.to_string()]);
    let bytes = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, hash.as_bytes());
    BASE32_NOPAD.encode(&bytes.as_ref()[..20])
}

fn ensure_none(user: &User) -> Result {
    if user.second_factor { Err(SecondFactorError::AlreadyEnabled) } else { Ok(()) }
}

fn is_required(principal: &Principal) -> bool {
    second_factor::is_required(principal.claims.role.as_deref().unwrap_or_default(), &principal.tenant)
}

async fn proven<'m>(me: &'m SignedIn, typed: &str) -> Result<(Change<'m>, Locked<User>)> {
    let mut change = me.call.begin().await?;
    let user = me.lock_user(&mut change).await?;
    if !user.second_factor {
        return Err(SecondFactorError::NotEnabled);
    }
    if accept(&mut change, &user, typed).await? {
        return Ok((change, user));
    }
    change.commit().await?;
    Err(SecondFactorError::WrongCode)
}

async fn remove(change: &mut Change<'_>, tenant: &Tenant, user: &mut Locked<User>) -> Result {
    second_factor::delete(change.tenant(&tenant.tenant_id), user).await?;
    user.second_factor = false;
    change.audit(tenant, event("second_factor.removed", user));
    Ok(provisioning::save(change, user).await?)
}

fn event(name: &'static str, user: &User) -> Event {
    Event::always(name).user(Some(&user.user_id))
}
