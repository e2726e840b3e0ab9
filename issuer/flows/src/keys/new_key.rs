//! Adding a key to the published ones, and taking one away.

use gatepass_platform::Result;
use gatepass_store::audit::Event;
use gatepass_store::feed::TrustLock;
use gatepass_store::keys::{self, Series, StoredKey};
use gatepass_store::vault;
use gatepass_tokens::{Algorithm, KeyKind, SigningKey, Timestamp};

use super::KeyError;
use crate::context::{App, Change};

/// A key that is not stored yet. Making one takes too long for a transaction.
pub(super) struct NewKey {
    pub(super) key: SigningKey,
    pub(super) series: Series,
    sealed: String,
    kind: KeyKind,
}

impl NewKey {
    pub(super) async fn generate(app: &App, series: Series) -> Result<Self> {
        let kind = match series {
            None => app.settings.keys.algorithm,
            Some(Algorithm::Es256) => KeyKind::P256,
            Some(Algorithm::EdDsa) => KeyKind::Ed25519,
            Some(_) => KeyKind::Rsa2048,
        };
        let key = tokio::task::spawn_blocking(move || SigningKey::generate(kind)).await??;
        Ok(Self { sealed: app.vault.seal_key(key.to_pkcs8()?).await?, key, kind, series })
    }

    /// A key that the operator brings.
    pub(super) async fn of(app: &App, key: SigningKey) -> Result<Self> {
        Ok(Self { sealed: app.vault.seal_key(key.to_pkcs8()?).await?, kind: key.kind(), key, series: None })
    }

    /// A gateway would refuse the tokens of a key whose `kid` was revoked, so none is used twice.
    pub(super) async fn import(
        &self,
        change: &mut Change<'_>,
        lock: &TrustLock,
        signs_from: Timestamp,
    ) -> Result<(), KeyError> {
        if keys::was_used(&mut *change, &self.key.jwk().thumbprint()).await? {
            return Err(KeyError::KeyUsed);
        }
        if keys::kid_was_used(&mut *change, self.key.kid()).await? {
            return Err(KeyError::KidUsed(self.key.kid().to_owned()));
        }
        Ok(self.insert(change, lock, signs_from).await?)
    }

    pub(super) async fn insert(&self, change: &mut Change<'_>, lock: &TrustLock, signs_from: Timestamp) -> Result {
        vault::ensure_current(&mut change.tx, &change.call.app.vault).await?;
        let stored = StoredKey {
            kid: self.key.kid().to_owned(),
            kind: self.kind,
            jwk: self.key.jwk().clone(),
            private_key: self.sealed.clone(),
            signs_from,
            created_at: change.now(),
            on_request: self.series.is_some(),
        };
        keys::insert(&mut change.tx, lock, &stored).await?;
        let event = Event::always("key.created").with("kid", stored.kid).with("signs_from", signs_from.to_string());
        change.change_trust(lock, event).await
    }
}

pub(super) async fn delete(change: &mut Change<'_>, lock: &TrustLock, kid: &str, event: &'static str) -> Result {
    keys::delete(&mut change.tx, lock, kid).await?;
    change.change_trust(lock, Event::always(event).with("kid", kid)).await
}
