//! When keys come and go by themselves: at the first start, on a change of the settings, and on the schedule.

use std::sync::Arc;
use std::time::Duration;

use gatepass_tokens::Timestamp;
use gatepass_tokens::feed::MAX_CLOCK_SKEW;

use super::{NewKey, StoredKey, stored};
use crate::app::App;
use crate::change::Change;
use crate::db::{Json, On, sql};
use crate::error::{Error, Result};
use crate::feed;
use crate::http::Call;

const MAX_KEYS: usize = 50;

/// A new key for each line, not stored yet. The issuer's own comes last.
pub(super) struct Successors(Vec<NewKey>);

impl Successors {
    pub(super) async fn generate(app: &App) -> Result<Self> {
        let mut keys = Vec::<NewKey>::new();
        for line in stored(&app.db).await?.iter().map(StoredKey::line).filter(Option::is_some).chain([None]) {
            if keys.iter().all(|key| key.line != line) {
                keys.push(NewKey::generate(app, line).await?);
            }
        }
        Ok(Self(keys))
    }

    /// The feed must be locked. Returns the ID of the issuer's own.
    pub(super) async fn insert(&self, change: &mut Change<'_>, signs_from: Timestamp) -> Result<&str> {
        ensure_room(change).await?;
        for key in &self.0 {
            key.insert(change, signs_from).await?;
        }
        Ok(self.0.last().map_or("", |own| own.key.kid()))
    }
}

pub(super) async fn ensure_room(change: &mut Change<'_>) -> Result {
    match stored(change).await?.len() < MAX_KEYS {
        true => Ok(()),
        false => Err(Error::conflict("50 keys are published already; revoke some, or wait until they retire")),
    }
}

/// Makes the first key, or a successor if `keys.algorithm` has changed since the last start.
pub(crate) async fn ensure(app: &Arc<App>) -> anyhow::Result<()> {
    super::import::add_supplied(app).await?;
    let (call, wanted) = (Call::internal(app), &app.settings.keys.algorithm);
    let noted = async |on: On<'_>| {
        sql!("SELECT 1 FROM instance WHERE name = 'key_algorithm' AND value = $1", Json(wanted)).exists(on).await
    };
    if !noted((&app.db).into()).await? {
        let new = NewKey::generate(app, None).await?;
        let mut change = call.begin().await?;
        feed::lock(&mut change).await?;
        let (keys, changed) = (stored(&mut change).await?, !noted((&mut change).into()).await?);
        match newest(&keys) {
            None => new.insert(&mut change, call.now).await?,
            Some(newest) if changed && newest.kind != *wanted && app.settings.keys.private_key.is_none() => {
                new.insert(&mut change, call.now + app.settings.keys.overlap.0).await?;
            }
            Some(_) => {}
        }
        let note = sql!(
            "INSERT INTO instance VALUES ('key_algorithm', $1) ON CONFLICT (name) DO UPDATE SET value = $1",
            Json(wanted)
        );
        note.run(&mut change).await?;
        change.commit().await?;
    }
    app.keys.reload(app).await?;
    Ok(())
}

/// Publishes the next keys one overlap before `keys.rotate_every` has run out. Of several replicas, one does.
pub(crate) async fn rotate_if_due(app: &Arc<App>) -> Result {
    let (call, overlap) = (Call::internal(app), app.settings.keys.overlap.0);
    let Some(every) = app.settings.keys.schedule() else { return Ok(()) };
    let due = |keys: &[StoredKey]| newest(keys).is_some_and(|newest| newest.signs_from + every <= call.now + overlap);
    if !due(&stored(&app.db).await?) {
        return Ok(());
    }
    let successors = Successors::generate(app).await?;
    let mut change = call.begin().await?;
    feed::lock(&mut change).await?;
    if due(&stored(&mut change).await?) {
        successors.insert(&mut change, call.now + overlap).await?;
    }
    change.commit().await?;
    app.keys.reload(app).await.map(drop)
}

/// Deletes the keys whose last token has expired.
pub(crate) async fn retire(app: &Arc<App>) -> Result {
    let (call, keys) = (Call::internal(app), stored(&app.db).await?);
    if keys.len() < 2 {
        return Ok(());
    }
    let mut change = call.begin().await?;
    feed::lock(&mut change).await?;
    let (keys, life) = (stored(&mut change).await?, longest_token_life(&mut change).await?);
    for (position, key) in keys.iter().enumerate() {
        let successor = keys[position + 1..].iter().find(|later| later.line() == key.line());
        if successor.is_some_and(|successor| successor.signs_from + life + MAX_CLOCK_SKEW < call.now) {
            super::delete(&mut change, &key.kid, "key.retired").await?;
        }
    }
    change.commit().await?;
    app.keys.reload(app).await.map(drop)
}

/// Over all tenants, since one key signs for all.
pub(crate) async fn longest_token_life(change: &mut Change<'_>) -> Result<Duration> {
    let (seconds,) = sql!("SELECT MAX(longest_token_ttl) FROM tenants").one(change).await?;
    Ok(Duration::from_secs(seconds))
}

fn newest(keys: &[StoredKey]) -> Option<&StoredKey> {
    keys.iter().rfind(|key| !key.on_request)
}
