//! `/v1/keys`, for platform administrators.

use std::time::Duration;

use axum::Json;
use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use axum::http::StatusCode;
use gatepass_tokens::Timestamp;
use gatepass_tokens::feed::Subject;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::NewKey;
use super::rotation::{self, Successors};
use crate::access::PlatformAdmin;
use crate::app::App;
use crate::db::Page;
use crate::error::{Error, Result};
use crate::feed::{self, Revoke};
use crate::http::{Call, Input, Routes};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(list)).routes(routes!(rotate)).routes(routes!(import)).routes(routes!(revoke))
}

#[derive(Serialize, ToSchema)]
struct KeyView {
    kid: String,
    #[schema(value_type = String)]
    algorithm: gatepass_tokens::KeyKind,
    /// `next` is published and does not sign yet; `retiring` no longer signs.
    status: &'static str,
    signs_from: Timestamp,
    created_at: Timestamp,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Rotation {
    /// Seconds between publishing and signing, in place of the setting.
    signs_in: Option<u32>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct KeyImport {
    /// PKCS#8 for RSA, P-256 or Ed25519: PEM, or PEM or DER in base64.
    private_key: String,
    /// By default the RFC 7638 thumbprint.
    kid: Option<String>,
    /// Seconds between publishing and signing, in place of the setting.
    signs_in: Option<u32>,
}

impl Rotation {
    pub(crate) fn signs_from(&self, now: Timestamp, by_default: Duration) -> Timestamp {
        now + self.signs_in.map_or(by_default, |seconds| Duration::from_secs(seconds.into()))
    }
}

/// List signing keys
#[utoipa::path(get, path = "/v1/keys", tag = "Keys and CAs", responses((status = 200, description = "OK", body = Page<KeyView>)))]
async fn list(admin: PlatformAdmin) -> Result<Json<Page<KeyView>>> {
    Ok(Json(Page { items: views(&admin.call.app, admin.call.now).await?, next_cursor: None }))
}

/// Rotate the signing key
///
/// The new key is published at once and signs later. The old one stays until its last token has expired.
/// The keys of algorithms that clients ask for rotate with it.
#[utoipa::path(post, path = "/v1/keys/rotate", tag = "Keys and CAs", request_body = Rotation, responses((status = 201, description = "Created", body = KeyView)))]
async fn rotate(
    PlatformAdmin { call }: PlatformAdmin,
    Input(rotation): Input<Rotation>,
) -> Result<(StatusCode, Json<KeyView>)> {
    let successors = Successors::generate(&call.app).await?;
    let mut change = call.begin().await?;
    feed::lock(&mut change).await?;
    let kid = successors.insert(&mut change, rotation.signs_from(call.now, call.app.settings.keys.overlap.0)).await?;
    change.commit().await?;
    created(&call, kid).await
}

/// Import a signing key
///
/// It takes over as in a rotation. A key that was here before, or its `kid`, is 409.
#[utoipa::path(post, path = "/v1/keys/import", tag = "Keys and CAs", request_body = KeyImport, responses((status = 201, description = "Created", body = KeyView)))]
async fn import(
    PlatformAdmin { call }: PlatformAdmin,
    Input(typed): Input<KeyImport>,
) -> Result<(StatusCode, Json<KeyView>)> {
    let KeyImport { private_key, kid, signs_in } = typed;
    let key = tokio::task::spawn_blocking(move || super::parse(&private_key, kid.as_deref())).await??;
    let new = NewKey::of(&call.app, key).await?;
    let mut change = call.begin().await?;
    feed::lock(&mut change).await?;
    rotation::ensure_room(&mut change).await?;
    new.import(&mut change, Rotation { signs_in }.signs_from(call.now, call.app.settings.keys.overlap.0)).await?;
    change.commit().await?;
    created(&call, new.key.kid()).await
}

async fn created(call: &Call, kid: &str) -> Result<(StatusCode, Json<KeyView>)> {
    let view = views(&call.app, call.now).await?.into_iter().find(|view| view.kid == kid);
    Ok((StatusCode::CREATED, Json(view.ok_or_else(|| Error::not_found("key"))?)))
}

/// Revoke a signing key
///
/// Its tokens end at every gateway at once, the caller's own included. If it was signing, a new key takes over.
#[utoipa::path(delete, path = "/v1/keys/{id}", tag = "Keys and CAs", params(("id" = String, Path, description = "The `kid`")), responses((status = 204, description = "Revoked")))]
async fn revoke(PlatformAdmin { call }: PlatformAdmin, kid: Result<Path<String>, PathRejection>) -> Result<StatusCode> {
    let Path(kid) = kid.map_err(|_| Error::not_found("key"))?;
    let line = super::stored(&call.app.db).await?.iter().find(|key| key.kid == kid).and_then(super::StoredKey::line);
    let spare = NewKey::generate(&call.app, line).await?;
    let mut change = call.begin().await?;
    feed::lock(&mut change).await?;
    let mut keys = super::stored(&mut change).await?;
    keys.retain(|key| key.line() == line);
    if keys.iter().all(|key| key.kid != kid) {
        return Err(Error::not_found("key"));
    }
    if keys.iter().rfind(|key| key.signs_from <= call.now).or(keys.first()).is_some_and(|signing| signing.kid == kid) {
        spare.insert(&mut change, call.now).await?;
    }
    super::delete(&mut change, &kid, "key.revoked").await?;
    let last_token_ends = call.now + super::longest_token_life(&mut change).await?;
    change.revoke(Revoke::until(Subject::Key, &kid, call.now, last_token_ends));
    change.commit().await?;
    call.app.keys.reload(&call.app).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn views(app: &App, now: Timestamp) -> Result<Vec<KeyView>> {
    let keys = app.keys.reload(app).await?;
    let view = |key: super::StoredKey| KeyView {
        status: match keys.signer(key.line(), now).is_some_and(|signing| signing.kid() == key.kid) {
            true => "signing",
            false if key.signs_from > now => "next",
            false => "retiring",
        },
        kid: key.kid,
        algorithm: key.kind,
        signs_from: key.signs_from,
        created_at: key.created_at,
    };
    Ok(super::stored(&app.db).await?.into_iter().rev().map(view).collect())
}
