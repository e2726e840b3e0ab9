//! The signing keys as this replica holds them, and verifying what they signed.

use std::sync::Arc;

use arc_swap::ArcSwap;
use gatepass_platform::secrets::Signers;
use gatepass_platform::{Fault, Result};
use gatepass_store::keys::{self, Series};
use gatepass_tokens::{Algorithm, Jwk, Jws, KeySet, SigningKey, Timestamp, TokenError, TokenUse};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::App;

pub(crate) struct Keyring {
    signers: Signers,
    current: ArcSwap<Keys>,
    reloading: tokio::sync::Mutex<()>,
}

#[derive(Default)]
pub(crate) struct Keys {
    pub(crate) published: KeySet,
    /// Parsed once, in the order that they start to sign.
    private: Vec<PrivateKey>,
}

struct PrivateKey {
    key: Arc<SigningKey>,
    signs_from: Timestamp,
    series: Series,
}

/// Why a text is not one of this issuer's JWTs.
#[derive(Debug, thiserror::Error)]
pub(crate) enum NotOurs {
    #[error(transparent)]
    Unverified(#[from] TokenError),
    #[error("the token is not an access token of this issuer")]
    OtherUse,
}

impl Keyring {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self { signers: Signers::start()?, current: ArcSwap::default(), reloading: Default::default() })
    }

    pub(crate) async fn reload(&self, app: &App) -> Result<Arc<Keys>> {
        let _turn = self.reloading.lock().await;
        let (known, stored) = (self.current.load_full(), keys::all(&app.db).await?);
        let published = KeySet::new(stored.iter().map(|key| key.jwk.clone()));
        let mut private = Vec::new();
        for stored in stored {
            let series = stored.series();
            let key = match known.private.iter().find(|known| known.key.kid() == stored.kid) {
                Some(known) => known.key.clone(),
                None => Arc::new(
                    SigningKey::from_pkcs8(&app.vault.unseal_key(&stored.private_key).await?)?.named(&stored.kid),
                ),
            };
            private.push(PrivateKey { key, signs_from: stored.signs_from, series });
        }
        let keys = Arc::new(Keys { published, private });
        self.current.store(keys.clone());
        Ok(keys)
    }

    pub(crate) fn current(&self) -> Arc<Keys> {
        self.current.load_full()
    }

    pub(crate) fn signer(&self, algorithm: Option<Algorithm>, now: Timestamp) -> Result<Arc<SigningKey>> {
        self.current.load().signer(algorithm, now).cloned().ok_or_else(|| Fault::internal("there is no signing key"))
    }

    /// Signs off the request threads. Another algorithm than the issuer's own needs `keys::provide` first.
    pub(crate) async fn sign(
        &self,
        algorithm: Option<Algorithm>,
        typ: &'static str,
        claims: impl Serialize + Send + 'static,
        now: Timestamp,
    ) -> Result<String> {
        let key = self.signer(algorithm, now)?;
        Ok(self.signers.run(move || key.sign(typ, &claims)).await??)
    }
}

impl Keys {
    pub(crate) fn signing_since(&self, now: Timestamp) -> Option<Timestamp> {
        self.private.iter().rfind(|key| key.series.is_none() && key.signs_from <= now).map(|key| key.signs_from)
    }

    pub(crate) fn signer(&self, algorithm: Option<Algorithm>, now: Timestamp) -> Option<&Arc<SigningKey>> {
        let own = self.of_series(None, now).filter(|key| algorithm.is_none_or(|asked| asked == key.algorithm()));
        own.or_else(|| self.of_series(Some(algorithm?), now))
    }

    fn of_series(&self, series: Series, now: Timestamp) -> Option<&Arc<SigningKey>> {
        let keys = || self.private.iter().filter(|key| key.series == series);
        // A replica whose clock is behind the first key's uses that key all the same.
        keys().rfind(|key| key.signs_from <= now).or_else(|| keys().next()).map(|private| &private.key)
    }
}

impl App {
    /// What the JWKS lists.
    pub fn public_keys(&self) -> Vec<Jwk> {
        self.keys.current().published.jwks().cloned().collect()
    }

    /// The claims of one of our JWTs, and its key's ID. Its dates and revocation are not checked.
    pub(crate) async fn verify_jwt<T: DeserializeOwned>(
        &self,
        token: &str,
        wanted: TokenUse,
    ) -> Result<Result<(T, String), NotOurs>> {
        let jws = match Jws::parse(token.as_bytes()) {
            Ok(jws) => jws,
            Err(error) => return Ok(Err(error.into())),
        };
        let mut held = self.keys.current();
        // Another replica may have made the key a moment ago.
        let unknown = |kid: &&str| held.private.iter().all(|known| known.key.kid() != *kid) && !kid.contains('\0');
        if let Some(kid) = jws.kid().filter(unknown)
            && keys::exists(&self.db, kid).await?
        {
            held = self.keys.reload(self).await?;
        }
        Ok(held.claims(&jws, &self.settings.url, wanted))
    }
}

impl Keys {
    fn claims<T: DeserializeOwned>(
        &self,
        jws: &Jws<'_>,
        issuer: &str,
        wanted: TokenUse,
    ) -> Result<(T, String), NotOurs> {
        #[derive(Deserialize)]
        struct Purpose {
            iss: String,
            token_use: TokenUse,
        }
        let kid = self.published.verify(jws)?.kid().unwrap_or_default().to_owned();
        let fits = |claims: Purpose| claims.token_use == wanted && jws.may_be_access_token() && claims.iss == issuer;
        if !serde_json::from_slice(jws.payload()).is_ok_and(fits) {
            return Err(NotOurs::OtherUse);
        }
        Ok((serde_json::from_slice(jws.payload()).map_err(|_| NotOurs::OtherUse)?, kid))
    }
}
