//! `gatepass test`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use gatepass_settings::Source;

use crate::explain::say_steps;
use crate::terminal::inert;
use crate::{Config, say};

#[derive(Args)]
#[command(after_help = "Needs no issuer, key or secret. Exits with 0 if every case passes, and otherwise with 1.\n\n\
    Example: gatepass test --config extauthz.toml cases.toml")]
pub(crate) struct Options {
    #[command(flatten)]
    config: Config,
    /// Files of [[cases]] tables
    #[arg(required = true)]
    cases: Vec<PathBuf>,
}

pub(crate) fn run(options: &Options) -> anyhow::Result<ExitCode> {
    let settings = Source::open(options.config.config.as_deref())?;
    let cases = options.cases.iter().map(|path| Source::open(Some(path))).collect::<Result<Vec<_>, _>>()?;
    let report = gatepass_extauthz::test_policy(&settings, &cases)?;

    let failures: Vec<_> = report.cases.iter().filter(|case| !case.passed()).collect();
    for case in &failures {
        say(format_args!("FAILED: {}\nExpected {}, got {}\n", inert(&case.name), case.expected, case.outcome()));
        say_steps(&case.steps, case.refusal);
        say("");
    }
    if !report.unreached_routes.is_empty() {
        say("No case reached:");
        report.unreached_routes.iter().for_each(|route| say(format_args!("  {}", inert(route))));
        say("");
    }
    say(format_args!("{} passed, {} failed", report.cases.len() - failures.len(), failures.len()));
    Ok(if failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
