//! The endpoints of OAuth that a client calls, other than those for tokens. Those that a browser visits are in `pages`.

mod consent;
mod errors;
mod register;
mod verification;

use axum::Json;
use axum::http::StatusCode;
pub(crate) use errors::refusal_url;
use gatepass_flows::Call;
use gatepass_flows::clients::ClientFields;
use gatepass_flows::oauth::device::{self, DeviceAuthorization, DeviceFlowRequest};
use gatepass_flows::oauth::par::{self, PushedRequest};
use gatepass_flows::oauth::request::Parameters;
use gatepass_platform::input::Fields;
use gatepass_platform::settings::Endpoints;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::access::Authorization;
use crate::error::Result;
use crate::http::{Routes, only_if};

pub(crate) fn routes(on: &Endpoints) -> Routes {
    only_if(on.register, register::routes()).merge(consent::routes()).merge(verification::routes())
}

/// What a client calls with its credentials. The mTLS listener serves these too.
pub(crate) fn back_channel_routes(on: &Endpoints) -> Routes {
    let pushed = only_if(on.par(), Routes::new().routes(routes!(push)));
    pushed.merge(only_if(on.device_flow(), Routes::new().routes(routes!(start))))
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct DeviceAuthorizationRequest {
    #[serde(flatten)]
    #[schema(inline)]
    request: DeviceFlowRequest,
    #[serde(flatten)]
    #[schema(inline)]
    client: ClientFields,
}

/// Push an authorization request (RFC 9126)
#[utoipa::path(post, path = "/oauth2/par", tag = "Standards", security(()), request_body(content((Parameters = "application/json"), (Parameters = "application/x-www-form-urlencoded"))), responses((status = 201, description = "Stored", body = PushedRequest)))]
async fn push(call: Call, authorization: Authorization, fields: Fields) -> Result<(StatusCode, Json<PushedRequest>)> {
    Ok((StatusCode::CREATED, Json(par::push(&call, &authorization.client(&fields)?, &fields).await?)))
}

/// Start the device flow (RFC 8628)
#[utoipa::path(post, path = "/oauth2/device_authorization", tag = "Standards", security(()), request_body(content((DeviceAuthorizationRequest = "application/json"), (DeviceAuthorizationRequest = "application/x-www-form-urlencoded"))), responses((status = 200, description = "OK", body = DeviceAuthorization)))]
async fn start(call: Call, authorization: Authorization, fields: Fields) -> Result<Json<DeviceAuthorization>> {
    Ok(Json(device::start(&call, &authorization.client(&fields)?, &fields).await?))
}
