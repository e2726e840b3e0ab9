//! Signing keys. One is published before it signs, and stays published until its last token has expired.

mod routes;
mod signers;

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use gatepass_tokens::feed::MAX_CLOCK_SKEW;
use gatepass_tokens::{AccessClaims, Jwk, Jws, KeyKind, KeySet, SigningKey, Timestamp, TokenError, TokenUse};
pub(crate) use routes::{Rotation, routes};
use serde::{Deserialize, Serialize};

use crate::app::App;
use crate::audit::Event;
use crate::change::Change;
use crate::db::{Json, On, sql};
use crate::error::{Error, Result};
use crate::feed;
use crate::http::Call;

pub(crate) struct Keyring {
    signers: signers::Signers,
    current: ArcSwap<Keys>,
    reloading: tokio::sync::Mutex<()>,
}

#[derive(Default)]
pub(crate) struct Keys {
    pub(crate) published: KeySet,
    /// Parsed once, in the order that they start to sign.
    private: Vec<(Timestamp, Arc<SigningKey>)>,
}

#[derive(Deserialize)]
struct StoredKey {
    kid: String,
    kind: KeyKind,
    jwk: Jwk,
    private_key: String,
    signs_from: Timestamp,
    created_at: Timestamp,
}

/// A key that is not stored yet. Making one takes too long for a transaction.
struct NewKey {
    key: SigningKey,
    sealed: String,
}

impl Keyring {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self { signers: signers::Signers::start()?, current: ArcSwap::default(), reloading: Default::default() })
    }

    pub(crate) async fn reload(&self, app: &App) -> Result<Arc<Keys>> {
        let _turn = self.reloading.lock().await;
        let (known, stored) = (self.current.load_full(), stored(&app.db).await?);
        let published = KeySet::new(stored.iter().map(|key| key.jwk.clone()));
        let mut private = Vec::new();
        for stored in stored {
            let key = match known.private.iter().find(|(_, key)| key.kid() == stored.kid) {
                Some((_, key)) => key.clone(),
                None => Arc::new(SigningKey::from_pkcs8(&app.vault.unseal_key(stored.private_key).await?)?),
            };
            private.push((stored.signs_from, key));
        }
        let keys = Arc::new(Keys { published, private });
        self.current.store(keys.clone());
        Ok(keys)
    }

    pub(crate) fn current(&self) -> Arc<Keys> {
        self.current.load_full()
    }

    /// Signs off the request threads.
    pub(crate) async fn sign(
        &self,
        typ: &'static str,
        claims: impl Serialize + Send + 'static,
        now: Timestamp,
    ) -> Result<String> {
        let key = self.current.load().signer(now).ok_or_else(|| Error::internal("there is no signing key"))?.clone();
        Ok(self.signers.run(move || key.sign(typ, &claims)).await??)
    }
}

impl Keys {
    fn signer(&self, now: Timestamp) -> Option<&Arc<SigningKey>> {
        // A replica whose clock is behind the first key's uses that key all the same.
        self.private.iter().rfind(|(from, _)| *from <= now).or(self.private.first()).map(|(_, key)| key)
    }
}

/// The claims of one of our access tokens, and its key's ID. Its dates and revocation are not checked.
pub(crate) async fn verify_access_token(app: &App, token: &str) -> Result<(AccessClaims, String)> {
    let refused = |error: TokenError| Error::invalid_token(error.to_string());
    let jws = Jws::parse(token.as_bytes()).map_err(refused)?;
    let mut keys = app.keys.current();
    // Another replica may have made the key a moment ago.
    if let Some(kid) =
        jws.kid().filter(|kid| keys.private.iter().all(|(_, key)| key.kid() != *kid) && !kid.contains('\0'))
        && sql!("SELECT kid FROM signing_keys WHERE kid = $1", kid).exists(&app.db).await?
    {
        keys = app.keys.reload(app).await?;
    }
    let kid = keys.published.verify(&jws).map_err(refused)?.kid().unwrap_or_default().to_owned();
    let claims = serde_json::from_slice::<AccessClaims>(jws.payload()).ok().filter(|claims| {
        claims.token_use == TokenUse::Access && jws.may_be_access_token() && claims.iss == app.settings.url
    });
    Ok((claims.ok_or_else(|| Error::invalid_token("the token is not an access token of this issuer"))?, kid))
}

/// Makes the first key, or a successor if the settings now name another algorithm.
pub(crate) async fn ensure(app: &Arc<App>) -> Result {
    let fits = |keys: &[StoredKey]| keys.last().is_some_and(|newest| newest.kind == app.settings.keys.algorithm);
    if !fits(&stored(&app.db).await?) {
        let (call, new) = (Call::internal(app), NewKey::generate(app).await?);
        let mut change = call.begin().await?;
        feed::lock(&mut change).await?;
        let keys = stored(&mut change).await?;
        if !fits(&keys) {
            let wait = if keys.is_empty() { Duration::ZERO } else { app.settings.keys.overlap.0 };
            new.insert(&mut change, call.now + wait).await?;
        }
        change.commit().await?;
    }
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
    for (key, successor) in keys.iter().zip(keys.iter().skip(1)) {
        if successor.signs_from + life + MAX_CLOCK_SKEW < call.now {
            delete(&mut change, &key.kid, "key.retired").await?;
        }
    }
    change.commit().await?;
    app.keys.reload(app).await.map(drop)
}

impl NewKey {
    async fn generate(app: &App) -> Result<Self> {
        let kind = app.settings.keys.algorithm;
        let key = tokio::task::spawn_blocking(move || SigningKey::generate(kind)).await??;
        Ok(Self { sealed: app.vault.seal_key(key.to_pkcs8()?).await?, key })
    }

    async fn insert(&self, change: &mut Change<'_>, signs_from: Timestamp) -> Result {
        let (kid, kind) = (self.key.kid(), serde_json::to_value(change.app().settings.keys.algorithm)?);
        let query = sql!(
            "INSERT INTO signing_keys VALUES ($1, $2, $3, $4, $5, $6)",
            kid,
            kind.as_str(),
            Json(self.key.jwk()),
            self.sealed,
            signs_from,
            change.now(),
        );
        query.run(&mut *change).await?;
        change
            .change_trust(Event::always("key.created").with("kid", kid).with("signs_from", signs_from.to_string()))
            .await
    }
}

async fn stored(on: impl Into<On<'_>>) -> Result<Vec<StoredKey>> {
    sql!("SELECT * FROM signing_keys ORDER BY signs_from, created_at").all(on).await
}

async fn delete(change: &mut Change<'_>, kid: &str, event: &'static str) -> Result {
    sql!("DELETE FROM signing_keys WHERE kid = $1", kid).run(&mut *change).await?;
    change.change_trust(Event::always(event).with("kid", kid)).await
}

/// Over all tenants, since one key signs for all.
async fn longest_token_life(change: &mut Change<'_>) -> Result<Duration> {
    let (seconds,) = sql!("SELECT MAX(longest_token_ttl) FROM tenants").one(change).await?;
    Ok(Duration::from_secs(seconds))
}
