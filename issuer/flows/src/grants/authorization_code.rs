//! A code from the hosted login (RFC 6749 §4.1).

use gatepass_platform::settings::Endpoints;

use super::{Definition, Request, Result};
use crate::oauth::codes;

pub(super) struct AuthorizationCode;

impl Definition for AuthorizationCode {
    type Parameters = codes::CodeExchange;

    const LABEL: &str = "Authorization code";
    const HINT: &str = "Users, on the hosted login";

    fn is_on(on: &Endpoints) -> bool {
        on.authorize
    }

    async fn issue(request: &Request<'_>) -> Result {
        let (client, _) = request.client().await?;
        Ok(codes::exchange(request.call, client, request.fields.read()?).await?)
    }
}
