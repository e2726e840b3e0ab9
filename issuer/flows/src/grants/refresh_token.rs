//! A refresh token for its successor (RFC 6749 §6).

use gatepass_platform::input::required;
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Definition, Request, Result};
use crate::sessions::{Refresh, Switch};

pub(super) struct RefreshToken;

#[derive(ToSchema)]
#[expect(dead_code, reason = "each part is read by itself, so that an error can name its field")]
pub(super) struct Parameters {
    #[schema(inline)]
    #[serde(flatten)]
    token: Token,
    #[schema(inline)]
    #[serde(flatten)]
    switch: Switch,
}

#[derive(Deserialize, ToSchema)]
struct Token {
    refresh_token: Option<String>,
}

impl Definition for RefreshToken {
    type Parameters = Parameters;

    const LABEL: &str = "Refresh token";
    const HINT: &str = "Keeps users signed in";

    async fn issue(request: &Request<'_>) -> Result {
        let Request { call, client, fields, scope, .. } = *request;
        let Token { refresh_token } = fields.read()?;
        let (target, token) = (fields.read()?, required("refresh_token", refresh_token)?);
        Ok(Refresh { client, token: &token, scope, target, switch: fields.read()? }.attempt(call).await?)
    }
}
