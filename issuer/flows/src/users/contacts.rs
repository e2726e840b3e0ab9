//! Adding or changing one's own mobile or email, by a code that is sent to it.

use gatepass_platform::contact::{Email, Mobile, digits};
use gatepass_platform::messages::Letter;
use gatepass_store::links;
use gatepass_store::tenants::AuthMethod;
use gatepass_store::users::{By, entered};

use super::{Account, Result, UserError};
use crate::access::{SignedIn, ensure_method};
use crate::context::Code;
use crate::sign_in::{self, CodeSent};
use crate::{organizations, provisioning, rights};

pub async fn offer_mobile(me: &SignedIn, mobile: &str) -> Result<CodeSent> {
    ensure_method(&me.tenant, AuthMethod::Otp)?;
    let mobile = Mobile::field(mobile, me.tenant.settings.phone_region.as_deref())?;
    me.ensure_recent().await?;
    Ok(sign_in::send_code(&me.call, &me.tenant, &mobile, &code(me, mobile.as_str())).await??)
}

pub async fn prove_mobile(me: &SignedIn, mobile: &str, otp: &str) -> Result<Account> {
    let mobile = Mobile::field(mobile, me.tenant.settings.phone_region.as_deref())?;
    take(me, mobile.as_str(), otp).await?;
    let mut change = me.call.begin().await?;
    let mut user = me.lock_user(&mut change).await?;
    match By::Mobile(&mobile).find(change.tenant(&user.tenant_id)).await? {
        Some(other) if other.user_id != user.user_id => return Err(UserError::Taken("mobile")),
        Some(_) => {}
        None => provisioning::note_link(&mut change, &me.tenant, &user, "mobile"),
    }
    user.mobile = Some(mobile);
    provisioning::save(&mut change, &mut user).await?;
    Account::after(change, user).await
}

pub async fn offer_email(me: &SignedIn, email: &str) -> Result<CodeSent> {
    let (call, email) = (&me.call, Email::field(email)?);
    if me.user.email.as_ref() != Some(&email) {
        me.ensure_recent().await?;
    }
    let limits = &call.app.settings.limits;
    call.counter("codes for this address", limits.otp_per_address, &[&call.network()]).hit().await?;
    call.counter("codes for this email", limits.otp_per_number, &[me.tenant.tenant_id.as_str(), email.as_str()])
        .hit()
        .await?;
    let (digits, language) = (Code::generate()?, call.language_for(me.user.profile.preferred_locale.as_deref()));
    call.app.messenger.email(&email, Letter::Code(&digits).write(language, &me.tenant.settings.name)).await?;
    code(me, email.as_str()).store(&digits).await?;
    Ok(CodeSent::new())
}

/// Both the session and the mailbox are shown here, so nothing on the account is dropped.
pub async fn prove_email(me: &SignedIn, email: &str, otp: &str) -> Result<Account> {
    let email = Email::field(email)?;
    take(me, email.as_str(), otp).await?;
    let mut change = me.call.begin().await?;
    let mut user = me.lock_user(&mut change).await?;
    if user.email.as_ref() != Some(&email) {
        match provisioning::lock_by(&mut change, &me.tenant, By::Email(&email)).await? {
            Some(other) if other.email_verified || other.is_admin() => return Err(UserError::Taken("email")),
            // Whoever only typed the address has no claim to it.
            Some(mut other) => {
                other.email = None;
                provisioning::save(&mut change, &mut other).await?;
                change.audit(&me.tenant, other.event("email_released"));
            }
            None => {}
        }
        provisioning::note_link(&mut change, &me.tenant, &user, "email");
    }
    let first_proof = !user.email_verified;
    (user.email, user.email_verified) = (Some(email), true);
    provisioning::save(&mut change, &mut user).await?;
    links::withdraw(change.tenant(me.tenant_id()), &user, None).await?;
    organizations::honour_invitations(&mut change, &me.tenant, &user).await?;
    if first_proof {
        entered::delete(change.tenant(me.tenant_id()), &user).await?;
        rights::assign_initial_groups(&mut change, &me.tenant, &user, None).await?;
    }
    change.audit(&me.tenant, user.event("email_verified"));
    Account::after(change, user).await
}

/// A code for this user alone, which cannot be used to sign in.
fn code<'c>(me: &'c SignedIn, contact: &str) -> Code<'c> {
    me.call.code(&["add", me.user.user_id.as_str(), contact])
}

async fn take(me: &SignedIn, contact: &str, typed: &str) -> Result {
    match code(me, contact).take(&digits(typed)).await? {
        true => Ok(()),
        false => Err(UserError::WrongCode),
    }
}
