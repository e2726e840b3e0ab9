//! A key that the operator brings: through the API, the settings, or `JWT_PRIVATE_KEY`.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use gatepass_tokens::{SigningKey, Timestamp};

use super::NewKey;
use crate::app::App;
use crate::change::Change;
use crate::db::{On, sql};
use crate::error::{Error, Result};
use crate::feed;
use crate::http::Call;

const MAX_KID: usize = 128;

/// Reads PKCS#8 as PEM, as PEM in base64, or as DER in base64. No error quotes the text.
pub(crate) fn parse(typed: &str, kid: Option<&str>) -> Result<SigningKey> {
    let refused = |why: &str| Error::invalid("private_key", why);
    // An `.env` file keeps a PEM on one line, with quotes and `\n`.
    let text =
        typed.trim_start_matches('\u{feff}').trim().trim_matches(['"', '\'']).replace("\\r", "").replace("\\n", "\n");
    let bytes = match text.contains("-----BEGIN") {
        true => text.into_bytes(),
        false => {
            let letters: String = text.split_whitespace().collect();
            STANDARD_NO_PAD.decode(letters.trim_end_matches('=')).map_err(|_| refused("is neither PEM nor base64"))?
        }
    };
    let der = match String::from_utf8_lossy(&bytes).contains("-----BEGIN") {
        false => bytes,
        true => {
            let blocks = pem::parse_many(&bytes).map_err(|_| refused("is damaged PEM"))?;
            match blocks.into_iter().find(|block| block.tag().ends_with("PRIVATE KEY")) {
                Some(block) if block.tag() == "PRIVATE KEY" => block.into_contents(),
                Some(_) => {
                    return Err(refused("is not unencrypted PKCS#8; convert it with `openssl pkcs8 -topk8 -nocrypt`"));
                }
                None => return Err(refused("holds no whole private key")),
            }
        }
    };
    let key = SigningKey::from_pkcs8(&der).map_err(|why| refused(&why.to_string()))?;
    match kid.map(str::trim).filter(|kid| !kid.is_empty()) {
        None => Ok(key),
        Some(kid)
            if kid.len() <= MAX_KID
                && kid.bytes().all(|byte| byte.is_ascii_graphic())
                && kid.contains(|letter| letter != '.') =>
        {
            Ok(key.named(kid))
        }
        Some(_) => Err(Error::invalid("kid", "must be up to 128 ASCII characters, without spaces")),
    }
}

impl NewKey {
    pub(super) async fn of(app: &App, key: SigningKey) -> Result<Self> {
        Ok(Self { sealed: app.vault.seal_key(key.to_pkcs8()?).await?, kind: key.kind(), key, line: None })
    }

    /// The feed must be locked. A gateway would refuse the tokens of a key whose `kid` was revoked, so none is used twice.
    pub(super) async fn import(&self, change: &mut Change<'_>, signs_from: Timestamp) -> Result {
        let (thumbprint, kid) = (self.key.jwk().thumbprint(), self.key.kid());
        if was_used(&thumbprint, &mut *change).await? {
            return Err(Error::conflict(
                "private_key: this key is or was in use here, and a retired or revoked key cannot return",
            ));
        }
        if sql!("SELECT kid FROM used_keys WHERE kid = $1", kid).exists(&mut *change).await? {
            return Err(Error::conflict(format!("kid: another key has or had the ID {kid}; choose a new one")));
        }
        self.insert(change, signs_from).await
    }
}

/// Adds the key of the settings the first time that it is seen. Once retired or revoked, it stays so.
pub(super) async fn add_supplied(app: &Arc<App>) -> anyhow::Result<()> {
    let Some(key) = app.settings.keys.supplied()? else { return Ok(()) };
    let (call, thumbprint) = (Call::internal(app), key.jwk().thumbprint());
    if was_used(&thumbprint, &app.db).await? {
        match super::stored(&app.db).await?.iter().find(|stored| stored.jwk.thumbprint() == thumbprint) {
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
    feed::lock(&mut change).await?;
    if !was_used(&thumbprint, &mut change).await? {
        let wait =
            if super::stored(&mut change).await?.is_empty() { Duration::ZERO } else { app.settings.keys.overlap.0 };
        new.import(&mut change, call.now + wait).await.context("cannot add the signing key of the settings")?;
    }
    Ok(change.commit().await?)
}

async fn was_used(thumbprint: &str, on: impl Into<On<'_>>) -> Result<bool> {
    sql!("SELECT kid FROM used_keys WHERE thumbprint = $1", thumbprint).exists(on).await
}
