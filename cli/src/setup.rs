//! `gatepass setup`.

use std::io::Write as _;
use std::path::PathBuf;

use anyhow::Context;
use clap::Args;
use gatepass_issuer::Settings;
use gatepass_settings::{Source, read_text};

use crate::Config;

#[derive(Args)]
#[command(
    after_help = "Example: (umask 077; gatepass setup --config issuer.toml --email you@example.com > setup.json)"
)]
pub(crate) struct Options {
    #[command(flatten)]
    config: Config,
    /// Also make an administrator who signs in with this email
    #[arg(long)]
    email: Option<String>,
    /// A file with that administrator's password. By default one is generated
    #[arg(long, requires = "email", value_name = "FILE")]
    password_file: Option<PathBuf>,
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let settings = Settings::load(&Source::open(options.config.config.as_deref())?)?;
    let read = |path: &PathBuf| read_text(path).with_context(|| format!("cannot read {}", path.display()));
    let password = options.password_file.as_ref().map(read).transpose()?;
    let password = password.as_deref().map(str::trim);
    gatepass_issuer::setup(settings, options.email.as_deref(), password, |outcome| {
        Ok(writeln!(std::io::stdout(), "{}", serde_json::to_string_pretty(outcome)?)?)
    })
    .await?;
    eprintln!("Keep these secrets: they cannot be shown again.");
    Ok(())
}
