//! The one binary: its arguments, and the commands that belong to no other crate.

mod admin;
mod api;
mod backup;
mod check;
mod dev;
mod device;
mod explain;
#[cfg(test)]
mod help_tests;
mod policy_test;
#[cfg(test)]
#[path = "../../tests/released/checks/commands.rs"]
mod released_tests;
mod setup;
mod terminal;

use std::io::Write as _;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};
use gatepass_settings::LogFormat;
use tracing::level_filters::LevelFilter;

/// Tells services behind Envoy who is calling.
#[derive(Parser)]
#[command(name = "gatepass", version, after_help = "To try it all on this machine: gatepass dev")]
struct Arguments {
    /// error, warn, info or debug
    #[arg(long, global = true, display_order = 901, env = "GATEPASS_LOG", value_name = "LEVEL")]
    log: Option<LevelFilter>,
    /// text or json
    #[arg(
        long,
        global = true,
        display_order = 902,
        env = "GATEPASS_LOG_FORMAT",
        value_name = "FORMAT",
        default_value = "text",
        hide_default_value = true
    )]
    log_format: LogFormat,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the whole stack on loopback, with sample tenants
    #[command(after_help = "Examples:\n  gatepass dev\n  gatepass dev --mode module --port-base 9400")]
    Dev(dev::Options),
    /// Run the issuer
    #[command(after_help = "Example: gatepass issuer --config issuer.toml")]
    Issuer(Config),
    /// Run the sidecar
    #[command(after_help = "Example: gatepass extauthz --config extauthz.toml")]
    Extauthz(Config),
    /// Make the first administrator and a client for gateways
    Setup(setup::Options),
    /// Validate the settings of an issuer or a sidecar
    #[command(after_help = "Example: gatepass check --config extauthz.toml")]
    Check(check::Options),
    /// Back up and restore an SQLite database, or move it to PostgreSQL
    #[command(subcommand, after_help = backup::HELP)]
    Backup(backup::Command),
    /// Show the decision for one request, step by step
    Explain(explain::Options),
    /// Run a file of cases against a gateway's routes
    Test(policy_test::Options),
    /// The device's side of pairing. The administrator's is `pairing` and `devices`
    #[command(subcommand, after_help = "Example: gatepass device pair 7KQ2M-X9D4R --server https://id.example.com")]
    Device(device::Command),
    #[command(flatten)]
    Admin(Box<admin::Command>),
    /// Print a script that completes these commands in a shell
    #[command(
        after_help = "Examples:\n  gatepass completions bash > ~/.local/share/bash-completion/completions/gatepass\n  \
        gatepass completions fish > ~/.config/fish/completions/gatepass.fish"
    )]
    Completions {
        /// The shell to write it for
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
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
    let Arguments { log, log_format, command } = Arguments::parse();
    let level = log.unwrap_or(match command {
        Command::Issuer(_) | Command::Extauthz(_) => LevelFilter::INFO,
        Command::Dev(_) | Command::Setup(_) => LevelFilter::ERROR,
        _ => LevelFilter::WARN,
    });
    gatepass_settings::start_log(level, log_format);

    // For `explain`, 1 means that the request is refused.
    let failure = if matches!(command, Command::Explain(_)) { 2 } else { 1 };
    run(command).unwrap_or_else(|error| {
        match log_format {
            LogFormat::Json if level >= LevelFilter::ERROR => tracing::error!("{error:#}"),
            _ => eprintln!("error: {}", terminal::inert_lines(&format!("{error:#}"))),
        }
        ExitCode::from(failure)
    })
}

fn run(command: Command) -> anyhow::Result<ExitCode> {
    if matches!(command, Command::Issuer(_) | Command::Extauthz(_)) {
        allow_many_connections();
    }
    match command {
        Command::Dev(options) => block_on(dev::run(options))?,
        Command::Issuer(Config { config }) => {
            tokio::runtime::Runtime::new()?.block_on(gatepass_issuer::run(config.as_deref()))?
        }
        Command::Extauthz(Config { config }) => gatepass_extauthz::run(config.as_deref())?,
        Command::Setup(options) => block_on(setup::run(options))?,
        Command::Backup(command) => block_on(backup::run(command))?,
        Command::Check(options) => check::run(&options)?,
        Command::Explain(options) => return block_on(explain::run(options)),
        Command::Test(options) => return policy_test::run(&options),
        Command::Device(command) => block_on(device::run(command))?,
        Command::Admin(command) => return block_on(async { Ok(admin::run(*command).await) }),
        Command::Completions { shell } => {
            // The generator panics if it cannot write, as when its reader has gone away.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "gatepass", &mut script);
            say(String::from_utf8_lossy(&script).trim_end());
        }
        Command::Tether(tether) => tether.run()?,
    }
    Ok(ExitCode::SUCCESS)
}

/// The usual soft limit of 1,024 open files is far below the listeners' own limits.
fn allow_many_connections() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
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
