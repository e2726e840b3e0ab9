//! Resetting a password by email.

use gatepass_platform::contact::Email;
use gatepass_store::links::Purpose;
use gatepass_store::tenants::{AuthMethod, Tenant};
use serde::Deserialize;
use utoipa::ToSchema;

use super::mailbox::prove_mailbox;
use crate::access::ensure_method;
use crate::context::Call;
use crate::links::{self, Journey, LinkError};
use crate::{devices, provisioning, revocations};

#[derive(Deserialize, ToSchema)]
pub struct PasswordReset {
    /// From the link in the email.
    pub token: String,
    // An empty form field counts as absent, and the page must answer it with the policy.
    #[serde(alias = "new_password", default)]
    #[schema(required)]
    pub password: String,
}

pub async fn send_reset_link(call: &Call, tenant: &Tenant, email: &str, journey: &Journey) -> Result<(), LinkError> {
    let email = Email::field(email)?;
    ensure_method(tenant, AuthMethod::Password)?;
    links::mail_quietly(call, tenant, &email, Purpose::Reset, |_| true, journey).await
}

/// A password that the policy refuses leaves the link working.
pub async fn reset_password(call: &Call, typed: &PasswordReset) -> Result<(), LinkError> {
    let (link, tenant) = links::find(call, Purpose::Reset, &typed.token).await?;
    ensure_method(&tenant, AuthMethod::Password)?;
    let hash = super::hash_new_password(call, &tenant, "password", &typed.password).await??;

    let mut change = call.begin().await?;
    let mut user = links::take(&mut change, &tenant, &link).await?;
    if user.email_verified {
        revocations::end_all(&mut change, &user).await?;
        devices::revoke_scanners(&mut change, &tenant, &user).await?;
    } else {
        prove_mailbox(&mut change, &tenant, &mut user).await?;
    }
    user.password_hash = Some(hash);
    provisioning::save(&mut change, &mut user).await?;
    change.audit(&tenant, user.event("password_reset"));
    change.commit().await?;
    Ok(super::password::failures_of(call, &tenant, user.user_id.as_str()).reset().await?)
}
