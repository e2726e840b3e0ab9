//! `/v1/keys`, for platform administrators.

use axum::Json;
use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use axum::http::StatusCode;
use gatepass_flows::access::PlatformAdmin;
use gatepass_flows::keys::{self, KeyError, KeyImport, KeyView, Rotation};
use gatepass_store::Page;
use utoipa_axum::routes;

use crate::error::{Error, Result};
use crate::http::{Input, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(list)).routes(routes!(rotate)).routes(routes!(import)).routes(routes!(revoke))
}

/// List signing keys
#[utoipa::path(get, path = "/v1/keys", tag = "Keys and CAs", responses((status = 200, description = "OK", body = Page<KeyView>)))]
async fn list(admin: PlatformAdmin) -> Result<Json<Page<KeyView>>> {
    Ok(Json(Page::whole(keys::list(&admin).await?)))
}

/// Rotate the signing key
///
/// The new key is published at once and signs later. The old one stays until its last token has expired.
/// The keys of algorithms that clients ask for rotate with it.
#[utoipa::path(post, path = "/v1/keys/rotate", tag = "Keys and CAs", request_body = Rotation, responses((status = 201, description = "Created", body = KeyView)))]
async fn rotate(admin: PlatformAdmin, Input(rotation): Input<Rotation>) -> Result<(StatusCode, Json<KeyView>)> {
    Ok((StatusCode::CREATED, Json(keys::rotate(&admin, &rotation).await?)))
}

/// Import a signing key
///
/// It takes over as in a rotation. A key that was here before, or its `kid`, is 409.
#[utoipa::path(post, path = "/v1/keys/import", tag = "Keys and CAs", request_body = KeyImport, responses((status = 201, description = "Created", body = KeyView)))]
async fn import(admin: PlatformAdmin, Input(typed): Input<KeyImport>) -> Result<(StatusCode, Json<KeyView>)> {
    Ok((StatusCode::CREATED, Json(keys::import(&admin, typed).await?)))
}

/// Revoke a signing key
///
/// Its tokens end at every gateway at once, the caller's own included. If it was signing, a new key takes over.
#[utoipa::path(delete, path = "/v1/keys/{id}", tag = "Keys and CAs", params(("id" = String, Path, description = "The `kid`")), responses((status = 204, description = "Revoked")))]
async fn revoke(admin: PlatformAdmin, kid: Result<Path<String>, PathRejection>) -> Result<StatusCode> {
    let Path(kid) = kid.map_err(|_| KeyError::NotFound)?;
    keys::revoke(&admin, &kid).await?;
    Ok(StatusCode::NO_CONTENT)
}

impl From<KeyError> for Error {
    fn from(error: KeyError) -> Self {
        match error {
            KeyError::NotFound => Self::not_found(error),
            KeyError::TooMany | KeyError::KeyUsed | KeyError::KidUsed(_) => Self::conflict(error),
            KeyError::Invalid(error) => error.into(),
            KeyError::Fault(error) => error.into(),
        }
    }
}
