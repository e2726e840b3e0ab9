//! The `[keys]` table.

use std::time::Duration;

use anyhow::{Context, ensure};
use gatepass_settings::{Period, Source};
use gatepass_tokens::{KeyKind, SigningKey};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;

const ROTATE_EVERY: Duration = Duration::from_secs(90 * 24 * 3600);

#[derive(Deserialize)]
#[serde(default)]
pub struct Keys {
    pub algorithm: KeyKind,
    /// How long a new key is published before it signs.
    pub overlap: Period,
    rotate_every: Option<Period>,
    pub private_key: Option<SecretString>,
    kid: Option<String>,
}

impl Keys {
    pub(super) fn checked(mut self, source: &Source) -> anyhow::Result<Self> {
        let mut origin = "keys.private_key";
        if let Some(key) = source.variable("JWT_PRIVATE_KEY") {
            ensure!(self.private_key.is_none(), "JWT_PRIVATE_KEY and keys.private_key are both set");
            (self.private_key, origin) = (Some(key.into()), "JWT_PRIVATE_KEY");
        }
        self.kid = source.variable("JWT_KEY_ID").map(str::to_owned).or(self.kid);
        ensure!(self.kid.is_none() || self.private_key.is_some(), "JWT_KEY_ID or keys.kid needs the key that it names");
        self.supplied().context(origin)?;
        ensure!(
            self.schedule().is_none_or(|every| every > self.overlap.0),
            "keys.rotate_every must be 0, or longer than keys.overlap"
        );
        Ok(self)
    }

    pub fn supplied(&self) -> anyhow::Result<Option<SigningKey>> {
        let parse = |text: &SecretString| crate::secrets::parse_signing_key(text.expose_secret(), self.kid.as_deref());
        Ok(self.private_key.as_ref().map(parse).transpose()?)
    }

    /// A key in the settings is usually one that others have pinned, so it stays unless a schedule is set too.
    pub fn schedule(&self) -> Option<Duration> {
        let by_default = self.private_key.is_none().then_some(ROTATE_EVERY);
        self.rotate_every.as_ref().map(|every| every.0).or(by_default).filter(|every| !every.is_zero())
    }
}

impl Default for Keys {
    fn default() -> Self {
        let overlap = Period::seconds(3600);
        Self { algorithm: KeyKind::default(), overlap, rotate_every: None, private_key: None, kid: None }
    }
}
