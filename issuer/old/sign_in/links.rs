//! The single-use links that email carries. A new one replaces the user's last of its purpose.

use std::time::Duration;

use serde::Deserialize;

use crate::change::Change;
use crate::db::{On, sql, text_enum};
use crate::error::{Error, Result};
use crate::http::Call;
use crate::messages::{Language, Letter};
use crate::secrets::new_secret;
use crate::tenants::{self, Tenant};
use crate::users::{self, Email, User, UserStatus};

/// A request that must not reveal an account takes at least this long, whatever it found to do.
const LEAST_TIME: Duration = Duration::from_millis(150);

const HOUR: u64 = 3600;

text_enum!(Purpose {
    Verify = "verify",
    /// A verification link that has been opened, perhaps by a mail scanner. Its owner can still come by it.
    Verified = "verified",
    /// Sets a password: after a reset was asked for, or an invitation.
    Reset = "reset",
});

/// The browser that asked for a link at a hosted page, and where it was going.
#[derive(Default)]
pub(crate) struct Journey {
    pub(crate) browser: Option<String>,
    pub(crate) return_to: Option<String>,
}

#[derive(Deserialize)]
pub(crate) struct Link {
    tenant_id: gatepass_tokens::TenantId,
    user_id: gatepass_tokens::UserId,
    pub(crate) email: Email,
    pub(super) expires_at: gatepass_tokens::Timestamp,
    pub(super) browser: Option<String>,
    pub(crate) return_to: Option<String>,
    /// The password of the sign-up that asked for the link.
    pub(super) password_hash: Option<String>,
}

impl Purpose {
    /// Stores a new link for a locked user, and returns its token.
    pub(super) async fn issue(
        self,
        change: &mut Change<'_>,
        user: &User,
        password_hash: Option<&str>,
        journey: &Journey,
    ) -> Result<String> {
        let hours = match self {
            Self::Reset if user.status == UserStatus::AwaitingPassword => 7 * 24,
            Self::Reset => 1,
            Self::Verify | Self::Verified => 24,
        };
        let (token, expires_at) = (new_secret("")?, change.now() + Duration::from_secs(hours * HOUR));
        self.store(change, user, &token, password_hash, journey, expires_at).await.map(|()| token)
    }

    pub(super) async fn store(
        self,
        change: &mut Change<'_>,
        user: &User,
        token: &str,
        password_hash: Option<&str>,
        journey: &Journey,
        expires_at: gatepass_tokens::Timestamp,
    ) -> Result {
        let query = sql!(
            "INSERT INTO links VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) ON CONFLICT (tenant_id, user_id, purpose)
             DO UPDATE SET token_hash = $4, email = $5, password_hash = $6, expires_at = $7, browser = $8, return_to = $9",
            user.tenant_id,
            user.user_id,
            self,
            change.app().vault.hash(&["link", token.trim()]),
            user.email,
            password_hash,
            expires_at,
            journey.browser,
            journey.return_to,
        );
        query.run(change).await.map(drop)
    }

    /// The user's link that has not expired.
    pub(super) async fn pending(self, call: &Call, user: &User, on: impl Into<On<'_>>) -> Result<Option<Link>> {
        let query = sql!(
            "SELECT * FROM links WHERE tenant_id = $1 AND user_id = $2 AND purpose = $3 AND expires_at > $4",
            user.tenant_id,
            user.user_id,
            self,
            call.now,
        );
        query.optional(on).await
    }

    /// Looks a token up without using it. The token is what names the tenant, so this query has no other scope.
    pub(crate) async fn find(self, call: &Call, token: &str) -> Result<(Link, Tenant)> {
        let hash = call.app.vault.hash(&["link", token.trim()]);
        let query = sql!(
            "SELECT * FROM links WHERE token_hash = $1 AND purpose = $2 AND expires_at > $3",
            hash,
            self,
            call.now
        );
        let link: Link = query.optional(&call.app.db).await?.ok_or_else(dead)?;
        let tenant = tenants::get(&link.tenant_id, &call.app.db).await?;
        tenant.ensure_active()?;
        Ok((link, tenant))
    }

    pub(super) fn url(self, call: &Call, token: &str) -> String {
        format!(
            "{}/{}?token={token}",
            call.app.settings.url,
            if self == Self::Verify { "verify" } else { "reset-password" }
        )
    }
}

impl Link {
    /// Uses the link up, and locks its user.
    pub(super) async fn take(&self, change: &mut Change<'_>, tenant: &Tenant, token: &str) -> Result<User> {
        let user = users::lock(change, tenant, &self.user_id).await?;
        let hash = change.app().vault.hash(&["link", token.trim()]);
        let taken = sql!("DELETE FROM links WHERE tenant_id = $1 AND token_hash = $2", tenant.tenant_id, hash)
            .run(change)
            .await?
            == 1;
        user.filter(|user| taken && user.email.as_ref() == Some(&self.email) && user.status != UserStatus::Suspended)
            .ok_or_else(dead)
    }
}

pub(super) fn dead() -> Error {
    Error::bad_request("invalid_grant", "token: the link is wrong, expired, used or replaced by a newer one")
}

/// Whether this address may have another email now. The caller is not told, since that would reveal an account.
pub(crate) async fn may_mail(call: &Call, tenant: &Tenant, email: &Email) -> Result<bool> {
    let rate = call.app.settings.limits.emails_per_recipient;
    match call.counter("emails", rate, &[tenant.tenant_id.as_str(), email.as_str()]).hit().await {
        Ok(()) => Ok(true),
        Err(error) if error.status.is_server_error() => Err(error),
        Err(_) => Ok(false),
    }
}

/// Mails a link to the account with this email, if `wanted` takes it. The answer and its timing are the same either way.
pub(super) async fn mail_quietly(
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
        let user = users::By::Email(email).lock(&mut change, tenant).await?;
        if let Some(user) = user.filter(|user| wanted(user) && user.status != UserStatus::Suspended) {
            // A sign-up's password goes on to the new link. On an account that is in use, it may be a stranger's.
            let signing_up = purpose == Purpose::Verify && user.status == UserStatus::Created;
            let carried = user.password_hash.as_deref().filter(|_| signing_up);
            let url = purpose.url(call, &purpose.issue(&mut change, &user, carried, journey).await?);
            change.commit().await?;
            let letter = if purpose == Purpose::Verify { Letter::Verify(&url) } else { Letter::Reset(&url) };
            crate::messages::email_later(
                &call.app,
                email.clone(),
                letter.write(Language::of(call, Some(&user)), tenant),
            )
            .await;
        }
    }
    tokio::time::sleep_until(done_at).await;
    Ok(())
}

/// Commits the change, and mails a locked user the link that proves their email and sets their password.
pub(crate) async fn invite(mut change: Change<'_>, tenant: &Tenant, user: &User) -> Result {
    let (call, email) = (change.call, crate::http::required("email", user.email.clone())?);
    call.app.messenger.ensure_email()?;
    tenant.ensure_method(tenants::AuthMethod::Password)?;
    let url = Purpose::Reset.url(call, &Purpose::Reset.issue(&mut change, user, None, &Journey::default()).await?);
    change.audit(tenant, user.event("user.invited"));
    change.commit().await?;
    let letter = Letter::Invitation(&url).write(Language::of(call, Some(user)), tenant);
    crate::messages::email_later(&call.app, email, letter).await;
    Ok(())
}
