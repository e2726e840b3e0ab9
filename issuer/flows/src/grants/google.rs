//! An ID token that Google gave the app.

use super::{Definition, Request, Result};
use crate::sign_in::{self, SocialGrant, SocialProvider};

pub(super) struct Google;

impl Definition for Google {
    type Parameters = SocialGrant;

    const LABEL: &str = "Google";
    const HINT: &str = "An ID token from your app";

    async fn issue(request: &Request<'_>) -> Result {
        let grant = request.user_grant().await?;
        let user = sign_in::with_social(request.call, &grant, SocialProvider::Google, request.fields.read()?).await?;
        Ok(user.tokens(&grant).await?)
    }
}
