//! A user's own account.

use gatepass_platform::Invalid;
use gatepass_platform::input::Patch;
use gatepass_store::links::{self, Purpose};
use gatepass_store::sessions::{self, SessionView};
use gatepass_store::tenants::AuthMethod;
use gatepass_store::users::attributes;
use gatepass_store::{Page, Paging, Search};
use gatepass_tokens::SessionId;
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{Account, READ_ONLY, Result, UserError, edit};
use crate::access::{Principal, SignedIn, ensure_method};
use crate::{provisioning, revocations, sign_in};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PasswordChange {
    /// An account that has no password leaves it out, and needs a recent sign-in.
    current_password: Option<String>,
    new_password: String,
}

pub async fn show(principal: &Principal) -> Result<Account> {
    let me = principal.reading_account()?;
    Account::of(&me.call, me.user).await
}

pub async fn update(me: &SignedIn, patch: Patch) -> Result<Account> {
    let mut change = me.call.begin().await?;
    let mut user = me.lock_user(&mut change).await?;
    let mut patch = patch.ignoring(&READ_ONLY);
    let event = user.event("user.updated").with("fields", patch.fields());
    let mut held = json!(user.profile);
    (held["status"], held["roles"]) = (user.status.as_str().into(), user.roles.clone().into());
    held["attributes"] = attributes::find(change.tenant(me.tenant_id()), &user.user_id).await?.values.into();
    for field in ["status", "roles", "palm_enrolled", "kyc_status", "consent_status", "attributes"] {
        if patch.take::<Value>(field)?.is_some_and(|sent| sent != held[field]) {
            return Err(UserError::StaffOnly(field));
        }
    }
    edit(&mut change, &mut user, patch).await?;
    provisioning::save(&mut change, &mut user).await?;
    change.audit(&me.tenant, event);
    Account::after(change, user).await
}

/// Ends the user's other sessions.
pub async fn change_password(me: &SignedIn, typed: PasswordChange) -> Result {
    let SignedIn { call, tenant, .. } = me;
    ensure_method(tenant, AuthMethod::Password)?;
    let new_hash = sign_in::hash_new_password(call, tenant, "new_password", &typed.new_password).await??;
    match (&me.user.password_hash, typed.current_password) {
        (None, _) => me.ensure_recent().await?,
        (Some(_), None) => return Err(Invalid::new("current_password", "is required").into()),
        (Some(_), Some(current)) => {
            if !sign_in::verify_own_password(me, &current).await? {
                return Err(UserError::WrongPassword);
            }
        }
    }
    let mut change = call.begin().await?;
    let mut user = me.lock_user(&mut change).await?;
    user.password_hash = Some(new_hash);
    provisioning::save(&mut change, &mut user).await?;
    links::withdraw(change.tenant(me.tenant_id()), &user, Some(Purpose::Reset)).await?;
    revocations::end_others(&mut change, &user, &me.session_id).await?;
    change.audit(tenant, user.event("password_changed"));
    Ok(change.commit().await?)
}

pub async fn list_sessions(me: &SignedIn, search: &Search, paging: &Paging) -> Result<Page<SessionView>> {
    Ok(sessions::list(me.scope(), &me.user.user_id, me.call.now, search, paging).await?)
}

pub async fn end_session(me: &SignedIn, id: &SessionId) -> Result {
    let mut change = me.call.begin().await?;
    let user = me.lock_user(&mut change).await?;
    if !revocations::sign_out(&mut change, &user, id).await? {
        return Err(UserError::SessionNotFound);
    }
    change.audit(&me.tenant, me.user.event("logout").with("everywhere", false));
    Ok(change.commit().await?)
}
