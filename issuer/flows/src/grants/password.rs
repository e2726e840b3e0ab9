//! An email or a username, and a password (RFC 6749 §4.3).

use super::{Definition, Request, Result};
use crate::sign_in::{self, PasswordGrant};

pub(super) struct Password;

impl Definition for Password {
    type Parameters = PasswordGrant;

    const LABEL: &str = "Password";
    const HINT: &str = "Typed in your own app";

    async fn issue(request: &Request<'_>) -> Result {
        let grant = request.user_grant().await?;
        let user = sign_in::with_password(request.call, &grant, request.fields.read()?).await?;
        Ok(user.tokens(&grant).await?)
    }
}
