//! The hosted pages, and the endpoints of the standards that a browser visits. They need no script.

mod authorize;
mod context;
mod device;
mod login;
mod logout;
mod otp;
mod providers;
mod register;
mod reset;
mod second_factor;
mod verification;
mod view;
mod words;

use aws_lc_rs::digest::{SHA256, digest};
use axum::extract::Request;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use data_encoding::BASE64URL_NOPAD;

use self::view::Page;
use crate::error::Error;
use crate::http::{Routes, Shared, only_if};

const STYLE: &str = include_str!("../../templates/pages.css");

pub(crate) fn routes(shared: &Shared) -> Routes {
    let on = &shared.app.settings.endpoints;
    let pages = [
        otp::routes(),
        providers::routes(),
        second_factor::routes(),
        register::routes(),
        reset::routes(),
        logout::routes(on),
        only_if(on.authorize, authorize::routes().merge(verification::routes())),
        only_if(on.device_flow(), device::routes()),
    ];
    showing_errors(shared, pages.into_iter().fold(login::routes(), Routes::merge))
        .route("/assets/pages.css", get(async |headers: HeaderMap| file(&headers, "pages.css", STYLE)))
}

/// Makes these routes answer an error with a page.
pub(crate) fn showing_errors(shared: &Shared, routes: Routes) -> Routes {
    let shared = shared.clone();
    routes.route_layer(from_fn(move |request: Request, next: Next| {
        let (parts, body) = request.into_parts();
        let incoming = context::PageRequest::of(&parts, &shared);
        async move {
            let mut response = next.run(Request::from_parts(parts, body)).await;
            match response.extensions_mut().remove::<Error>() {
                Some(error) => Page::of_error(&incoming, &error).with_status_of(&response).into_response(),
                None => response,
            }
        }
    }))
}

/// A file that is built into the binary. A browser asks each time whether its copy is still right.
pub(crate) fn file(sent: &HeaderMap, name: &str, body: &'static str) -> Response {
    let kind = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/plain; charset=utf-8",
    };
    let tag = format!("\"{:.22}\"", BASE64URL_NOPAD.encode(digest(&SHA256, body.as_bytes()).as_ref()));
    let headers = [(header::CONTENT_TYPE, kind), (header::CACHE_CONTROL, "no-cache"), (header::ETAG, &tag)];
    match sent.get(header::IF_NONE_MATCH).and_then(|held| held.to_str().ok()).is_some_and(|held| held.contains(&tag)) {
        true => (StatusCode::NOT_MODIFIED, headers).into_response(),
        false => (headers, body).into_response(),
    }
}
