//! What must hold for any input to each parser.
//!
//! Each function panics if a rule is broken, and otherwise returns whether the parser accepted the input.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a fuzz target fails by panicking")]

mod certificates;
mod check_request;
mod conditions;
mod csr;
mod feed;
mod hosts_and_queries;
mod jwks;
mod paths;
mod rig;
mod tokens;

// These are private to their crates, so they are compiled again here. They look for `crate::engine` and `crate::model`.
#[path = "../../../envoy/module/src/forwarded.rs"]
mod forwarded;
#[path = "../../../extauthz/src/serve/reply.rs"]
mod reply;
#[path = "../../../extauthz/src/serve/trim.rs"]
mod trim;
#[path = "../../../extauthz/src/serve/wire.rs"]
mod wire;

pub use certificates::certificates;
pub use check_request::check_request;
pub use conditions::conditions;
pub use csr::csr;
pub use feed::feed;
use gatepass_extauthz as engine;
use gatepass_extauthz as model;
pub use hosts_and_queries::hosts_and_queries;
pub use jwks::jwks;
pub use paths::paths;
pub use tokens::tokens;
