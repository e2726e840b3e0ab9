//! `/v1/ca`: the published bundle and lists, and rotation.

use axum::Json;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use gatepass_tokens::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Addition, crl};
use crate::access::PlatformAdmin;
use crate::db::Page;
use crate::error::{Error, Result};
use crate::feed;
use crate::http::{Call, Id, Input, Routes};
use crate::keys::Rotation;

const MAX_LIVE_INTERMEDIATES: usize = 20;

pub(crate) fn public_routes() -> Routes {
    Routes::new().routes(routes!(bundle)).routes(routes!(all_lists)).routes(routes!(one_list))
}

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(list)).routes(routes!(rotate))
}

#[derive(Serialize, ToSchema)]
struct AuthorityView {
    /// The SHA-256 of the certificate, in hexadecimal.
    fingerprint: String,
    /// `root`; or for an intermediate `next`, `signing`, `retiring` or `expired`.
    status: &'static str,
    /// The fingerprint of an intermediate's root.
    root: Option<String>,
    certificate: String,
    signs_from: Timestamp,
    expires_at: Timestamp,
}

/// The device CA's certificates
#[utoipa::path(get, path = "/v1/ca/bundle.pem", tag = "Keys and CAs", security(()), responses((status = 200, description = "The roots, then the intermediates", content_type = "application/x-pem-file")))]
async fn bundle(call: Call) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/x-pem-file")], call.app.cas.current().bundle())
}

/// The revocation lists of all CAs
///
/// Revoked devices, and as on hold those that are suspended or whose owner or tenant is. Each list is good for a day.
#[utoipa::path(get, path = "/v1/ca/crl.pem", tag = "Keys and CAs", security(()), responses((status = 200, description = "PEM", content_type = "application/x-pem-file")))]
async fn all_lists(call: Call) -> Result<impl IntoResponse> {
    Ok(crl::current(&call.app).await?.pem.reply("application/x-pem-file"))
}

/// The revocation list of one CA
#[utoipa::path(get, path = "/v1/ca/{id}/crl", tag = "Keys and CAs", security(()), params(("id" = String, Path, description = "The CA's fingerprint")), responses((status = 200, description = "DER", content_type = "application/pkix-crl")))]
async fn one_list(call: Call, Id(id): Id<String>) -> Result<impl IntoResponse> {
    let edition = crl::current(&call.app).await?;
    let (_, der) = edition
        .der
        .iter()
        .find(|(fingerprint, _)| fingerprint.eq_ignore_ascii_case(&id))
        .ok_or_else(|| Error::not_found("CA"))?;
    Ok(der.reply("application/pkix-crl"))
}

/// List CAs
#[utoipa::path(get, path = "/v1/ca", tag = "Keys and CAs", responses((status = 200, description = "OK", body = Page<AuthorityView>)))]
async fn list(admin: PlatformAdmin) -> Result<Json<Page<AuthorityView>>> {
    Ok(Json(Page { items: views(&admin.call).await?, next_cursor: None }))
}

/// Rotate the intermediate
///
/// The new one is published at once and signs later. The old one is trusted until it expires.
#[utoipa::path(post, path = "/v1/ca/rotate", tag = "Keys and CAs", request_body = Rotation, responses((status = 201, description = "Created", body = AuthorityView)))]
async fn rotate(
    PlatformAdmin { call }: PlatformAdmin,
    Input(rotation): Input<Rotation>,
) -> Result<(StatusCode, Json<AuthorityView>)> {
    if call.app.cas.current().live(call.now).count() >= MAX_LIVE_INTERMEDIATES {
        return Err(Error::conflict("20 intermediates are trusted already; wait until one expires"));
    }
    let addition = Addition::successor(&call, &super::stored(&call.app.db).await?).await?;
    let mut change = call.begin().await?;
    feed::lock(&mut change).await?;
    addition.insert(&mut change, rotation.signs_from(call.now, call.app.settings.devices.ca_overlap.0)).await?;
    change.commit().await?;
    let view = views(&call).await?.into_iter().find(|view| view.fingerprint == addition.intermediate.0.fingerprint());
    Ok((StatusCode::CREATED, Json(view.ok_or_else(|| Error::not_found("CA"))?)))
}

async fn views(call: &Call) -> Result<Vec<AuthorityView>> {
    let cas = call.app.cas.reload(&call.app).await?;
    let signing = cas.signer(call.now).ok().map(|signer| signer.authority.certificate().fingerprint());
    let view = |row: super::Stored| AuthorityView {
        status: match &row.root {
            None => "root",
            Some(_) if signing.as_ref() == Some(&row.fingerprint) => "signing",
            Some(_) if row.expires_at <= call.now => "expired",
            Some(_) if row.signs_from > call.now => "next",
            Some(_) => "retiring",
        },
        fingerprint: row.fingerprint,
        root: row.root,
        certificate: row.certificate,
        signs_from: row.signs_from,
        expires_at: row.expires_at,
    };
    Ok(super::stored(&call.app.db).await?.into_iter().rev().map(view).collect())
}
