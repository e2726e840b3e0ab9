//! `/v1/ca`: the published bundle and lists, and rotation.

use axum::Json;
use axum::body::Body;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use gatepass_flows::Call;
use gatepass_flows::access::PlatformAdmin;
use gatepass_flows::ca::{self, AuthorityView, CaError, Download};
use gatepass_flows::keys::Rotation;
use gatepass_store::Page;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Id, Input, Routes};

pub(crate) fn public_routes() -> Routes {
    Routes::new().routes(routes!(bundle)).routes(routes!(all_lists)).routes(routes!(one_list))
}

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(list)).routes(routes!(rotate))
}

/// The device CA's certificates
#[utoipa::path(get, path = "/v1/ca/bundle.pem", tag = "Keys and CAs", security(()), responses((status = 200, description = "The roots, then the intermediates", content_type = "application/x-pem-file")))]
async fn bundle(call: Call) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/x-pem-file")], ca::current(call.app()).bundle())
}

/// The revocation lists of all CAs
///
/// Revoked devices, and as on hold those that are suspended or whose owner or tenant is. Each list is good for a day.
#[utoipa::path(get, path = "/v1/ca/crl.pem", tag = "Keys and CAs", security(()), responses((status = 200, description = "PEM", content_type = "application/x-pem-file")))]
async fn all_lists(call: Call) -> Result<Response> {
    Ok(download(&ca::revocation_lists(call.app()).await?.pem, "application/x-pem-file"))
}

/// The revocation list of one CA
#[utoipa::path(get, path = "/v1/ca/{id}/crl", tag = "Keys and CAs", security(()), params(("id" = String, Path, description = "The CA's fingerprint")), responses((status = 200, description = "DER", content_type = "application/pkix-crl")))]
async fn one_list(call: Call, Id(id): Id<String>) -> Result<Response> {
    let edition = ca::revocation_lists(call.app()).await?;
    let found = edition.der.iter().find(|(fingerprint, _)| fingerprint.eq_ignore_ascii_case(&id));
    Ok(download(&found.ok_or(CaError::NotFound)?.1, "application/pkix-crl"))
}

/// List CAs
#[utoipa::path(get, path = "/v1/ca", tag = "Keys and CAs", responses((status = 200, description = "OK", body = Page<AuthorityView>)))]
async fn list(admin: PlatformAdmin) -> Result<Json<Page<AuthorityView>>> {
    Ok(Json(Page::whole(ca::list(&admin).await?)))
}

/// Rotate the intermediate
///
/// The new one is published at once and signs later. The old one is trusted until it expires.
#[utoipa::path(post, path = "/v1/ca/rotate", tag = "Keys and CAs", request_body = Rotation, responses((status = 201, description = "Created", body = AuthorityView)))]
async fn rotate(admin: PlatformAdmin, Input(rotation): Input<Rotation>) -> Result<(StatusCode, Json<AuthorityView>)> {
    Ok((StatusCode::CREATED, Json(ca::rotate(&admin, &rotation).await?)))
}

/// The reply breaks off, short of its `Content-Length`, if the file is dropped before it has been read.
fn download(file: &Download, content_type: &'static str) -> Response {
    let replaced = || Error::conflict("the file was replaced while it was being read");
    let pieces = file.pieces().map(move |piece| piece.ok_or_else(replaced));
    let headers = [(header::CONTENT_TYPE, content_type.to_owned()), (header::CONTENT_LENGTH, file.size().to_string())];
    (headers, Body::from_stream(futures_util::stream::iter(pieces))).into_response()
}

impl From<CaError> for Error {
    fn from(error: CaError) -> Self {
        match error {
            CaError::NotFound => Self::not_found(error),
            CaError::TooMany | CaError::RootOffline => Self::conflict(error),
            CaError::Fault(error) => error.into(),
        }
    }
}
