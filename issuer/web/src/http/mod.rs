//! What every handler reads a request with.

mod call;
mod cookies;
mod input;

use std::sync::Arc;

pub(crate) use call::{Peer, call_of};
pub(crate) use cookies::Cookies;
use gatepass_flows::App;
use gatepass_platform::limiter::Limiter;
pub(crate) use input::{Id, Ids, Input, Options, PagingParams, Params, SearchParams, query_fields, read_body};
use tokio_util::sync::CancellationToken;
use utoipa_axum::router::OpenApiRouter;

/// The state of every router.
#[derive(Clone)]
pub(crate) struct Shared {
    pub(crate) app: Arc<App>,
    pub(crate) in_flight: Limiter,
    /// Fails readiness, while requests are still served.
    pub(crate) draining: CancellationToken,
}

/// Marks a reply whose body all callers share, so that it takes no memory of its own.
#[derive(Clone)]
pub(crate) struct SharedBody;

pub(crate) type Routes = OpenApiRouter<Shared>;

/// No routes at all, if the settings switch them off.
pub(crate) fn only_if(on: bool, routes: Routes) -> Routes {
    if on { routes } else { Routes::new() }
}
