//! The criterion suite: the engine's decisions beside one bare RSA-2048 verification.

use std::time::Duration;

use anyhow::Result;
use criterion::Criterion;
use gatepass_bench::credentials::Mint;
use gatepass_bench::rules::Scale;
use gatepass_bench::workloads::{Callers, Decisions, Verifications, Workload};
use gatepass_tokens::KeyKind;

fn main() -> Result<()> {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_secs(1))
        .measurement_time(Duration::from_secs(3))
        .configure_from_args();
    let mint = Mint::new(KeyKind::Rsa2048)?;
    let tokens = mint.tokens(5000)?;
    let users = Callers::users(&tokens, Scale::USUAL.routes);
    let scattered = Callers::users(&tokens, Scale::LARGE.routes);
    let card_holders = Callers::card_holders(&mint.cashiers(tokens.len(), "verified")?, Scale::USUAL.routes);
    let opaque_tokens = mint.opaque_tokens(tokens.len())?;
    let opaque = Callers::opaque(&opaque_tokens, Scale::USUAL.routes);
    let devices = Callers::devices(&mint.devices(10_000)?, Scale::USUAL.routes);

    steady(&mut criterion, "rsa2048_verification", Verifications::new(&mint, &tokens)?)?;
    steady(&mut criterion, "cached_token", Decisions::new(&mint, Scale::USUAL, &users)?)?;
    steady(&mut criterion, "cached_token_with_condition", Decisions::with_conditions(&mint, &card_holders)?)?;
    steady(&mut criterion, "cached_opaque_token", Decisions::introspected(&mint, &opaque_tokens, &opaque)?)?;
    measure(&mut criterion, "first_seen_token", |count| Decisions::time_first_seen(&mint, &users, count))?;
    steady(&mut criterion, "cached_certificate", Decisions::new(&mint, Scale::USUAL, &devices)?)?;
    steady(&mut criterion, "cached_token_1m_revocations_10k_routes", Decisions::new(&mint, Scale::LARGE, &scattered)?)?;
    criterion.final_summary();
    Ok(())
}

fn steady(criterion: &mut Criterion, name: &str, workload: impl Workload) -> Result<()> {
    let mut done = 0;
    measure(criterion, name, |count| {
        if done == 0 {
            // The thread's own cache holds entries of the benches before, which take several passes to displace.
            (0..5).try_for_each(|_| workload.warm())?;
        }
        done += count;
        workload.time(done - count..done)
    })
}

/// criterion has no way to fail, so the first error is kept and returned once it has finished.
fn measure(criterion: &mut Criterion, name: &str, mut time: impl FnMut(usize) -> Result<Duration>) -> Result<()> {
    let mut failure = None;
    criterion.bench_function(name, |bencher| {
        bencher.iter_custom(|count| {
            time(count as usize).unwrap_or_else(|error| {
                failure.get_or_insert(error);
                Duration::from_secs(count)
            })
        });
    });
    failure.map_or(Ok(()), |error| Err(error.context(format!("the figures of {name} are void"))))
}
