//! `gatepass check`.

use std::path::PathBuf;

use anyhow::Context;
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
    let for_gateway = keys.iter().any(|key| key == "issuers" || key == "routes");
    let for_issuer = !for_gateway && std::env::var_os("GATEPASS_ISSUERS_0_URL").is_none();
    let summary = match for_issuer {
        true => format!("an issuer, {}", gatepass_issuer::Settings::load(&source)?),
        false => {
            let settings = gatepass_extauthz::Settings::load(&source)?;
            settings.preflight().with_context(|| source.name())?;
            format!("a sidecar, {settings}")
        }
    };
    say(format_args!("{} is valid: {summary}", source.name()));
    Ok(())
}
