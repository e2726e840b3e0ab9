//! `gatepass check`.

use std::path::PathBuf;

use clap::Args;
use gatepass_settings::Source;

use crate::say;

#[derive(Args)]
pub(crate) struct Options {
    /// The settings file. GATEPASS_* variables count, as they would at a start
    #[arg(long, env = "GATEPASS_CONFIG", value_name = "FILE")]
    config: PathBuf,
}

/// Reads every file that the settings name, and connects to nothing.
pub(crate) fn run(options: &Options) -> anyhow::Result<()> {
    let source = Source::open(Some(&options.config))?;
    let keys = source.top_level_keys()?;
    let has = |names: &[&str]| keys.iter().any(|key| names.contains(&key.as_str()));
    let for_issuer = has(&["url", "master_secret", "master_secret_file", "database_url"]) && !has(&["issuers"]);
    let summary = match for_issuer {
        true => format!("an issuer, {}", gatepass_issuer::Settings::load(&source)?),
        false => format!("a sidecar, {}", gatepass_extauthz::Settings::load(&source)?),
    };
    say(format_args!("{} is valid: {summary}", source.name()));
    Ok(())
}
