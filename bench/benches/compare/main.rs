//! Runs Gatepass side by side with what it is held against, and reports each target as met or missed.
//!
//! `bench/run` builds and starts this.

mod allocator;
mod harness;
mod load;
mod report;
mod sections;
mod stack;

use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Result, ensure};
use harness::Harness;
use report::Report;
use stack::{do_nothing, process};

fn main() -> Result<ExitCode> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [process::TETHER, parent, program, ref rest @ ..] => Err(process::become_tethered(parent, program, rest)),
        [do_nothing::ARGUMENT, socket] => do_nothing::serve(socket).map(|()| ExitCode::SUCCESS),
        ref arguments => tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(run(arguments)),
    }
}

async fn run(arguments: &[&str]) -> Result<ExitCode> {
    // `cargo bench` adds `--bench`.
    let named: Vec<&str> = arguments.iter().copied().filter(|word| !["--quick", "--bench"].contains(word)).collect();
    let known = named.iter().all(|name| sections::NAMES.contains(name));
    ensure!(known, "usage: bench/run [--quick] [{}]...", sections::NAMES.join("|"));

    let harness = Harness::new(arguments.contains(&"--quick"))?;
    let mut report = Report::new(&harness)?;
    for name in sections::NAMES.into_iter().filter(|name| named.is_empty() || named.contains(name)) {
        eprintln!("Measuring: {name}");
        let start = Instant::now();
        let outcome = sections::run(name, &harness).await;
        match &outcome {
            Ok(_) => eprintln!("  done in {:.0} s", start.elapsed().as_secs_f64()),
            Err(error) => eprintln!("  FAILED: {error:#}"),
        }
        report.add(name, outcome);
    }
    print!("{}", report.markdown());
    report.save(&harness.output)?;
    eprintln!("The results are in {}", harness.output.display());
    Ok(if report.is_complete() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
