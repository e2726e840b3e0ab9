//! HTTP: the listeners, the table of routes, and how requests are read.

mod aliases;
mod call;
mod cors;
mod docs;
mod input;
mod listen;
mod public_tls;
mod room;
mod tls;
mod unsent;

use std::sync::Arc;

use axum::Router;
use axum::http::StatusCode;
pub(crate) use call::Call;
pub(crate) use docs::Documents;
pub(crate) use input::{Fields, Id, Ids, Input, Options, Params, Patch, list, read_body, required, slug, text};
pub(crate) use listen::{accept, serve};
pub(crate) use public_tls::PublicTls;
pub(crate) use room::Room;
pub(crate) use tls::DeviceTls;
pub(crate) use unsent::Unsent;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::app::App;
use crate::error::{Error, Result};
use crate::{
    audit, ca, clients, console, devices, feed, keys, oauth, observe, organizations, pages, providers, rights,
    second_factor, sessions, sign_in, tenants, upstreams, users, webhooks,
};

pub(crate) type Routes = OpenApiRouter<Arc<App>>;

/// The main listener's routes, and the mTLS listener's.
pub(crate) fn routers(app: &Arc<App>) -> (Router, Router) {
    let cors = axum::middleware::from_fn_with_state(app.clone(), cors::allow_registered);
    (Router::new().fallback_service(router(app, all_routes(app))).layer(cors), router(app, [device_routes(app)]))
}

fn router(app: &Arc<App>, parts: impl IntoIterator<Item = Routes>) -> Router {
    let wrong_method =
        Error::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", "the route does not take this method");
    let all = parts.into_iter().fold(Router::new(), |all, part| all.merge(Router::from(part)));
    all.fallback(async || Error::not_found("route; /docs lists them"))
        .method_not_allowed_fallback(async || wrong_method)
        .layer(axum::middleware::from_fn(observe::name_route))
        .with_state(app.clone())
}

fn device_routes(app: &App) -> Routes {
    Routes::new()
        .routes(routes!(health))
        .routes(routes!(readiness))
        .merge(oauth::back_channel_routes(&app.settings.endpoints))
        .merge(devices::device_routes())
        .merge(ca::public_routes())
}

/// Each part is made only when it is asked for, so that the descriptions of all never take memory at once.
fn all_routes(app: &Arc<App>) -> impl Iterator<Item = Routes> {
    let parts: [fn(&Arc<App>) -> Routes; 21] = [
        |app| device_routes(app),
        |app| oauth::routes(&app.settings.endpoints),
        pages::routes,
        console::routes,
        |_| rights::routes(),
        |_| organizations::routes(),
        |_| providers::routes(),
        |_| upstreams::routes(),
        |_| second_factor::routes(),
        |_| sign_in::routes(),
        |_| sessions::routes(),
        |_| users::routes(),
        |_| devices::routes(),
        |_| clients::routes(),
        |_| tenants::routes(),
        |_| webhooks::routes(),
        |_| audit::routes(),
        |_| keys::routes(),
        |_| ca::routes(),
        |_| feed::routes(),
        |_| docs::routes(),
    ];
    parts.into_iter().map(|part| part(app))
}

/// The admin listener's routes.
pub(crate) fn admin_router(app: &Arc<App>) -> Router {
    let router = Router::from(Routes::new().routes(routes!(health)).routes(routes!(readiness)));
    let router = router.route("/metrics", axum::routing::get(observe::scrape));
    router.layer(axum::middleware::from_fn(observe::name_route)).with_state(app.clone())
}

/// No routes at all, if the settings switch them off.
pub(crate) fn only_if(on: bool, routes: Routes) -> Routes {
    if on { routes } else { Routes::new() }
}

/// Liveness
#[utoipa::path(get, path = "/healthz", tag = "Operations", security(()), responses((status = 200, description = "The process runs", body = String)))]
async fn health() -> &'static str {
    "ok\n"
}

/// Readiness
///
/// 503 while the database does not answer, and from the signal to stop.
#[utoipa::path(get, path = "/readyz", tag = "Operations", security(()), responses((status = 200, description = "Ready", body = String)))]
async fn readiness(call: Call) -> Result<&'static str> {
    if call.app.draining.is_cancelled() {
        return Err(Error::new(StatusCode::SERVICE_UNAVAILABLE, "temporarily_unavailable", "the issuer is stopping"));
    }
    call.app.db.ping().await?;
    Ok("ready\n")
}
