//! Users, as a tenant's staff manage them and as they manage their own accounts.

mod assertions;
mod contacts;
mod erasure;
pub mod import;
mod manage;
pub mod me;

pub use assertions::{Assertion, assertion};
pub use contacts::{offer_email, offer_mobile, prove_email, prove_mobile};
pub use erasure::{delete, delete_me};
use gatepass_platform::contact::Username;
use gatepass_platform::input::Patch;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::Locked;
use gatepass_store::users::{By, User, attributes, identities};
pub use manage::{UserFilter, create, list, list_sessions, log_out, show, update};
use serde_json::{Map, Value, json};

use crate::access::{AccessError, TenantError};
use crate::context::{Call, Change, LimitError};
use crate::links::LinkError;

const READ_ONLY: [&str; 7] =
    ["user_id", "tenant_id", "has_password", "second_factor", "identities", "created_at", "updated_at"];

#[derive(Debug, thiserror::Error)]
pub enum UserError {
    #[error("no such user")]
    NotFound,
    #[error("no such session")]
    SessionNotFound,
    #[error("{0}: another user has it")]
    Taken(&'static str),
    #[error("the user is not active")]
    NotActive,
    #[error("only an administrator may change roles")]
    RolesNeedAdministrator,
    #[error("a backend cannot change or speak for an administrator")]
    BeyondBackend,
    #[error("{0}: a user cannot change it")]
    StaffOnly(&'static str),
    #[error("otp: the code is wrong, expired or used up")]
    WrongCode,
    #[error("current_password: is wrong")]
    WrongPassword,
    #[error(transparent)]
    Invitation(#[from] LinkError),
    #[error(transparent)]
    Access(#[from] AccessError),
    #[error(transparent)]
    Tenant(#[from] TenantError),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = ()> = std::result::Result<T, UserError>;

/// A user, their attributes, and the providers that are linked to them.
pub struct Account {
    pub user: User,
    pub attributes: Map<String, Value>,
    pub identities: Vec<String>,
}

impl Account {
    async fn of(call: &Call, user: User) -> Result<Self> {
        let mut scope = call.app.db.tenant(&user.tenant_id);
        let linked = identities::providers_of(&mut scope, std::slice::from_ref(&user)).await?;
        let attributes = attributes::find(scope, &user.user_id).await?.values;
        Ok(Self { user, attributes, identities: linked.into_iter().map(|(_, provider)| provider).collect() })
    }

    /// Commits the change first.
    async fn after(change: Change<'_>, user: Locked<User>) -> Result<Self> {
        let call = change.call;
        change.commit().await?;
        Self::of(call, user.into_inner()).await
    }
}

/// Applies the username and the profile. An email or a mobile may be repeated, but changes only by proof.
async fn edit(change: &mut Change<'_>, user: &mut Locked<User>, mut patch: Patch) -> Result {
    let held = json!({ "email": user.email, "email_verified": user.email_verified, "mobile": user.mobile });
    for field in ["email", "email_verified", "mobile"] {
        if patch.take::<Value>(field)?.is_some_and(|sent| sent != held[field]) {
            return Err(Invalid::new(field, "changes only when the user proves the new one, under /v1/users/me").into());
        }
    }
    if let Some(typed) = patch.take::<Option<String>>("username")? {
        user.username = typed.as_deref().map(Username::field).transpose()?;
    }
    if let Some(name) = &user.username
        && By::Username(name)
            .find(change.tenant(&user.tenant_id))
            .await?
            .is_some_and(|other| other.user_id != user.user_id)
    {
        return Err(UserError::Taken("username"));
    }
    user.profile = patch.apply(&user.profile)?.checked()?;
    Ok(())
}
