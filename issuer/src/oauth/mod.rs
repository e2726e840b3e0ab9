//! OAuth 2.0 and OpenID Connect. The endpoints that a browser visits are in `pages`, and rest on the rules here.

pub(crate) mod codes;
pub(crate) mod consent;
pub(crate) mod device;
mod discovery;
pub(crate) mod fence;
mod introspect;
mod mint;
pub(crate) mod opaque;
pub(crate) mod par;
mod register;
pub(crate) mod request;
mod revoke;
pub(crate) mod scopes;
mod token;
mod userinfo;
pub(crate) mod verification;

use gatepass_tokens::{AccessClaims, TokenUse};
pub(crate) use mint::{Target, Tokens, Unsigned};

use crate::error::Result;
use crate::http::{Call, Routes, only_if};
use crate::keys;
use crate::settings::Endpoints;

pub(crate) fn routes(on: &Endpoints) -> Routes {
    discovery::routes(on)
        .merge(only_if(on.register, register::routes()))
        .merge(consent::routes())
        .merge(verification::routes())
}

/// What a client calls with its credentials. The mTLS listener serves these too.
pub(crate) fn back_channel_routes(on: &Endpoints) -> Routes {
    token::routes(on)
        .merge(introspect::routes())
        .merge(only_if(on.revoke, revoke::routes()))
        .merge(only_if(on.par(), par::routes()))
        .merge(only_if(on.device_flow(), device::routes()))
        .merge(only_if(on.userinfo, userinfo::routes()))
}

/// The claims of one of our access tokens, and its key's ID. Its dates and revocation are not checked.
/// One that was had by exchange is good only while its upstream says so.
pub(crate) async fn verify(call: &Call, token: &str) -> Result<(AccessClaims, String)> {
    let (claims, kid, exchanged) = read(call, token).await?;
    if let Some(exchanged) = exchanged {
        exchanged.ensure_alive(call, &claims).await?;
    }
    Ok((claims, kid))
}

async fn read(call: &Call, token: &str) -> Result<(AccessClaims, String, Option<opaque::Exchanged>)> {
    match opaque::read(call, token).await? {
        Some((claims, exchanged)) => Ok((claims, String::new(), exchanged)),
        None => keys::verify_token(&call.app, token, TokenUse::Access).await.map(|(claims, kid)| (claims, kid, None)),
    }
}

/// Counts a request that stores something on the word of a public client or a browser.
pub(crate) async fn count_authorization(call: &Call) -> Result {
    let rate = call.app.settings.limits.authorizations_per_address;
    call.counter("authorization requests from this address", rate, &[&call.network()]).hit().await
}
