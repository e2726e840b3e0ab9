//! The single-use links that email carries: making, sending and using them.

use std::time::Duration;

use gatepass_platform::contact::Email;
use gatepass_platform::input::required;
use gatepass_platform::messages::Letter;
use gatepass_platform::secrets::new_secret;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::Locked;
use gatepass_store::links::{self, Link, Purpose};
use gatepass_store::tenants::{self, AuthMethod, Tenant};
use gatepass_store::users::{By, User, UserStatus};

use crate::access::{TenantError, ensure_active, ensure_method};
use crate::context::{Call, Change, LimitError};
use crate::provisioning;

/// A request that must not reveal an account takes at least this long, whatever it found to do.
const LEAST_TIME: Duration = Duration::from_millis(150);

#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("token: the link is wrong, expired, used or replaced by a newer one")]
    Dead,
    #[error(transparent)]
    Tenant(#[from] TenantError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = LinkError> = std::result::Result<T, E>;

/// The browser that asked for a link at a hosted page, and where it was going.
#[derive(Default)]
pub struct Journey {
    pub browser: Option<String>,
    pub return_to: Option<String>,
}

/// Stores a new link, and returns its token.
pub(crate) async fn issue(
    change: &mut Change<'_>,
    user: &Locked<User>,
    purpose: Purpose,
    password_hash: Option<&str>,
    journey: &Journey,
) -> Result<String, Fault> {
    let token = new_secret("")?;
    let link = Link {
        tenant_id: user.tenant_id.clone(),
        user_id: user.user_id.clone(),
        purpose,
        token_hash: hash(change.call, &token),
        email: user.email.clone().ok_or_else(|| Fault::internal("a link needs an email"))?,
        password_hash: password_hash.map(str::to_owned),
        expires_at: change.now() + life(purpose, user.status),
        browser: journey.browser.clone(),
        return_to: journey.return_to.clone(),
    };
    links::save(change.tenant(&user.tenant_id), user, &link).await.map(|()| token)
}

/// Looks a token up without using it.
pub async fn find(call: &Call, purpose: Purpose, token: &str) -> Result<(Link, Tenant)> {
    let link = links::find(&call.app.db, &hash(call, token), purpose, call.now).await?.ok_or(LinkError::Dead)?;
    let tenant = tenants::get(call.app.db.tenant(&link.tenant_id)).await?;
    ensure_active(&tenant)?;
    Ok((link, tenant))
}

/// Uses the link up, and locks its user.
pub(crate) async fn take(change: &mut Change<'_>, tenant: &Tenant, link: &Link) -> Result<Locked<User>> {
    let user = provisioning::lock(change, tenant, &link.user_id).await?;
    let taken = links::take(change.tenant(&tenant.tenant_id), link).await?;
    user.filter(|user| taken && user.email.as_ref() == Some(&link.email) && user.status != UserStatus::Suspended)
        .ok_or(LinkError::Dead)
}

pub(crate) fn url(call: &Call, purpose: Purpose, token: &str) -> String {
    let page = match purpose {
        Purpose::Verify | Purpose::Verified => "verify",
        Purpose::Reset => "reset-password",
    };
    format!("{}/{page}?token={token}", call.app.settings.url)
}

/// Whether this address may have another email now. The caller is not told, since that would reveal an account.
pub(crate) async fn may_mail(call: &Call, tenant: &Tenant, email: &Email) -> Result<bool, Fault> {
    let rate = call.app.settings.limits.emails_per_recipient;
    match call.counter("emails", rate, &[tenant.tenant_id.as_str(), email.as_str()]).hit().await {
        Ok(()) => Ok(true),
        Err(LimitError::Exceeded { .. }) => Ok(false),
        Err(LimitError::Fault(fault)) => Err(fault),
    }
}

/// Mails a link to the account with this email, if `wanted` takes it. The answer and its timing are the same either
/// way.
pub(crate) async fn mail_quietly(
    call: &Call,
    tenant: &Tenant,
    email: &Email,
    purpose: Purpose,
    wanted: fn(&User) -> bool,
    journey: &Journey,
) -> Result {
    let done_at = tokio::time::Instant::now() + LEAST_TIME;
    call.app.messenger.ensure_email()?;
    if may_mail(call, tenant, email).await? {
        let mut change = call.begin().await?;
        let user = provisioning::lock_by(&mut change, tenant, By::Email(email)).await?;
        if let Some(user) = user.filter(|user| wanted(user) && user.status != UserStatus::Suspended) {
            // A sign-up's password goes on to the new link. On an account that is in use, it may be a stranger's.
            let signing_up = purpose == Purpose::Verify && user.status == UserStatus::Created;
            let carried = user.password_hash.as_deref().filter(|_| signing_up);
            let url = url(call, purpose, &issue(&mut change, &user, purpose, carried, journey).await?);
            change.commit().await?;
            let letter = if purpose == Purpose::Verify { Letter::Verify(&url) } else { Letter::Reset(&url) };
            send(call, tenant, &user, email.clone(), letter).await;
        }
    }
    tokio::time::sleep_until(done_at).await;
    Ok(())
}

/// Commits the change, and mails the user the link that proves their email and sets their password.
pub(crate) async fn invite(mut change: Change<'_>, tenant: &Tenant, user: &Locked<User>) -> Result {
    let (call, email) = (change.call, required("email", user.email.clone())?);
    call.app.messenger.ensure_email()?;
    ensure_method(tenant, AuthMethod::Password)?;
    let token = issue(&mut change, user, Purpose::Reset, None, &Journey::default()).await?;
    change.audit(tenant, user.event("user.invited"));
    change.commit().await?;
    send(call, tenant, user, email, Letter::Invitation(&url(call, Purpose::Reset, &token))).await;
    Ok(())
}

async fn send(call: &Call, tenant: &Tenant, user: &User, to: Email, letter: Letter<'_>) {
    let language = call.language_for(user.profile.preferred_locale.as_deref());
    call.app.email_later(to, letter.write(language, &tenant.settings.name)).await;
}

fn hash(call: &Call, token: &str) -> String {
    call.app.vault.hash(&["link", token.trim()])
}

fn life(purpose: Purpose, status: UserStatus) -> Duration {
    let hours = match purpose {
        Purpose::Reset if status == UserStatus::AwaitingPassword => 7 * 24,
        Purpose::Reset => 1,
        Purpose::Verify | Purpose::Verified => 24,
    };
    Duration::from_secs(hours * 3600)
}
