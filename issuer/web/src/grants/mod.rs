//! The token endpoint under its two names, what can be asked about a token, and discovery.

mod discovery;
mod holders;
mod token;

pub(crate) use discovery::routes;
use gatepass_platform::settings::Endpoints;

use crate::http::Routes;

/// What a client calls with its credentials. The mTLS listener serves these too.
pub(crate) fn back_channel_routes(on: &Endpoints) -> Routes {
    token::routes(on).merge(holders::routes(on))
}
