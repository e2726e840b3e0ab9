//! Opening the link that verifies an email.
//!
//! A mail scanner often opens it before its owner does. So the link verifies once, and afterwards still leads the owner on.

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::links::{self, Journey, Link, Purpose};
use crate::error::Result;
use crate::http::{Call, Input, Routes};
use crate::secrets::equal;
use crate::sessions::Admitted;
use crate::tenants::{AuthMethod, Tenant};
use crate::{rights, users};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(verify))
}

#[derive(Deserialize, ToSchema)]
struct LinkToken {
    /// From the link in the email.
    token: String,
}

#[derive(Serialize, ToSchema)]
struct Verified {
    /// Present if the account is left without a password. It sets one through `/v1/auth/password/reset`.
    reset_token: Option<String>,
}

/// A verification link, and what is left to do.
pub(crate) struct Opened {
    pub(crate) tenant: Tenant,
    pub(crate) link: Link,
    /// Whether this was the opening that verified the email.
    pub(crate) first: bool,
    /// Sets the password of an account that is left without one.
    pub(crate) reset_token: Option<String>,
}

/// Verify an email
///
/// What opening the link does, for an app that catches the link itself.
#[utoipa::path(post, path = "/v1/auth/verify", tag = "Sign-in", security(()), request_body = LinkToken, responses((status = 200, description = "Verified", body = Verified)))]
async fn verify(call: Call, Input(link): Input<LinkToken>) -> Result<Json<Verified>> {
    match open(&call, &link.token, true).await? {
        Opened { first: false, reset_token: None, .. } => Err(links::dead()),
        Opened { reset_token, .. } => Ok(Json(Verified { reset_token })),
    }
}

pub(crate) async fn open_link(call: &Call, token: &str) -> Result<Opened> {
    open(call, token, false).await
}

/// Anyone can sign up with an address, and a scanner may then open its link. So where the address brings rights, the
/// link sets its password only when an app has `posted` it, or in the browser that signed up.
async fn open(call: &Call, token: &str, posted: bool) -> Result<Opened> {
    let ((link, tenant), first) = match Purpose::Verify.find(call, token).await {
        Err(error) if error.code == "invalid_grant" => (Purpose::Verified.find(call, token).await?, false),
        found => (found?, true),
    };
    let mut change = call.begin().await?;
    let mut user = link.take(&mut change, &tenant, token).await?;
    let first = first && !user.email_verified;
    if first {
        users::prove_mailbox(&mut change, &tenant, &mut user).await?;
        if link.password_hash.is_some() && (posted || !rights::holds_any(&user, &mut change).await?) {
            user.password_hash.clone_from(&link.password_hash);
            users::save(&mut change, &mut user).await?;
        }
    }
    let journey = Journey { browser: link.browser.clone(), return_to: link.return_to.clone() };
    Purpose::Verified
        .store(&mut change, &user, token, link.password_hash.as_deref(), &journey, link.expires_at)
        .await?;
    let mut reset_token = None;
    if user.password_hash.is_none() && tenant.ensure_method(AuthMethod::Password).is_ok() {
        reset_token = Some(Purpose::Reset.issue(&mut change, &user, None, &journey).await?);
    }
    change.commit().await?;
    Ok(Opened { tenant, link, first, reset_token })
}

impl Opened {
    /// Lets in, once, the browser that signed up. Any other could be a scanner's, or a victim's who was sent the link.
    pub(crate) async fn admit<'c>(&self, call: &'c Call, token: &str, browser: &str) -> Result<Option<Admitted<'c>>> {
        if self.link.password_hash.is_none() || self.link.browser.as_ref().is_none_or(|asked| !equal(asked, browser)) {
            return Ok(None);
        }
        let mut change = call.begin().await?;
        let mut user = self.link.take(&mut change, &self.tenant, token).await?;
        if user.password_hash.is_none() {
            user.password_hash.clone_from(&self.link.password_hash);
            users::save(&mut change, &mut user).await?;
        }
        let journey = Journey { browser: None, return_to: self.link.return_to.clone() };
        Purpose::Verified.store(&mut change, &user, token, None, &journey, self.link.expires_at).await?;
        // A change of password since then has withdrawn the link.
        Ok((user.password_hash == self.link.password_hash).then(|| Admitted::known(change, user)))
    }
}
