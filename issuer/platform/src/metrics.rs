//! The Prometheus metrics. Every label has a fixed set of values.

use std::sync::atomic::AtomicI64;
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use crate::{Fault, Result};

const BOUNDS: [f64; 12] = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0];

type Labels<const N: usize> = [(&'static str, String); N];

pub struct Metrics {
    requests: Family<Labels<3>, Counter>,
    durations: Family<Labels<1>, Histogram, fn() -> Histogram>,
    deliveries: Family<[(&'static str, &'static str); 1], Counter>,
    pub shed: Counter,
    /// In seconds since 1970. Zero without `[tls]`.
    pub tls_expiry: Gauge<i64, AtomicI64>,
}

impl Default for Metrics {
    fn default() -> Self {
        let metrics = Self {
            requests: Family::default(),
            durations: Family::new_with_constructor(|| Histogram::new(BOUNDS)),
            deliveries: Family::default(),
            shed: Counter::default(),
            tls_expiry: Gauge::default(),
        };
        // A series that starts at 1 shows no increase, and an alert would miss the first failure.
        for outcome in ["delivered", "retried", "failed"] {
            drop(metrics.deliveries.get_or_create(&[("outcome", outcome)]));
        }
        metrics
    }
}

impl Metrics {
    pub fn count(&self, route: &str, method: &str, status: &str, elapsed: Duration) {
        let labels = [("route", route.to_owned())];
        self.durations.get_or_create(&labels).observe(elapsed.as_secs_f64());
        let [route] = labels;
        self.requests.get_or_create(&[route, ("method", method.to_owned()), ("status", status.to_owned())]).inc();
    }

    /// `outcome` is `delivered`, `retried` or `failed`.
    pub fn count_delivery(&self, outcome: &'static str) {
        self.deliveries.get_or_create(&[("outcome", outcome)]).inc();
    }

    /// In OpenMetrics text, with the gauges that the caller has just read: a name, its help, and a value if it has one.
    pub fn encode<'g>(&self, gauges: impl IntoIterator<Item = (&'g str, &'g str, Option<i64>)>) -> Result<String> {
        let mut registry = Registry::with_prefix("gatepass_issuer");
        registry.register("requests", "Requests, by route, method and status", self.requests.clone());
        registry.register("request_seconds", "Time to answer", self.durations.clone());
        registry.register("shed", "Requests and connections refused for overload", self.shed.clone());
        registry.register("webhook_deliveries", "Attempts to deliver a webhook, by outcome", self.deliveries.clone());
        for (name, help, value) in gauges {
            let Some(value) = value else { continue };
            let gauge = Gauge::<i64, AtomicI64>::default();
            gauge.set(value);
            registry.register(name, help, gauge);
        }
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &registry).map_err(Fault::internal)?;
        Ok(text)
    }
}
