//! An engine with all that surrounds it: the tasks that feed it, reloading, metrics and the decision log.

mod log;
mod metrics;
mod preflight;

use std::fs::DirBuilder;
use std::net::IpAddr;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Context;
use gatepass_settings::{Source, read_text};
use gatepass_tokens::Timestamp;
use log::DecisionWriter;
pub(crate) use metrics::render as render_metrics;
use tokio::task::JoinSet;

use crate::engine::{Caller, CheckResult, Count, Decision, Denial, Engine, Fetched, FindPeer, Need, Origin, Verdict};
use crate::model::{Refusal, Request, Step};
use crate::settings::{DecisionLog, Process, Settings};
use crate::sync::{self, StateFile};

const WATCH_INTERVAL: Duration = Duration::from_millis(250);

pub struct Gateway {
    engine: Engine,
    pub(crate) process: Process,
    tasks: Mutex<JoinSet<()>>,
    log: DecisionWriter,
    draining: AtomicBool,
}

impl Gateway {
    /// Loads the saved state and starts following the issuers, on the current Tokio runtime.
    pub fn start(settings: Settings) -> anyhow::Result<Arc<Self>> {
        if let Some(folder) = &settings.process.state_dir {
            let made = DirBuilder::new().recursive(true).mode(0o700).create(folder);
            made.with_context(|| format!("cannot make state_dir {}", folder.display()))?;
        }
        Self::new(settings, true).map(Arc::new)
    }

    fn new(settings: Settings, save: bool) -> anyhow::Result<Self> {
        let (engine, clients) = (Engine::new(&settings)?, sync::clients(&settings.issuers)?);
        let Settings { process, issuers, .. } = settings;
        let tasks = sync::start(&engine.trust, issuers, clients, process.state_dir.as_deref(), save);
        Ok(Self { engine, process, tasks: Mutex::new(tasks), log: DecisionWriter::start()?, draining: false.into() })
    }

    /// What a gateway with these settings would decide now, step by step. It writes no state.
    pub async fn explain(settings: Settings, request: &Request<'_>) -> anyhow::Result<(Vec<Step>, Verdict)> {
        let started = Timestamp::now();
        let gateway = Self::new(settings, false)?;
        let settled = || {
            let failed = |handle: &crate::trust::IssuerHandle| handle.failures.load(Ordering::Relaxed) > 0;
            let trust = gateway.engine.trust.load();
            trust
                .issuers
                .iter()
                .all(|issuer| failed(&issuer.handle) || (issuer.is_loaded() && issuer.handle.synced_at() >= started))
        };
        while !settled() && Timestamp::now() < started + Duration::from_secs(30) {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        let fetched = match gateway.engine.decide(request, Timestamp::now()) {
            Decision::Fetch(need) => Some(need.fetch().await),
            _ => None,
        };
        Ok(gateway.engine.explain(fetched, request, Timestamp::now()))
    }

    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Decides, fetching first if the engine asks for that, and records the result.
    pub async fn authorize(&self, request: &Request<'_>) -> CheckResult {
        let started = Instant::now();
        match self.authorize_now(request, &|| request.address, started) {
            Ok(result) => result,
            Err(need) => {
                let fetched = Box::pin(need.fetch()).await;
                self.authorize_after(fetched, request, started)
            }
        }
    }

    /// The first half of [`authorize`](Self::authorize), for a front end that cannot await.
    ///
    /// `address` stands in for the request's, and is called only if that is needed.
    pub fn authorize_now(
        &self,
        request: &Request<'_>,
        address: &dyn Fn() -> Option<IpAddr>,
        started: Instant,
    ) -> Result<CheckResult, Need> {
        let now = Timestamp::now();
        let result = match self.engine.evaluate(request, address, now, None, &mut ()) {
            Ok(caller) => Ok(caller),
            Err((denial, None)) => Err(denial),
            Err((_, Some(need))) => return Err(need),
        };
        self.record_from(request, address, result.as_ref(), started, now);
        Ok(result)
    }

    /// The second half.
    pub fn authorize_after(&self, fetched: Fetched, request: &Request<'_>, started: Instant) -> CheckResult {
        let now = Timestamp::now();
        let result = self.engine.conclude(Some(fetched), request, now, &mut ());
        self.record_from(request, &|| request.address, result.as_ref(), started, now);
        result
    }

    /// Counts and logs a refusal that a front end reached by itself.
    pub fn deny(&self, refusal: Refusal, request: &Request<'_>) -> Denial {
        let denial = Denial::new(refusal, request);
        self.record_from(request, &|| request.address, Err(&denial), Instant::now(), Timestamp::now());
        denial
    }

    /// [`authorize`](Self::authorize), with the bare refusal.
    pub async fn check(&self, request: &Request<'_>) -> Verdict {
        self.authorize(request).await.map_err(|denial| denial.refusal())
    }

    /// [`authorize_now`](Self::authorize_now), with the bare refusal.
    pub fn check_now(
        &self,
        request: &Request<'_>,
        address: &dyn Fn() -> Option<IpAddr>,
        started: Instant,
    ) -> Result<Verdict, Need> {
        Ok(self.authorize_now(request, address, started)?.map_err(|denial| denial.refusal()))
    }

    /// [`authorize_after`](Self::authorize_after), with the bare refusal.
    pub fn check_after(&self, fetched: Fetched, request: &Request<'_>, started: Instant) -> Verdict {
        self.authorize_after(fetched, request, started).map_err(|denial| denial.refusal())
    }

    /// Counts and logs a verdict. Only one that a front end reached by itself needs this call.
    pub fn record(&self, request: &Request<'_>, verdict: &Verdict, started: Instant, now: Timestamp) {
        let result = verdict.as_ref().map_err(|refusal| Denial::new(*refusal, request));
        self.record_from(request, &|| request.address, result.as_ref().copied(), started, now);
    }

    fn record_from(
        &self,
        request: &Request<'_>,
        address: FindPeer<'_>,
        result: Result<&Caller, &Denial>,
        started: Instant,
        now: Timestamp,
    ) {
        let counters = &self.engine.counters;
        counters.time(started.elapsed());
        let (count, level) = match result {
            Ok(caller) => {
                let count = caller.shadowed().map_or(Count::Allowed, |refusal| Count::Shadowed(refusal.reason()));
                (count, caller.rules().decision_log)
            }
            Err(denial) => (Count::Refused(denial.refusal().reason()), self.engine.trust.load().rules.decision_log),
        };
        counters.add(count);
        let logged = level == DecisionLog::All || (level == DecisionLog::Refusals && !matches!(count, Count::Allowed));
        let origin = || Some(Origin::of(request, address()?, &self.engine.trust.load().rules).address);
        if logged && !self.log.write(request, origin(), result, now) {
            counters.add(Count::LogDropped);
        }
    }

    pub fn is_ready(&self) -> bool {
        self.engine.trust.load().ready && !self.draining.load(Ordering::Relaxed)
    }

    /// Reads the settings again and puts them in force. If they are bad it says why, and the old ones stay.
    pub fn reload(&self, path: Option<&Path>) {
        match self.try_reload(path) {
            Ok(summary) => {
                tracing::info!("reloaded the settings: {summary}");
                self.engine.counters.add(Count::Reloaded);
            }
            Err(error) => {
                // Whoever sees the count rise finds the reason in the log.
                tracing::error!("keeping the old settings: {error:#}");
                self.engine.counters.add(Count::ReloadFailed);
            }
        }
    }

    fn try_reload(&self, path: Option<&Path>) -> anyhow::Result<String> {
        let mut tasks = self.tasks.lock().unwrap_or_else(PoisonError::into_inner);
        let settings = Settings::load(&Source::open(path)?)?;
        let (summary, clients) = (settings.to_string(), sync::clients(&settings.issuers)?);
        if settings.process != self.process {
            tracing::warn!("listen, state_dir, sds_file, cache_size, workers and drain_delay change only at a restart");
        }
        self.engine.trust.configure(&settings)?;
        *tasks = sync::start(&self.engine.trust, settings.issuers, clients, self.process.state_dir.as_deref(), true);
        Ok(summary)
    }

    /// Reloads whenever the file's text differs from `loaded`. It never returns.
    pub async fn watch(self: Arc<Self>, path: PathBuf, mut loaded: String) {
        let mut previous = None;
        loop {
            tokio::time::sleep(WATCH_INTERVAL).await;
            let text = read_text(&path).ok();
            // A file that is half written can be valid and lack its routes, so the text must hold still first.
            if let Some(text) = text.as_ref().filter(|text| **text != loaded && previous.as_ref() == Some(*text)) {
                loaded.clone_from(text);
                self.reload(Some(&path));
            }
            previous = text;
        }
    }

    /// Fails readiness. Requests are still decided.
    pub(crate) fn drain(&self) {
        self.draining.store(true, Ordering::Relaxed);
    }

    /// Stops following the issuers, saves the trust state and flushes the log.
    pub fn stop(&self) {
        self.tasks.lock().unwrap_or_else(PoisonError::into_inner).abort_all();
        for issuer in &self.engine.trust.load().issuers {
            let file = self.process.state_dir.as_deref().and_then(|folder| StateFile::of(folder, &issuer.rules));
            if let Some(Err(error)) = file.map(|file| file.save(&self.engine.trust, &issuer.handle)) {
                tracing::error!("cannot save the trust state: {error:#}");
            }
        }
        self.log.finish();
    }
}
