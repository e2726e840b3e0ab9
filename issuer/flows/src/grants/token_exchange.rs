//! An upstream's token for an opaque one of ours (RFC 8693).

use super::{Definition, Request, Result};
use crate::upstreams;

pub(super) struct TokenExchange;

impl Definition for TokenExchange {
    type Parameters = upstreams::Exchange;

    const LABEL: &str = "Token exchange";
    const HINT: &str = "Trades another token";

    async fn issue(request: &Request<'_>) -> Result {
        let grant = request.user_grant().await?;
        Ok(upstreams::exchange(request.call, &grant, request.fields).await?)
    }
}
