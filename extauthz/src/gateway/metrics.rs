//! The Prometheus metrics, read from the engine at each scrape.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use gatepass_tokens::Timestamp;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, NoLabelSet};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use super::Gateway;
use crate::engine::{BOUNDS, Count};
use crate::model::Reason;
use crate::trust::{Issuer, Outcome};

pub(crate) fn render(gateway: Arc<Gateway>) -> Result<String, fmt::Error> {
    let mut registry = Registry::with_prefix("gatepass");
    registry.register_collector(Box::new(Scrape(gateway)));
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry)?;
    Ok(text)
}

struct Scrape(Arc<Gateway>);

type Labels<'a> = Vec<(&'static str, &'a str)>;

impl Collector for Scrape {
    fn encode(&self, mut out: DescriptorEncoder<'_>) -> fmt::Result {
        self.requests(&mut out)?;
        self.issuers(&mut out)
    }
}

impl Scrape {
    fn requests(&self, out: &mut DescriptorEncoder<'_>) -> fmt::Result {
        let engine = self.0.engine();
        let count = |count| ConstCounter::new(engine.counters.total(count));
        let by_reason = |outcome, kind: fn(Reason) -> Count| {
            let row =
                move |reason: &Reason| (vec![("outcome", outcome), ("reason", reason.as_str())], count(kind(*reason)));
            Reason::ALL.iter().map(row)
        };
        let allowed = (vec![("outcome", "allow"), ("reason", "ok")], count(Count::Allowed));
        let decisions = by_reason("refuse", Count::Refused).chain(by_reason("shadow", Count::Shadowed));
        family(out, "decisions", "Decisions, by outcome and reason.", [allowed].into_iter().chain(decisions))?;

        let bounds = BOUNDS.iter().map(|bound| *bound as f64 / 1e9).chain([f64::MAX]).enumerate();
        let buckets: Vec<_> = bounds.map(|(at, bound)| (bound, engine.counters.total(Count::Bucket(at)))).collect();
        let (sum, all) = (engine.counters.total(Count::Nanoseconds) as f64 / 1e9, buckets.iter().map(|b| b.1).sum());
        out.encode_descriptor("decision_duration_seconds", "Time to decide.", None, MetricType::Histogram)?
            .encode_histogram::<NoLabelSet>(sum, all, &buckets, None)?;

        let by_result =
            |rows: [(&'static str, Count); 2]| rows.map(|(result, of)| (vec![("result", result)], count(of)));
        let lookups = by_result([("hit", Count::CacheHit), ("miss", Count::CacheMiss)]);
        family(out, "cache_lookups", "Lookups of tokens and certificates.", lookups)?;
        let reloads = by_result([("ok", Count::Reloaded), ("failed", Count::ReloadFailed)]);
        family(out, "reloads", "Reloads of the settings.", reloads)?;

        let (entries, bytes) = engine.cache_usage();
        single(out, "cache_entries", "Verified credentials held.", ConstGauge::new(entries))?;
        single(out, "cache_bytes", "The memory that they take.", ConstGauge::new(bytes))?;
        single(out, "decision_log_dropped", "Log lines dropped from a full queue.", count(Count::LogDropped))?;
        single(out, "ready", "1 while /readyz answers 200.", ConstGauge::new(u64::from(self.0.is_ready())))
    }

    fn issuers(&self, out: &mut DescriptorEncoder<'_>) -> fmt::Result {
        fn rows<M>(issuers: &[Issuer], value: impl Fn(&Issuer) -> Option<M>) -> Vec<(Labels<'_>, M)> {
            issuers.iter().filter_map(|issuer| Some((vec![("issuer", &*issuer.rules.url)], value(issuer)?))).collect()
        }
        let (trust, now) = (self.0.engine().trust.load(), Timestamp::now());
        let all = &trust.issuers;
        let age = |issuer: &Issuer| issuer.is_loaded().then(|| ConstGauge::new(issuer.handle.age(now).as_secs_f64()));

        let loaded = rows(all, |issuer| Some(ConstGauge::new(u64::from(issuer.is_loaded()))));
        family(out, "issuer_loaded", "1 once the issuer's tokens can be decided.", loaded)?;
        let keys = rows(all, |issuer| Some(ConstGauge::new(issuer.keys.as_ref()?.jwks().len() as u64)));
        family(out, "keys", "Usable signing keys.", keys)?;
        family(out, "keys_age_seconds", "Time since the keys were known to be current.", rows(all, age))?;
        let silence = rows(all, |issuer| age(issuer).filter(|_| issuer.rules.is_gatepass()));
        family(out, "feed_age_seconds", "Time since the feed was known to be current.", silence)?;
        let held =
            rows(all, |issuer| issuer.rules.is_gatepass().then(|| ConstGauge::new(issuer.revocations.len() as u64)));
        family(out, "revocations", "Revocations held.", held)?;
        let fetches = rows(all, |issuer| Some(ConstCounter::new(issuer.handle.key_fetches.load(Ordering::Relaxed))));
        family(out, "key_fetches", "Attempts to load the keys.", fetches)?;
        let ours = || all.iter().filter(|issuer| issuer.rules.is_gatepass());
        let asked = ours().flat_map(|issuer| {
            Outcome::ALL.map(|(outcome, result)| {
                let labels = vec![("issuer", &*issuer.rules.url), ("result", result)];
                (labels, ConstCounter::new(issuer.handle.introspections.total(outcome)))
            })
        });
        family(out, "introspections", "Questions about opaque tokens, by result.", asked)?;
        let pending = rows(all, |issuer| {
            issuer.rules.is_gatepass().then(|| ConstGauge::new(issuer.handle.introspections.pending() as u64))
        });
        family(out, "introspections_pending", "Opaque tokens being asked about, or waiting their turn.", pending)?;
        let failures = rows(all, |issuer| Some(ConstCounter::new(issuer.handle.failures.load(Ordering::Relaxed))));
        family(out, "issuer_failures", "Failed attempts to load the keys or follow the feed.", failures)
    }
}

fn single(out: &mut DescriptorEncoder<'_>, name: &str, help: &str, metric: impl EncodeMetric) -> fmt::Result {
    metric.encode(out.encode_descriptor(name, help, None, metric.metric_type())?)
}

fn family<'a, M: EncodeMetric>(
    out: &mut DescriptorEncoder<'_>,
    name: &str,
    help: &str,
    rows: impl IntoIterator<Item = (Labels<'a>, M)>,
) -> fmt::Result {
    let mut rows = rows.into_iter().peekable();
    let Some((_, first)) = rows.peek() else { return Ok(()) };
    let mut family = out.encode_descriptor(name, help, None, first.metric_type())?;
    rows.try_for_each(|(labels, metric)| metric.encode(family.encode_family(&labels)?))
}

impl fmt::Debug for Scrape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Scrape")
    }
}
