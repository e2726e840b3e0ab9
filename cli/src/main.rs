//! The one binary: its arguments, and the commands that belong to no other crate.

mod api;
mod check;
mod dev;
mod device;
mod explain;
mod setup;

use std::io::Write as _;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// Tells services behind Envoy who is calling.
#[derive(Parser)]
#[command(name = "gatepass", version, after_help = "To try it all on this machine: gatepass dev")]
struct Arguments {
    /// error, warn, info or debug
    #[arg(long, global = true, env = "GATEPASS_LOG", value_name = "LEVEL")]
    log: Option<LevelFilter>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the whole stack on loopback, with sample tenants
    Dev(dev::Options),
    /// Run the issuer
    Issuer(Config),
    /// Run the sidecar
    Extauthz(Config),
    /// Make the first administrator and a client for gateways
    Setup(setup::Options),
    /// Validate the settings of an issuer or a sidecar
    Check(check::Options),
    /// Show the decision for one request, step by step
    Explain(explain::Options),
    /// The device's side of pairing
    #[command(subcommand)]
    Device(device::Command),
    #[command(hide = true)]
    Tether(dev::Tether),
}

#[derive(Args)]
struct Config {
    /// The settings file. Without one, GATEPASS_* variables give all settings
    #[arg(long, env = "GATEPASS_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
}

fn main() -> ExitCode {
    let Arguments { log, command } = Arguments::parse();
    let level = log.unwrap_or(match command {
        Command::Issuer(_) | Command::Extauthz(_) => LevelFilter::INFO,
        Command::Dev(_) | Command::Setup(_) => LevelFilter::ERROR,
        _ => LevelFilter::WARN,
    });
    // Libraries log the requests that they make, so they are never let below warnings.
    let targets = Targets::new().with_target("gatepass", level).with_default(level.min(LevelFilter::WARN));
    let lines = tracing_subscriber::fmt::layer().with_target(false).with_writer(std::io::stderr);
    tracing_subscriber::registry().with(lines).with(targets).init();

    // For `explain`, 1 means that the request is refused.
    let failure = if matches!(command, Command::Explain(_)) { 2 } else { 1 };
    run(command).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::from(failure)
    })
}

fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Dev(options) => block_on(dev::run(options))?,
        Command::Issuer(Config { config }) => {
            tokio::runtime::Runtime::new()?.block_on(gatepass_issuer::run(config.as_deref()))?
        }
        Command::Extauthz(Config { config }) => gatepass_extauthz::run(config.as_deref())?,
        Command::Setup(options) => block_on(setup::run(options))?,
        Command::Check(options) => check::run(&options)?,
        Command::Explain(options) => return block_on(explain::run(options)),
        Command::Device(command) => block_on(device::run(command))?,
        Command::Tether(tether) => tether.run()?,
    }
    Ok(ExitCode::SUCCESS)
}

fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}

/// Prints a line. A reader that has gone away, as `head` does, is no reason to stop.
fn say(line: impl std::fmt::Display) {
    let _ = writeln!(std::io::stdout(), "{line}");
}

/// Resolves at SIGTERM or SIGINT.
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
