//! A mobile number, and the code that was sent to it.

use super::{Definition, Request, Result};
use crate::sign_in::{self, OtpGrant};

pub(super) struct Otp;

impl Definition for Otp {
    type Parameters = OtpGrant;

    const LABEL: &str = "One-time code";
    const HINT: &str = "Sent to a mobile";
    /// The first attempt uses the code up.
    const REPEATABLE: bool = false;

    async fn issue(request: &Request<'_>) -> Result {
        let grant = request.user_grant().await?;
        let user = sign_in::with_otp(request.call, &grant, request.fields.read()?).await?;
        Ok(user.tokens(&grant).await?)
    }
}
