//! The table of routes, for each listener.

use axum::extract::{MatchedPath, Request};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::middleware::{from_fn, from_fn_with_state};
use axum::response::Response;
use axum::{Extension, Router};

use crate::docs::Documentation;
use crate::error::Error;
use crate::http::{Routes, Shared};
use crate::{
    api_keys, audit, ca, clients, console, cors, devices, docs, feed, grants, health, keys, oauth, organizations,
    pages, providers, rights, second_factor, sessions, sign_in, tenants, upstreams, users, webhooks,
};

pub(crate) fn main(shared: &Shared) -> Router {
    let described = shared.clone();
    let documentation = Documentation::of(move || all_routes(&described).fold(Routes::new(), Routes::merge));
    let all = Router::new().fallback_service(router(shared, all_routes(shared)));
    all.layer(Extension(documentation)).layer(from_fn_with_state(shared.clone(), cors::allow_registered))
}

pub(crate) fn for_devices(shared: &Shared) -> Router {
    router(shared, [device_routes(shared)])
}

pub(crate) fn admin(shared: &Shared) -> Router {
    let router = Router::from(health::routes()).route("/metrics", axum::routing::get(health::metrics));
    router.layer(from_fn(name_route)).with_state(shared.clone())
}

fn router(shared: &Shared, parts: impl IntoIterator<Item = Routes>) -> Router {
    let wrong_method =
        Error::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", "the route does not take this method");
    let all = parts.into_iter().fold(Router::new(), |all, part| all.merge(Router::from(part)));
    all.fallback(async || Error::not_found("no such route; /docs lists them"))
        .method_not_allowed_fallback(async || wrong_method)
        .layer(from_fn(name_route))
        .with_state(shared.clone())
}

fn device_routes(shared: &Shared) -> Routes {
    let endpoints = &shared.app.settings.endpoints;
    health::routes()
        .merge(grants::back_channel_routes(endpoints))
        .merge(oauth::back_channel_routes(endpoints))
        .merge(devices::device_routes())
        .merge(ca::public_routes())
}

/// Each part is made only when it is asked for, so that the descriptions of all never take memory at once.
fn all_routes(shared: &Shared) -> impl Iterator<Item = Routes> {
    let parts: [fn(&Shared) -> Routes; 23] = [
        device_routes,
        |shared| grants::routes(&shared.app.settings.endpoints),
        |shared| oauth::routes(&shared.app.settings.endpoints),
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
        |_| api_keys::routes(),
        |_| tenants::routes(),
        |_| webhooks::routes(),
        |_| audit::routes(),
        |_| keys::routes(),
        |_| ca::routes(),
        |_| feed::routes(),
        |_| docs::routes(),
    ];
    parts.into_iter().map(|part| part(shared))
}

/// Hands the route's pattern, which only the router knows, out with the reply.
async fn name_route(request: Request, next: Next) -> Response {
    let route = request.extensions().get::<MatchedPath>().cloned();
    let mut response = next.run(request).await;
    if let Some(route) = route {
        response.extensions_mut().insert(route);
    }
    response
}
