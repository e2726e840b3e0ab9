//! The decision engine, its trust state, and the gRPC and HTTP front ends.
//!
//! [`Engine`] decides from memory. [`Gateway`] adds the background tasks that keep it current, and [`run`] serves a
//! gateway to proxies.
//!
//! The layers, from the bottom: `model`, `policy`, `settings`, `trust`, `engine`, `cases`, `sync`, `gateway`, `serve`. Each uses
//! only those before it, which the test `layers` enforces.

mod cases;
mod engine;
mod gateway;
mod model;
mod policy;
mod serve;
mod settings;
mod sync;
mod trust;

pub use cases::{CaseReport, PolicyReport, test_policy};
pub use engine::{Caller, Changes, CheckResult, Decision, Denial, Engine, Fetched, Need, Verdict};
pub use gateway::Gateway;
pub use model::{Headers, JoinedHeaders, Reason, Refusal, Request, Step};
pub use serve::{keep_sds_file, run, serve_admin};
pub use settings::Settings;
pub use trust::Follower;
