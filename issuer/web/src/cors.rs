//! Lets the pages of registered origins call the API. Cookies are never allowed along.

use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use gatepass_flows::clients;

use crate::error::Error;
use crate::http::Shared;

const OPEN: [&str; 6] =
    ["/v1/", "/userinfo", "/oauth2/token", "/oauth2/revoke", "/oauth2/par", "/oauth2/device_authorization"];

pub(super) async fn allow_registered(State(shared): State<Shared>, request: Request, next: Next) -> Response {
    let open = |_: &&HeaderValue| OPEN.iter().any(|start| request.uri().path().starts_with(start));
    let Some(origin) = request.headers().get(header::ORIGIN).filter(open).cloned() else {
        return next.run(request).await;
    };
    let registered = match clients::has_origin(&shared.app, origin.to_str().unwrap_or_default()).await {
        Ok(registered) => registered,
        Err(error) => return Error::from(error).into_response(),
    };
    let mut response = match request.method() == Method::OPTIONS && registered {
        true => {
            let allowed = [
                (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, PATCH, DELETE"),
                (header::ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type"),
                (header::ACCESS_CONTROL_MAX_AGE, "600"),
            ];
            (StatusCode::NO_CONTENT, allowed).into_response()
        }
        false => next.run(request).await,
    };
    let headers = response.headers_mut();
    headers.append(header::VARY, HeaderValue::from_static("origin"));
    if registered {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers
            .insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("www-authenticate, retry-after"));
    }
    response
}
