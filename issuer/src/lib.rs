//! The issuer: signs in users and backends, pairs devices, and publishes keys and revocations.
//!
//! This crate is the process and its public items. The work is in four layers, each a crate that uses only those after
//! it: `web`, `flows`, `store` and `platform`.

mod server;

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::Context;
pub use gatepass_flows::lifecycle::{Administrator, ClientCredentials, SetupOutcome};
pub use gatepass_platform::Clock;
use gatepass_settings::Source;
use gatepass_store::backup;
pub use server::{Issuer, run};

/// The issuer's settings, checked by every layer.
pub struct Settings(gatepass_platform::Settings);

impl Settings {
    pub fn load(source: &Source) -> anyhow::Result<Self> {
        let settings = gatepass_platform::Settings::load(source)?;
        gatepass_web::check_tls_files(&settings).with_context(|| source.name())?;
        gatepass_flows::clients::check_declared(&settings).with_context(|| source.name())?;
        Ok(Self(settings))
    }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Makes a platform administrator's client, a client for gateways and, given an email, an administrator who signs in.
/// The system tenant also gets its default roles, scopes and owners' group, the client of `gatepass login`, and Google
/// and Microsoft as disabled providers.
///
/// Fails if it has run before. `keep` gets the outcome before it is committed, so that an outcome which cannot be saved
/// or shown leaves the database as it was.
pub async fn setup(
    settings: Settings,
    email: Option<&str>,
    password: Option<&str>,
    keep: impl FnOnce(&SetupOutcome) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    gatepass_flows::lifecycle::setup(settings.0, email, password, keep).await
}

/// Writes a consistent copy of the settings' SQLite database, which may be in use, to a new file.
pub async fn back_up(settings: &Settings, to: &Path) -> anyhow::Result<()> {
    backup::back_up(&settings.0, to).await
}

/// Fills the settings' database from a backup. A PostgreSQL one must be empty. An SQLite one must not be in use, and
/// is kept under the name that this returns.
pub async fn restore(settings: &Settings, from: &Path) -> anyhow::Result<Option<PathBuf>> {
    backup::restore(&settings.0, from).await
}

/// Copies a stopped issuer's SQLite database into the settings' PostgreSQL one, which must be empty.
pub async fn move_to_postgres(settings: &Settings, from: &Path) -> anyhow::Result<()> {
    backup::move_to_postgres(&settings.0, from).await
}
