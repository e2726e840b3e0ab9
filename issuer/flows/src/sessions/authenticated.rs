//! From a user who has shown who they are to a session and its tokens.

use gatepass_store::Locked;
use gatepass_store::users::User;

use super::{Grant, Origin, Result, SessionError};
use crate::context::Change;
use crate::second_factor;
use crate::tokens::Tokens;

/// A user who has shown who they are, locked by the change that will open their session.
pub struct Authenticated<'c> {
    pub(crate) change: Change<'c>,
    pub(crate) user: Locked<User>,
    pub(super) is_new_user: bool,
}

impl<'c> Authenticated<'c> {
    pub(crate) fn known(change: Change<'c>, user: Locked<User>) -> Self {
        Self { change, user, is_new_user: false }
    }

    pub(crate) fn new(change: Change<'c>, user: Locked<User>) -> Self {
        Self { change, user, is_new_user: true }
    }

    pub async fn tokens(self, grant: &Grant) -> Result<Tokens> {
        self.tokens_from(grant, Origin::default()).await
    }

    /// Checks the second factor if one is needed, opens the session, commits the change, and signs the tokens.
    pub(crate) async fn tokens_from(self, grant: &Grant, mut origin: Origin) -> Result<Tokens> {
        let Self { mut change, user, is_new_user } = self.if_active(grant).await?;
        let call = change.call;
        if let Some(typed) = grant.totp.as_deref().filter(|_| user.second_factor) {
            origin.second_factor = second_factor::accept(&mut change, &user, typed).await?;
            if !origin.second_factor {
                change.commit().await?;
                return Err(grant.failed(call, Some(&user), "invalid_totp", SessionError::WrongSecondFactor).await);
            }
        }
        let session = grant.open(&mut change, &user, &origin).await?;
        grant.succeeded(&mut change, &user, is_new_user).await?;
        let unsigned = match grant.mint(&mut change, &user, &session, None, &origin).await {
            Err(error @ (SessionError::SecondFactorRequired | SessionError::SecondFactorNotSetUp)) => {
                drop(change);
                call.record(&grant.requester.tenant, grant.halfway(&user)).await?;
                return Err(error);
            }
            minted => minted?,
        };
        change.commit().await?;
        Ok(Tokens { is_new_user: Some(is_new_user), ..unsigned.sign(call).await? })
    }

    pub(super) async fn if_active(self, grant: &Grant) -> Result<Self> {
        if self.user.is_active() {
            return Ok(self);
        }
        let (call, Self { change, user, .. }) = (self.change.call, self);
        drop(change);
        Err(grant.failed(call, Some(&user), "user_inactive", SessionError::Inactive).await)
    }
}
