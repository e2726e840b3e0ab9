//! The sidecar's resident memory. Each sample comes from a new process, behind a real Envoy.

use std::sync::Arc;

use anyhow::{Result, ensure};
use gatepass_bench::credentials::Mint;
use gatepass_bench::rules::Scale;
use gatepass_tokens::KeyKind;

use crate::harness::Harness;
use crate::load::{Call, Load};
use crate::report::{Findings, Samples, Target, whole};
use crate::stack::gateway::{Checker, Gateway, Setup};
use crate::stack::stand_in::StandIn;

const ENTRIES: &str = "gatepass_cache_entries";
/// The growth that still counts as flat, which leaves the allocator some slack.
const FLAT: f64 = 1.1;

pub(super) async fn run(harness: &Harness) -> Result<Findings> {
    // The cache keeps no signature, so the quickest one to make will do.
    let mint = Arc::new(Mint::new(KeyKind::Ed25519)?);
    let calls = Call::of_users(&mint.tokens(harness.size(100_000, 1500))?);
    let revocations = harness.size(Scale::LARGE.revocations, 10_000);
    let (empty, crowded) = (StandIn::start(&mint, 0).await?, StandIn::start(&mint, revocations).await?);
    let sidecar = async |issuer: &StandIn, cache_bytes| {
        Gateway::start(harness, Checker::Sidecar(Setup { issuer_table: &issuer.table, cache_bytes }), None).await
    };

    let [mut idle, mut holding, mut full, mut overrun, mut revoking, mut per_revocation] = <[Samples; 6]>::default();
    let (rounds, mut capacity) = (harness.rounds(5), 0);
    for _ in 0..rounds {
        let gateway = sidecar(&empty, Some(256 << 20)).await?;
        let at_rest = gateway.server_mb()?;
        idle.push(at_rest);
        Load::plain(gateway.address, &calls).await?.for_count(calls.len()).await?;
        let entries = gateway.metric(ENTRIES).await?;
        ensure!(entries == calls.len(), "the cache holds {entries} of {} tokens", calls.len());
        holding.push(gateway.server_mb()?);

        let gateway = sidecar(&empty, Some(harness.size(2 << 20, 64 << 10))).await?;
        let mut load = Load::plain(gateway.address, &calls).await?;
        capacity = fill(&gateway, &mut load, calls.len()).await?;
        full.push(gateway.server_mb()?);
        load.for_count(10 * capacity).await?;
        ensure!(load.sent() <= calls.len(), "there are too few tokens to overrun a cache of {capacity} ten times");
        overrun.push(gateway.server_mb()?);

        let gateway = sidecar(&crowded, None).await?;
        let held = gateway.metric("gatepass_revocations").await?;
        ensure!(held == revocations, "the sidecar holds {held} of {revocations} revocations");
        let resident = gateway.server_mb()?;
        revoking.push(resident);
        per_revocation.push((resident - at_rest) * 1e6 / revocations as f64);
    }

    let (mut findings, cached) = (Findings::default(), format!("{} tokens cached", whole(calls.len())));
    findings
        .table(format!("The sidecar's resident memory; {rounds} rounds."), &["MB"])
        .row("Idle", &[&idle])
        .row(&cached, &[&holding])
        .row(format!("A cache of {} tokens, just full", whole(capacity)), &[&full])
        .row(format!("The same after {} more, all distinct", whole(10 * capacity)), &[&overrun])
        .row(format!("Idle with {} revocations", whole(revocations)), &[&revoking]);
    findings.check("Sidecar memory, idle", idle, " MB", Target::AtMost(15.0));
    findings.check(format!("Sidecar memory, {cached}"), holding, " MB", Target::AtMost(100.0));
    let measure = "Sidecar memory after ten times the tokens that the cache holds ÷ just full";
    findings.ratio(measure, &overrun, &full, Target::AtMost(FLAT));
    findings.check("Resident memory per revocation", per_revocation, " bytes", Target::AtMost(100.0));
    Ok(findings)
}

/// Sends new tokens until the cache drops one, and gives the number that it holds.
async fn fill(gateway: &Gateway, load: &mut Load<'_>, tokens: usize) -> Result<usize> {
    loop {
        load.for_count(tokens / 200).await?;
        let entries = gateway.metric(ENTRIES).await?;
        ensure!(entries > 0 && load.sent() < tokens, "the cache holds {entries} of {} tokens", load.sent());
        if entries < load.sent() {
            return Ok(entries);
        }
    }
}
