//! `/v1/feed`, and the gateways that follow it.

use std::convert::Infallible;

use axum::Json;
use axum::body::Body;
use axum::http::{HeaderMap, header};
use axum::response::IntoResponse;
use gatepass_flows::access::{PlatformAdmin, Principal};
use gatepass_flows::feed::{self, FeedError, Subscriber};
use gatepass_store::Page;
use gatepass_store::feed::Gateway;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Params, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(follow)).routes(routes!(list))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Resume {
    /// That of the last `current` message. Without one, a snapshot comes first.
    cursor: Option<String>,
}

/// Follow keys, CAs and revocations
///
/// For clients of the system tenant with the scope `gateway`. One JSON message a line, until the token expires.
#[utoipa::path(get, path = "/v1/feed", tag = "Operations", params(Resume), responses((status = 200, description = "A stream", content_type = "application/x-ndjson")))]
async fn follow(gateway: Principal, headers: HeaderMap, Params(resume): Params<Resume>) -> Result<impl IntoResponse> {
    let name = headers.get("x-gatepass-gateway").and_then(|name| name.to_str().ok());
    let subscriber = Subscriber::open(gateway, name, resume.cursor.as_deref()).await?;
    let lines = futures_util::stream::unfold(subscriber, |mut subscriber| async move {
        Some((Ok::<_, Infallible>(subscriber.next().await?), subscriber))
    });
    // nginx would otherwise hold the lines back.
    let headers =
        [(header::CONTENT_TYPE, "application/x-ndjson"), (header::HeaderName::from_static("x-accel-buffering"), "no")];
    Ok((headers, Body::from_stream(lines)))
}

/// List the connected gateways
///
/// For platform administrators. Those of other replicas are as they were up to ten seconds ago.
#[utoipa::path(get, path = "/v1/gateways", tag = "Operations", responses((status = 200, description = "OK", body = Page<Gateway>)))]
async fn list(admin: PlatformAdmin) -> Result<Json<Page<Gateway>>> {
    Ok(Json(Page::whole(feed::list_gateways(&admin).await?)))
}

impl From<FeedError> for Error {
    fn from(error: FeedError) -> Self {
        match error {
            FeedError::Access(error) => error.into(),
            FeedError::Fault(error) => error.into(),
        }
    }
}
