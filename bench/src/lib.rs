//! What the criterion suite and the side-by-side harness share: credentials, gateway settings and timed workloads.

pub mod credentials;
pub mod rules;
pub mod workloads;
