//! The device CA: a root, and intermediates that take turns at signing.

mod authorities;
mod crl;

use std::sync::Arc;

use authorities::{Addition, online_root};
pub(crate) use authorities::{ensure, renew};
pub use crl::revocation_lists;
use gatepass_platform::Fault;
use gatepass_store::ca::{self, StoredAuthority};
use gatepass_tokens::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use crate::access::PlatformAdmin;
use crate::context::App;
pub use crate::context::authorities::Cas;
pub use crate::context::crl_cache::Download;
use crate::keys::Rotation;

const MAX_LIVE_INTERMEDIATES: usize = 20;

#[derive(Debug, thiserror::Error)]
pub enum CaError {
    #[error("no such CA")]
    NotFound,
    #[error("{MAX_LIVE_INTERMEDIATES} intermediates are trusted already; wait until one expires")]
    TooMany,
    #[error("the root is offline; supply an intermediate in [devices]")]
    RootOffline,
    #[error(transparent)]
    Fault(#[from] Fault),
}

#[derive(Serialize, ToSchema)]
pub struct AuthorityView {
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

pub fn current(app: &App) -> Arc<Cas> {
    app.cas.current()
}

pub async fn rotate(admin: &PlatformAdmin, rotation: &Rotation) -> Result<AuthorityView, CaError> {
    let call = &admin.call;
    if call.app.cas.current().live(call.now).count() >= MAX_LIVE_INTERMEDIATES {
        return Err(CaError::TooMany);
    }
    let stored = ca::all(&call.app.db).await?;
    let addition = Addition::under(call, online_root(&stored).ok_or(CaError::RootOffline)?).await?;
    let mut change = call.begin().await?;
    let lock = change.lock_trust().await?;
    addition.insert(&mut change, &lock, rotation.signs_from(call.now, call.app.settings.devices.ca_overlap.0)).await?;
    change.commit().await?;
    let fingerprint = addition.intermediate.0.fingerprint();
    list(admin).await?.into_iter().find(|view| view.fingerprint == fingerprint).ok_or(CaError::NotFound)
}

/// Newest first.
pub async fn list(admin: &PlatformAdmin) -> Result<Vec<AuthorityView>, Fault> {
    let call = &admin.call;
    let cas = call.app.cas.reload(&call.app).await?;
    let signing = cas.signer(call.now).ok().map(|signer| signer.authority.certificate().fingerprint());
    let view = |row: StoredAuthority| AuthorityView {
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
    Ok(ca::all(&call.app.db).await?.into_iter().rev().map(view).collect())
}
