//! Metrics and the decision log.

mod log;
mod metrics;
mod tally;

pub(crate) use log::DecisionWriter;
pub(crate) use metrics::render;
pub(crate) use tally::{Count, Tally};
