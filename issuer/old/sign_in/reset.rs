//! Resetting a password by email.

use axum::Json;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::links::{self, Journey, Purpose};
use super::signup::{CHECK_EMAIL, CheckEmail, EmailRequest};
use crate::error::Result;
use crate::http::{Call, Input, Routes};
use crate::tenants::{AuthMethod, Tenant};
use crate::users::{self, Email};
use crate::{devices, sessions};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(forgot)).routes(routes!(reset))
}

#[derive(Deserialize, ToSchema)]
pub(crate) struct PasswordReset {
    /// From the link in the email.
    pub(crate) token: String,
    // An empty form field counts as absent, and the page must answer it with the policy.
    #[serde(alias = "new_password", default)]
    #[schema(required)]
    pub(crate) password: String,
}

/// Send a link to reset the password
///
/// Good for an hour and one use. The answer never reveals whether the email has an account.
#[utoipa::path(post, path = "/v1/auth/password/forgot", tag = "Sign-in", security(()), request_body = EmailRequest, responses((status = 202, description = "Accepted", body = CheckEmail)))]
async fn forgot(call: Call, Input(typed): Input<EmailRequest>) -> Result<(StatusCode, Json<CheckEmail>)> {
    super::count_try(&call).await?;
    send_reset_link(&call, &typed.naming.tenant(&call).await?, &typed.email, &Journey::default())
        .await
        .map(|()| CHECK_EMAIL)
}

pub(crate) async fn send_reset_link(call: &Call, tenant: &Tenant, email: &str, journey: &Journey) -> Result {
    let email = Email::field(email)?;
    tenant.ensure_method(AuthMethod::Password)?;
    links::mail_quietly(call, tenant, &email, Purpose::Reset, |_| true, journey).await
}

/// Reset the password
///
/// Ends all of the user's sessions and revokes their scanners.
#[utoipa::path(post, path = "/v1/auth/password/reset", tag = "Sign-in", security(()), request_body = PasswordReset, responses((status = 204, description = "Reset")))]
async fn reset(call: Call, Input(typed): Input<PasswordReset>) -> Result<StatusCode> {
    reset_password(&call, &typed).await.map(|()| StatusCode::NO_CONTENT)
}

/// A password that the policy refuses leaves the link working.
pub(crate) async fn reset_password(call: &Call, typed: &PasswordReset) -> Result {
    let (link, tenant) = Purpose::Reset.find(call, &typed.token).await?;
    tenant.ensure_method(AuthMethod::Password)?;
    let hash = super::hash_new_password(call, &tenant, "password", &typed.password).await?;

    let mut change = call.begin().await?;
    let mut user = link.take(&mut change, &tenant, &typed.token).await?;
    if user.email_verified {
        sessions::end_all(&mut change, &user).await?;
        devices::revoke_scanners(&mut change, &tenant, &user.user_id).await?;
    } else {
        users::prove_mailbox(&mut change, &tenant, &mut user).await?;
    }
    user.password_hash = Some(hash);
    users::save(&mut change, &mut user).await?;
    change.audit(&tenant, user.event("password_reset"));
    change.commit().await?;
    super::password::failures_of(call, &tenant, user.user_id.as_str()).reset().await
}
