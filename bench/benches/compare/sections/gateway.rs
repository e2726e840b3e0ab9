//! Throughput, CPU time and latency through a real Envoy, for each way to check a request.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use gatepass_bench::credentials::{Device, Mint};
use gatepass_bench::rules::Scale;
use gatepass_tokens::KeyKind;

use crate::harness::{Harness, interleaved};
use crate::load::{CONNECTIONS, Call, Connection, Load, Proof};
use crate::report::{Findings, Samples, THROUGHPUT, Target, percentile, whole};
use crate::stack::gateway::{Checker, Gateway, Setup};
use crate::stack::stand_in::StandIn;

/// Low enough for the slowest arm to keep up.
const FIXED_RATE: u32 = 2000;
/// About what Gatepass's cache spends on a token. The hit counts confirm that a small cache is small enough.
const BYTES_PER_TOKEN: usize = 600;

struct Arm<'a> {
    name: &'static str,
    checker: Checker<'a>,
    gateway: Gateway,
    load: Load<'a>,
    per_second: Samples,
    p99: Samples,
    envoy_cpu: Samples,
    server_cpu: Samples,
    /// Of all rounds together, since one has too few requests for a p99.9.
    paced: Vec<f64>,
}

struct Stage<'a> {
    harness: &'a Harness,
    mint: &'a Mint,
    devices: Vec<Device>,
}

pub(super) async fn run(harness: &Harness) -> Result<Findings> {
    let mint = Arc::new(Mint::new(KeyKind::Rsa2048)?);
    let tokens = mint.tokens(harness.size(5000, 600))?;
    let stand_in = StandIn::start(&mint, Scale::USUAL.revocations).await?;
    let stage = Stage { harness, mint: &mint, devices: mint.devices(CONNECTIONS)? };

    let users = Call::of_users(&tokens);
    let unchecked: Vec<_> = (0..).zip(&tokens).map(|(at, it)| Call::get(at, Some(&it.text), Proof::Nobody)).collect();
    let (terminals, strangers) = ([Call::get(0, None, Proof::Device)], [Call::get(0, None, Proof::Nobody)]);

    // Both caches drop the least recently used, so a token is long gone when the ring comes round to it again.
    let (ring, tenth) = (tokens.len(), tokens.len() / 10);
    let usual = Setup { issuer_table: &stand_in.table, cache_bytes: None };
    let small = Setup { cache_bytes: Some(tenth * BYTES_PER_TOKEN), ..usual };
    let jwt_authn = |cached_tokens| Checker::JwtAuthn { mint: &mint, cached_tokens };
    let mut arms = [
        stage.plain("Bare Envoy", Checker::None, &unchecked).await?,
        stage.plain("jwt_authn as it comes (no cache)", jwt_authn(None), &users).await?,
        stage.plain("jwt_authn, every token cached", jwt_authn(Some(2 * ring)), &users).await?,
        stage.plain("Gatepass module", Checker::Module(usual), &users).await?,
        stage.plain("Gatepass module, every token new", Checker::Module(small), &users).await?,
        stage.plain("jwt_authn with a cache, every token new", jwt_authn(Some(tenth)), &users).await?,
        stage.plain("tonic server that does nothing", Checker::DoNothing, &unchecked).await?,
        stage.plain("Gatepass sidecar", Checker::Sidecar(usual), &users).await?,
        stage.tls("Bare Envoy, device over TLS", Checker::None, &strangers).await?,
        stage.tls("Gatepass module, device over TLS", Checker::Module(usual), &terminals).await?,
        stage.tls("Gatepass sidecar, device over TLS", Checker::Sidecar(usual), &terminals).await?,
    ];

    for arm in &mut arms {
        arm.load.for_count(2 * ring).await.context(arm.name)?;
    }
    // Many short rounds, because a shared machine's speed drifts from one second to the next.
    let (rounds, time) = (harness.rounds(41), harness.millis(150));
    for at in interleaved(rounds, arms.len()) {
        arms[at].saturate(time).await.context(arms[at].name)?;
    }
    let rate = if harness.quick { FIXED_RATE / 4 } else { FIXED_RATE };
    for at in interleaved(harness.rounds(5), arms.len()) {
        let arm = &mut arms[at];
        arm.paced.extend(arm.load.at_rate(rate, harness.millis(800)).await.context(arm.name)?.latencies);
    }
    for arm in &arms {
        arm.confirm_cache_use(ring).await.context(arm.name)?;
    }

    let mut findings = Findings::default();
    let caption = format!(
        "One Envoy worker, a direct response, {CONNECTIONS} connections, {} RS256 tokens in rotation or one device \
         for each connection; {rounds} rounds of {} ms. Where every token is new, the cache holds a tenth of them.",
        whole(ring),
        time.as_millis(),
    );
    let table = findings.table(caption, &[THROUGHPUT, "p99, µs", "Envoy CPU, µs each", "Sidecar CPU, µs each"]);
    for arm in &arms {
        table.row(arm.name, &[&arm.per_second, &arm.p99, &arm.envoy_cpu, &arm.server_cpu]);
    }
    let caption = format!(
        "Latency at a fixed {} requests/s, from when each request was due; {} requests for each arm, in rounds.",
        whole(rate as usize),
        whole(arms[0].paced.len()),
    );
    let table = findings.table(caption, &["p50, µs", "p99, µs", "p99.9, µs"]);
    for arm in &arms {
        table
            .row(arm.name, &[50.0, 99.0, 99.9].map(|percent| Samples::one(percentile(&arm.paced, percent))).each_ref());
    }

    let [_, jwt, jwt_cached, module, module_new, jwt_new, nothing, sidecar, ..] = &arms;
    let mut throughput = |measure: &str, ours: &Arm<'_>, theirs: &Arm<'_>, target| {
        findings.ratio(format!("Requests/s, {measure}"), &ours.per_second, &theirs.per_second, target);
    };
    throughput("module ÷ jwt_authn as it comes", module, jwt, Target::AtLeast(2.0));
    throughput("module ÷ jwt_authn with every token cached", module, jwt_cached, Target::AtLeast(1.05));
    throughput("every token new, module ÷ jwt_authn as it comes", module_new, jwt, Target::AtLeast(1.1));
    throughput("every token new, module ÷ jwt_authn with a cache", module_new, jwt_new, Target::None);
    throughput("sidecar ÷ jwt_authn as it comes", sidecar, jwt, Target::None);
    throughput("sidecar ÷ do-nothing server, the floor", sidecar, nothing, Target::AtLeast(0.9));
    throughput("sidecar ÷ do-nothing server, the goal", sidecar, nothing, Target::AtLeast(1.0));
    findings.ratio("p99 at full load, sidecar ÷ do-nothing server", &sidecar.p99, &nothing.p99, Target::AtMost(1.0));
    let (ours, theirs) = (&sidecar.server_cpu, &nothing.server_cpu);
    findings.ratio("CPU per check, sidecar ÷ do-nothing server", ours, theirs, Target::AtMost(0.85));
    let resident = Samples::one(sidecar.gateway.server_mb()?);
    findings.check("Sidecar memory after that load", resident, " MB", Target::AtMost(40.0));
    Ok(findings)
}

impl<'a> Stage<'a> {
    async fn plain(&self, name: &'static str, checker: Checker<'a>, calls: &'a [Call]) -> Result<Arm<'a>> {
        let gateway = Gateway::start(self.harness, checker, None).await.context(name)?;
        self.confirm_refusals(checker, Connection::plain(gateway.address).await?).await.context(name)?;
        let load = Load::plain(gateway.address, calls).await?;
        Ok(Arm::new(name, checker, gateway, load))
    }

    async fn tls(&self, name: &'static str, checker: Checker<'a>, calls: &'a [Call]) -> Result<Arm<'a>> {
        let gateway = Gateway::start(self.harness, checker, Some(self.mint)).await.context(name)?;
        let connect = |device| Connection::tls(gateway.address, self.mint, device);
        self.confirm_refusals(checker, connect(None).await?).await.context(name)?;
        let stranger = Mint::new(KeyKind::P256)?.devices(1)?;
        let mut connection = Connection::tls(gateway.address, self.mint, stranger.first()).await?;
        let status = connection.send(&Call::get(0, None, Proof::Nobody).request).await?.status;
        let expected = if matches!(checker, Checker::None) { 200 } else { 401 };
        ensure!(status == expected, "{name}: another CA's certificate got {status} in place of {expected}");
        let connections = try_join_all(self.devices.iter().map(Some).map(connect)).await?;
        Ok(Arm::new(name, checker, gateway, Load::new(connections, calls)))
    }

    /// Shows that the arm makes the checks that its name claims, and no others.
    async fn confirm_refusals(&self, checker: Checker<'_>, mut connection: Connection) -> Result<()> {
        let (verifies, revokes) = match checker {
            Checker::None | Checker::DoNothing => (false, false),
            Checker::JwtAuthn { .. } => (true, false),
            Checker::Sidecar(_) | Checker::Module(_) => (true, true),
        };
        let cases = [
            ("no token", None, verifies),
            ("a forged token", Some(self.mint.forged_token()?), verifies),
            ("a revoked token", Some(self.mint.revoked_token()?.text), revokes),
        ];
        for (case, token, refused) in cases {
            let response = connection.send(&Call::get(0, token.as_deref(), Proof::Nobody).request).await?;
            let (status, expected) = (response.status, if refused { 401 } else { 200 });
            ensure!(status == expected, "{case} got {status} in place of {expected}: {}", response.body);
        }
        Ok(())
    }
}

impl<'a> Arm<'a> {
    fn new(name: &'static str, checker: Checker<'a>, gateway: Gateway, load: Load<'a>) -> Self {
        let [per_second, p99, envoy_cpu, server_cpu] = Default::default();
        Self { name, checker, gateway, load, per_second, p99, envoy_cpu, server_cpu, paced: Vec::new() }
    }

    async fn saturate(&mut self, time: Duration) -> Result<()> {
        let Gateway { envoy, server, .. } = &self.gateway;
        let (envoy_before, server_before) = (envoy.cpu_time()?, server.as_ref().map(|it| it.cpu_time()).transpose()?);
        let run = self.load.for_time(time).await?;
        self.envoy_cpu.push(run.per_request(envoy.cpu_since(&envoy_before)?));
        if let Some((server, before)) = server.as_ref().zip(server_before) {
            self.server_cpu.push(run.per_request(server.cpu_since(&before)?));
        }
        self.per_second.push(run.per_second());
        self.p99.push(percentile(&run.latencies, 99.0));
        Ok(())
    }

    /// Gatepass must have verified each credential once, or on every request where the cache is meant to miss.
    async fn confirm_cache_use(&self, ring: usize) -> Result<()> {
        let (Checker::Sidecar(setup) | Checker::Module(setup)) = self.checker else { return Ok(()) };
        let misses = self.gateway.metric(r#"gatepass_cache_lookups_total{result="miss"}"#).await?;
        let sent = self.load.sent();
        let as_meant = if setup.cache_bytes.is_some() { misses >= sent } else { misses <= ring + CONNECTIONS };
        ensure!(as_meant, "the cache missed {misses} times in {sent} requests, which is not what this arm is for");
        Ok(())
    }
}
