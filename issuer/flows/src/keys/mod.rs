//! Signing keys. One is published before it signs, and stays published until its last token has expired.

mod new_key;
mod rotation;

use std::sync::Arc;
use std::time::Duration;

use gatepass_platform::secrets::parse_signing_key;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::feed::Revoke;
use gatepass_store::keys::{self, StoredKey};
use gatepass_store::tenants;
use gatepass_tokens::feed::Subject;
use gatepass_tokens::{Algorithm, Timestamp};
use new_key::{NewKey, delete};
use rotation::Successors;
pub(crate) use rotation::{ensure, retire, rotate_if_due};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::PlatformAdmin;
use crate::context::keyring::Keys;
use crate::context::{App, Call};

const MAX_KEYS: usize = 50;

#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("no such key")]
    NotFound,
    #[error("{MAX_KEYS} keys are published already; revoke some, or wait until they retire")]
    TooMany,
    #[error("private_key: this key is or was in use here, and a retired or revoked key cannot return")]
    KeyUsed,
    #[error("kid: another key has or had the ID {0}; choose a new one")]
    KidUsed(String),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = KeyError> = std::result::Result<T, E>;

#[derive(Serialize, ToSchema)]
pub struct KeyView {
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
pub struct Rotation {
    /// Seconds between publishing and signing, in place of the setting.
    signs_in: Option<u32>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct KeyImport {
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

/// Newest first.
pub async fn list(admin: &PlatformAdmin) -> Result<Vec<KeyView>> {
    let (app, now) = (&admin.call.app, admin.call.now);
    let held = app.keys.reload(app).await?;
    let view = |key: StoredKey| KeyView {
        status: match held.signer(key.series(), now).is_some_and(|signing| signing.kid() == key.kid) {
            true => "signing",
            false if key.signs_from > now => "next",
            false => "retiring",
        },
        kid: key.kid,
        algorithm: key.kind,
        signs_from: key.signs_from,
        created_at: key.created_at,
    };
    Ok(keys::all(&app.db).await?.into_iter().rev().map(view).collect())
}

pub async fn rotate(admin: &PlatformAdmin, rotation: &Rotation) -> Result<KeyView> {
    let call = &admin.call;
    let successors = Successors::generate(&call.app).await?;
    let mut change = call.begin().await?;
    let lock = change.lock_trust().await?;
    let kid =
        successors.insert(&mut change, &lock, rotation.signs_from(call.now, call.app.settings.keys.overlap.0)).await?;
    change.commit().await?;
    created(admin, kid).await
}

pub async fn import(admin: &PlatformAdmin, typed: KeyImport) -> Result<KeyView> {
    let call = &admin.call;
    let KeyImport { private_key, kid, signs_in } = typed;
    let key = tokio::task::spawn_blocking(move || parse_signing_key(&private_key, kid.as_deref()))
        .await
        .map_err(Fault::from)??;
    let new = NewKey::of(&call.app, key).await?;
    let mut change = call.begin().await?;
    let lock = change.lock_trust().await?;
    rotation::ensure_room(&mut change).await?;
    new.import(&mut change, &lock, Rotation { signs_in }.signs_from(call.now, call.app.settings.keys.overlap.0))
        .await?;
    change.commit().await?;
    created(admin, new.key.kid()).await
}

async fn created(admin: &PlatformAdmin, kid: &str) -> Result<KeyView> {
    list(admin).await?.into_iter().find(|view| view.kid == kid).ok_or(KeyError::NotFound)
}

/// If the key was signing, a new one takes over.
pub async fn revoke(admin: &PlatformAdmin, kid: &str) -> Result {
    let call = &admin.call;
    let series = keys::all(&call.app.db).await?.iter().find(|key| key.kid == kid).and_then(StoredKey::series);
    let spare = NewKey::generate(&call.app, series).await?;
    let mut change = call.begin().await?;
    let lock = change.lock_trust().await?;
    let mut keys = keys::all(&mut change).await?;
    keys.retain(|key| key.series() == series);
    if keys.iter().all(|key| key.kid != kid) {
        return Err(KeyError::NotFound);
    }
    if keys.iter().rfind(|key| key.signs_from <= call.now).or(keys.first()).is_some_and(|signing| signing.kid == kid) {
        spare.insert(&mut change, &lock, call.now).await?;
    }
    delete(&mut change, &lock, kid, "key.revoked").await?;
    let last_token_ends = call.now + tenants::longest_token_life(&mut change).await?;
    change.revoke(Revoke::until(Subject::Key, kid, call.now, last_token_ends));
    change.commit().await?;
    call.app.keys.reload(&call.app).await?;
    Ok(())
}

/// Makes a key for an algorithm that a client asks for, if none signs with it. No token needs it before it is
/// published.
pub(crate) async fn provide(call: &Call, algorithm: Algorithm) -> Result<(), Fault> {
    let app = &call.app;
    let has = |keys: Arc<Keys>| keys.signer(Some(algorithm), call.now).is_some();
    if has(app.keys.current()) || has(app.keys.reload(app).await?) {
        return Ok(());
    }
    let (call, new) = (Call::internal(app), NewKey::generate(app, Some(algorithm)).await?);
    let mut change = call.begin().await?;
    let lock = change.lock_trust().await?;
    if keys::all(&mut change).await?.iter().all(|key| key.series() != new.series) {
        new.insert(&mut change, &lock, call.now).await?;
    }
    change.commit().await?;
    app.keys.reload(app).await.map(drop)
}

/// How long the issuer's own key has been signing.
pub fn signing_since(app: &App) -> Option<Timestamp> {
    app.keys.current().signing_since(app.clock.now())
}
