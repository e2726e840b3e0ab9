//! Opening the link that verifies an email.
//!
//! A mail scanner often opens it before its owner does. So the link verifies once, and afterwards still leads the owner
//! on.

use gatepass_platform::contact::Email;
use gatepass_platform::secrets::equal;
use gatepass_store::links::{Link, Purpose, save};
use gatepass_store::rights;
use gatepass_store::tenants::{AuthMethod, Tenant};

use super::mailbox::prove_mailbox;
use crate::access::ensure_method;
use crate::context::Call;
use crate::links::{self, Journey, LinkError};
use crate::provisioning;
use crate::sessions::Authenticated;

type Result<T = ()> = std::result::Result<T, LinkError>;

/// A verification link, and what is left to do.
pub struct OpenedLink {
    pub tenant: Tenant,
    pub link: Link,
    /// Whether this was the opening that verified the email.
    pub first: bool,
    /// Sets the password of an account that is left without one.
    pub reset_token: Option<String>,
}

pub async fn send_verification_link(call: &Call, tenant: &Tenant, email: &str, journey: &Journey) -> Result {
    let email = Email::field(email)?;
    links::mail_quietly(call, tenant, &email, Purpose::Verify, |user| !user.email_verified, journey).await
}

/// For an app that catches the link itself. Returns the token that sets a password, if the account is left without one.
pub async fn verify_email(call: &Call, token: &str) -> Result<Option<String>> {
    match open(call, token, true).await? {
        OpenedLink { first: false, reset_token: None, .. } => Err(LinkError::Dead),
        OpenedLink { reset_token, .. } => Ok(reset_token),
    }
}

pub async fn open_link(call: &Call, token: &str) -> Result<OpenedLink> {
    open(call, token, false).await
}

/// Anyone can sign up with an address, and a scanner may then open its link. So where the address brings rights, the
/// link sets its password only when an app has `posted` it, or in the browser that signed up.
async fn open(call: &Call, token: &str, posted: bool) -> Result<OpenedLink> {
    let ((link, tenant), first) = match links::find(call, Purpose::Verify, token).await {
        Err(LinkError::Dead) => (links::find(call, Purpose::Verified, token).await?, false),
        found => (found?, true),
    };
    let mut change = call.begin().await?;
    let mut user = links::take(&mut change, &tenant, &link).await?;
    let first = first && !user.email_verified;
    if first {
        prove_mailbox(&mut change, &tenant, &mut user).await?;
        if link.password_hash.is_some()
            && (posted || !rights::holds_any(change.tenant(&tenant.tenant_id), &user).await?)
        {
            user.password_hash.clone_from(&link.password_hash);
            provisioning::save(&mut change, &mut user).await?;
        }
    }
    save(change.tenant(&tenant.tenant_id), &user, &Link { purpose: Purpose::Verified, ..link.clone() }).await?;
    let mut reset_token = None;
    if user.password_hash.is_none() && ensure_method(&tenant, AuthMethod::Password).is_ok() {
        let journey = Journey { browser: link.browser.clone(), return_to: link.return_to.clone() };
        reset_token = Some(links::issue(&mut change, &user, Purpose::Reset, None, &journey).await?);
    }
    change.commit().await?;
    Ok(OpenedLink { tenant, link, first, reset_token })
}

impl OpenedLink {
    /// Lets in, once, the browser that signed up. Any other could be a scanner's, or a victim's who was sent the link.
    pub async fn admit<'c>(&self, call: &'c Call, browser: &str) -> Result<Option<Authenticated<'c>>> {
        if self.link.password_hash.is_none() || self.link.browser.as_ref().is_none_or(|asked| !equal(asked, browser)) {
            return Ok(None);
        }
        let mut change = call.begin().await?;
        let mut user = links::take(&mut change, &self.tenant, &self.link).await?;
        if user.password_hash.is_none() {
            user.password_hash.clone_from(&self.link.password_hash);
            provisioning::save(&mut change, &mut user).await?;
        }
        let spent = Link { purpose: Purpose::Verified, password_hash: None, browser: None, ..self.link.clone() };
        save(change.tenant(&self.tenant.tenant_id), &user, &spent).await?;
        // A change of password since then has withdrawn the link.
        Ok((user.password_hash == self.link.password_hash).then(|| Authenticated::known(change, user)))
    }
}
