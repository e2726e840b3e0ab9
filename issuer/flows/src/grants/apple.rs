//! An ID token that Apple gave the app.

use super::{Definition, Request, Result};
use crate::sign_in::{self, SocialGrant, SocialProvider};

pub(super) struct Apple;

impl Definition for Apple {
    type Parameters = SocialGrant;

    const LABEL: &str = "Apple";
    const HINT: &str = "An ID token from your app";

    async fn issue(request: &Request<'_>) -> Result {
        let grant = request.user_grant().await?;
        let user = sign_in::with_social(request.call, &grant, SocialProvider::Apple, request.fields.read()?).await?;
        Ok(user.tokens(&grant).await?)
    }
}
