//! The hosted pages, and the endpoints of the standards that a browser visits. They need no script.

mod authorize;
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
mod visit;
mod words;

use aws_lc_rs::digest::{SHA256, digest};
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use data_encoding::BASE64URL_NOPAD;

use self::view::Page;
use crate::app::App;
use crate::error::Error;
use crate::http::{Call, Routes, only_if};

const STYLE: &str = include_str!("../../templates/pages.css");

pub(crate) fn routes(app: &std::sync::Arc<App>) -> Routes {
    let on = &app.settings.endpoints;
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
    showing_errors(app, pages.into_iter().fold(login::routes(), Routes::merge))
        .route("/assets/pages.css", get(async |call: Call| file(&call, "pages.css", STYLE)))
}

/// Makes these routes answer an error with a page.
pub(crate) fn showing_errors(app: &std::sync::Arc<App>, routes: Routes) -> Routes {
    let app = app.clone();
    routes.route_layer(from_fn(move |request: Request, next: Next| {
        let (parts, body) = request.into_parts();
        let arrival = visit::Arrival::of(&parts, &app);
        async move {
            let mut response = next.run(Request::from_parts(parts, body)).await;
            match response.extensions_mut().remove::<Error>() {
                Some(error) => Page::of_error(&arrival, &error).with_status_of(&response).into_response(),
                None => response,
            }
        }
    }))
}

/// A file that is built into the binary. A browser asks each time whether its copy is still right.
pub(crate) fn file(call: &Call, name: &str, body: &'static str) -> Response {
    let kind = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/plain; charset=utf-8",
    };
    let tag = format!("\"{:.22}\"", BASE64URL_NOPAD.encode(digest(&SHA256, body.as_bytes()).as_ref()));
    let headers = [(header::CONTENT_TYPE, kind), (header::CACHE_CONTROL, "no-cache"), (header::ETAG, &tag)];
    match call.header(header::IF_NONE_MATCH).is_some_and(|held| held.contains(&tag)) {
        true => (StatusCode::NOT_MODIFIED, headers).into_response(),
        false => (headers, body).into_response(),
    }
}
