//! What every handler reads a request with.

mod call;
mod cookies;
mod input;

use std::sync::Arc;

pub(crate) use call::{Peer, call_of};
pub(crate) use cookies::Cookies;
use gatepass_flows::App;
pub(crate) use input::{Id, Ids, Input, Options, PagingParams, Params, SearchParams, query_fields, read_body};
use utoipa_axum::router::OpenApiRouter;

/// The state of every router.
#[derive(Clone)]
pub(crate) struct Shared {
    pub(crate) app: Arc<App>,
}

pub(crate) type Routes = OpenApiRouter<Shared>;

/// No routes at all, if the settings switch them off.
pub(crate) fn only_if(on: bool, routes: Routes) -> Routes {
    if on { routes } else { Routes::new() }
}
