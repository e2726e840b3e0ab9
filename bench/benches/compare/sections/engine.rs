//! The engine in process, beside one bare RSA-2048 verification and beside itself at scale.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use gatepass_bench::credentials::Mint;
use gatepass_bench::rules::Scale;
use gatepass_bench::workloads::{Callers, Decisions, Verifications, Workload};
use gatepass_tokens::KeyKind;

use crate::allocator::taken_by;
use crate::harness::{Harness, interleaved};
use crate::report::{Findings, Samples, Target, whole};

/// Takes one round's sample.
type Arm<'a> = &'a dyn Fn() -> Result<f64>;

pub(super) fn run(harness: &Harness) -> Result<Findings> {
    let mint = Mint::new(KeyKind::Rsa2048)?;
    let (tokens, devices) = (mint.tokens(harness.size(5000, 200))?, mint.devices(harness.size(10_000, 200))?);
    let scale = if harness.quick { Scale { routes: 200, revocations: 10_000 } } else { Scale::LARGE };
    let (users, scattered) = (Callers::users(&tokens, Scale::USUAL.routes), Callers::users(&tokens, scale.routes));
    let terminals = Callers::devices(&devices, Scale::USUAL.routes);
    let opaque_tokens = mint.opaque_tokens(tokens.len())?;
    let partners = Callers::opaque(&opaque_tokens, Scale::USUAL.routes);

    let verifications = Verifications::new(&mint, &tokens)?;
    let usual = Decisions::new(&mint, Scale::USUAL, &users)?;
    let empty = Decisions::new(&mint, Scale::NONE, &scattered)?;
    let large = Decisions::new(&mint, scale, &scattered)?;
    let certificates = Decisions::new(&mint, Scale::USUAL, &terminals)?;
    let introspected = Decisions::introspected(&mint, &opaque_tokens, &partners)?;
    let card_holders = Callers::card_holders(&mint.cashiers(tokens.len(), "verified")?, Scale::USUAL.routes);
    let conditions = Decisions::with_conditions(&mint, &card_holders)?;
    let beside_conditions = Decisions::with_conditions(&mint, &users)?;

    let (ring, time, rounds) = (tokens.len(), harness.millis(40), harness.rounds(31));
    let each = |total: Duration| total.as_secs_f64() * 1e9 / ring as f64;
    let after_revoking = || {
        large.warm()?;
        large.revoke(scale.revocations)?;
        large.time(0..ring).map(each)
    };
    let allocations = || {
        usual.warm()?;
        let (outcome, heap) = taken_by(|| usual.run(0..10 * ring));
        outcome.map(|()| heap.allocations as f64 / (10 * ring) as f64)
    };
    let arms: [Arm<'_>; 13] = [
        &|| nanoseconds(&verifications, 2, time),
        &|| nanoseconds(&verifications, 1, time),
        &|| Decisions::time_first_seen(&mint, &users, ring).map(each),
        &|| nanoseconds(&usual, 2, time),
        &|| nanoseconds(&usual, 1, time),
        &|| nanoseconds(&conditions, 1, time),
        &|| nanoseconds(&beside_conditions, 1, time),
        &|| nanoseconds(&introspected, 1, time),
        &|| nanoseconds(&certificates, 1, time),
        &|| nanoseconds(&empty, 1, time),
        &|| nanoseconds(&large, 1, time),
        &|| on_threads(1, |_| after_revoking()).map(|values| values[0]),
        &|| on_threads(1, |_| allocations()).map(|values| values[0]),
    ];
    let mut samples: [Samples; 13] = Default::default();
    for arm in interleaved(rounds, arms.len()) {
        samples[arm].push(arms[arm]()?);
    }
    let [
        rsa_on_two,
        rsa,
        first_seen,
        on_two,
        cached,
        when,
        no_when,
        opaque,
        certificate,
        none,
        at_scale,
        revoked,
        allocations,
    ] = samples;

    let scale_name = format!("{} revocations and {} routes", whole(scale.revocations), whole(scale.routes));
    let certificates_name = format!("Cached certificate, {} devices", whole(devices.len()));
    let caption = format!(
        "{} RS256 tokens of {} bytes in rotation, {} routes and {} revocations unless stated; {rounds} rounds.",
        whole(ring),
        tokens.first().context("there are no tokens")?.text.len(),
        Scale::USUAL.routes,
        whole(Scale::USUAL.revocations),
    );
    let mut findings = Findings::default();
    findings
        .table(caption, &["ns each"])
        .row("One RSA-2048 verification", &[&rsa])
        .row("First-seen token", &[&first_seen])
        .row("Cached token", &[&cached])
        .row("Cached token, two threads together", &[&on_two])
        .row("Cached token, a `when` of three terms", &[&when])
        .row("Cached token, no `when`, beside routes that have one", &[&no_when])
        .row("Cached opaque token", &[&opaque])
        .row(&certificates_name, &[&certificate])
        .row("Cached token, no revocations or routes", &[&none])
        .row(format!("Cached token, {scale_name}"), &[&at_scale])
        .row("The same, each token's first decision after a new revocation", &[&revoked]);
    let beside_rsa = [
        ("Cached decision", &cached, Target::AtMostOneIn(15.0), Target::AtMostOneIn(30.0)),
        ("First-seen token", &first_seen, Target::AtMost(1.4), Target::AtMost(1.2)),
    ];
    for (name, ours, floor, goal) in beside_rsa {
        findings.ratio(format!("{name} ÷ one RSA-2048 verification, the floor"), ours, &rsa, floor);
        findings.ratio(format!("{name} ÷ one RSA-2048 verification, the goal"), ours, &rsa, goal);
    }
    findings.check("Allocations per cached decision", allocations, "", Target::AtMost(0.0));
    findings.ratio("Decisions on two threads ÷ on one", &cached, &on_two, Target::AtLeast(1.8));
    findings.ratio(
        "RSA verifications on two threads ÷ on one (what the machine gives)",
        &rsa,
        &rsa_on_two,
        Target::None,
    );
    findings.ratio(format!("Cached decision with {scale_name} ÷ with none"), &at_scale, &none, Target::AtMost(1.5));
    findings.ratio("The same, each token's first decision after a new revocation", &revoked, &none, Target::None);
    findings.check("Heap per revocation", heap_per_revocation(&mint, scale, &users)?, " bytes", Target::AtMost(100.0));
    findings.ratio(format!("{certificates_name} ÷ cached token"), &certificate, &cached, Target::AtMost(2.0));
    findings.ratio("Cached opaque token ÷ cached JWT", &opaque, &cached, Target::AtMost(1.5));
    findings.ratio("Cached decision with a `when` of three terms ÷ without", &when, &cached, Target::AtMost(4.0));
    findings.ratio(
        "A route with no `when`, beside routes that have one ÷ alone",
        &no_when,
        &cached,
        Target::AtMost(1.1),
    );
    Ok(findings)
}

/// The wall-clock time for each operation, with so many threads at work on different parts of the ring.
fn nanoseconds(workload: &impl Workload, threads: usize, time: Duration) -> Result<f64> {
    const BATCH: usize = 200;
    let together = Barrier::new(threads);
    let spans = on_threads(threads, |thread| {
        let warmed = workload.warm();
        together.wait();
        warmed?;
        let (first, mut done, start) = (thread * workload.ring() / threads, 0, Instant::now());
        while start.elapsed() < time {
            workload.run(first + done..first + done + BATCH)?;
            done += BATCH;
        }
        Ok((start, Instant::now(), done))
    })?;
    let start = spans.iter().map(|span| span.0).min().context("no thread ran")?;
    let end = spans.iter().map(|span| span.1).max().context("no thread ran")?;
    Ok((end - start).as_secs_f64() * 1e9 / spans.iter().map(|span| span.2).sum::<usize>() as f64)
}

/// New threads, because the engine keeps a cache in each and another arm's entries would crowd it.
fn on_threads<T: Send>(count: usize, work: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
    let work = &work;
    thread::scope(|scope| {
        let threads: Vec<_> = (0..count).map(|thread| scope.spawn(move || work(thread))).collect();
        threads.into_iter().map(|thread| thread.join().map_err(|_| anyhow!("a thread panicked"))?).collect()
    })
}

fn heap_per_revocation(mint: &Mint, scale: Scale, callers: &Callers) -> Result<Samples> {
    let held = |revocations| {
        let (engine, heap) = taken_by(|| Decisions::new(mint, Scale { revocations, ..Scale::USUAL }, callers));
        engine.map(|_| heap.bytes)
    };
    let bytes = held(scale.revocations)? - held(0)?;
    ensure!(bytes > 0, "the allocator did not see the revocations");
    Ok(Samples::one(bytes as f64 / scale.revocations as f64))
}
