//! When keys come and go by themselves: at the first start, on a change of the settings, and on the schedule.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;

use gatepass_platform::Result;
use gatepass_store::feed::TrustLock;
use gatepass_store::instance::{self, Entry};
use gatepass_store::keys::{self, StoredKey};
use gatepass_store::tenants;
use gatepass_tokens::Timestamp;
use gatepass_tokens::feed::MAX_CLOCK_SKEW;

use super::new_key::{NewKey, delete};
use super::{KeyError, MAX_KEYS};
use crate::context::{App, Call, Change};

/// A new key for each series, not stored yet. The issuer's own comes last.
pub(super) struct Successors(Vec<NewKey>);

impl Successors {
    pub(super) async fn generate(app: &App) -> Result<Self> {
        let mut keys = Vec::<NewKey>::new();
        for series in keys::all(&app.db).await?.iter().map(StoredKey::series).filter(Option::is_some).chain([None]) {
            if keys.iter().all(|key| key.series != series) {
                keys.push(NewKey::generate(app, series).await?);
            }
        }
        Ok(Self(keys))
    }

    /// Returns the ID of the issuer's own.
    pub(super) async fn insert(
        &self,
        change: &mut Change<'_>,
        lock: &TrustLock,
        signs_from: Timestamp,
    ) -> Result<&str, KeyError> {
        ensure_room(change).await?;
        for key in &self.0 {
            key.insert(change, lock, signs_from).await?;
        }
        Ok(self.0.last().map_or("", |own| own.key.kid()))
    }
}

pub(super) async fn ensure_room(change: &mut Change<'_>) -> Result<(), KeyError> {
    match keys::all(change).await?.len() < MAX_KEYS {
        true => Ok(()),
        false => Err(KeyError::TooMany),
    }
}

/// Makes the first key, or a successor if `keys.algorithm` has changed since the last start.
pub(crate) async fn ensure(app: &Arc<App>) -> anyhow::Result<()> {
    add_supplied(app).await?;
    let (call, wanted) = (Call::internal(app), &app.settings.keys.algorithm);
    let algorithm = serde_json::to_string(wanted)?;
    if instance::get(&app.db, Entry::KeyAlgorithm).await?.as_ref() != Some(&algorithm) {
        let new = NewKey::generate(app, None).await?;
        let mut change = call.begin().await?;
        let lock = change.lock_trust().await?;
        let keys = keys::all(&mut change).await?;
        let changed = instance::get(&mut change, Entry::KeyAlgorithm).await?.as_ref() != Some(&algorithm);
        match newest(&keys) {
            None => new.insert(&mut change, &lock, call.now).await?,
            Some(newest) if changed && newest.kind != *wanted && app.settings.keys.private_key.is_none() => {
                new.insert(&mut change, &lock, call.now + app.settings.keys.overlap.0).await?;
            }
            Some(_) => {}
        }
        instance::set(&mut change, Entry::KeyAlgorithm, &algorithm).await?;
        change.commit().await?;
    }
    app.keys.reload(app).await?;
    Ok(())
}

/// Publishes the next keys one overlap before `keys.rotate_every` has run out. Of several replicas, one does.
pub(crate) async fn rotate_if_due(app: &Arc<App>) -> Result<(), KeyError> {
    let (call, overlap) = (Call::internal(app), app.settings.keys.overlap.0);
    let Some(every) = app.settings.keys.schedule() else { return Ok(()) };
    let due = |keys: &[StoredKey]| newest(keys).is_some_and(|newest| newest.signs_from + every <= call.now + overlap);
    if !due(&keys::all(&app.db).await?) {
        return Ok(());
    }
    let successors = Successors::generate(app).await?;
    let mut change = call.begin().await?;
    let lock = change.lock_trust().await?;
    if due(&keys::all(&mut change).await?) {
        successors.insert(&mut change, &lock, call.now + overlap).await?;
    }
    change.commit().await?;
    app.keys.reload(app).await?;
    Ok(())
}

/// Deletes the keys whose last token has expired.
pub(crate) async fn retire(app: &Arc<App>) -> Result {
    let (call, keys) = (Call::internal(app), keys::all(&app.db).await?);
    if keys.len() < 2 {
        return Ok(());
    }
    let mut change = call.begin().await?;
    let lock = change.lock_trust().await?;
    let (keys, life) = (keys::all(&mut change).await?, tenants::longest_token_life(&mut change).await?);
    for (position, key) in keys.iter().enumerate() {
        let successor = keys[position + 1..].iter().find(|later| later.series() == key.series());
        if successor.is_some_and(|successor| successor.signs_from + life + MAX_CLOCK_SKEW < call.now) {
            delete(&mut change, &lock, &key.kid, "key.retired").await?;
        }
    }
    change.commit().await?;
    app.keys.reload(app).await.map(drop)
}

/// Adds the key of the settings the first time that it is seen. Once retired or revoked, it stays so.
async fn add_supplied(app: &Arc<App>) -> anyhow::Result<()> {
    let Some(key) = app.settings.keys.supplied()? else { return Ok(()) };
    let (call, thumbprint) = (Call::internal(app), key.jwk().thumbprint());
    if keys::was_used(&app.db, &thumbprint).await? {
        match keys::all(&app.db).await?.iter().find(|stored| stored.jwk.thumbprint() == thumbprint) {
            None => tracing::warn!(
                "the signing key in the settings has been retired or revoked, and is not used; remove it"
            ),
            Some(stored) if stored.kid != key.kid() => {
                tracing::warn!("the signing key in the settings keeps its first ID, {}", stored.kid)
            }
            Some(_) => {}
        }
        return Ok(());
    }
    let new = NewKey::of(app, key).await?;
    let mut change = call.begin().await?;
    let lock = change.lock_trust().await?;
    if !keys::was_used(&mut change, &thumbprint).await? {
        let wait = if keys::all(&mut change).await?.is_empty() { Duration::ZERO } else { app.settings.keys.overlap.0 };
        new.import(&mut change, &lock, call.now + wait).await.context("cannot add the signing key of the settings")?;
    }
    Ok(change.commit().await?)
}

fn newest(keys: &[StoredKey]) -> Option<&StoredKey> {
    keys.iter().rfind(|key| !key.on_request)
}
