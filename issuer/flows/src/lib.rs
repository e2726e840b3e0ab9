//! What happens at the issuer: the rules of each feature, apart from HTTP and from SQL.
//!
//! A flow takes a [`Call`], or the proof from [`access`] of who makes it, and fails with an error enum of its own. The
//! modules form no cycle.

pub mod access;
pub mod api_keys;
pub mod audit;
pub mod ca;
pub mod clients;
mod context;
pub mod device_certificates;
pub mod devices;
pub mod feed;
pub mod grants;
pub mod hosted;
pub mod keys;
pub mod lifecycle;
pub mod links;
pub mod oauth;
pub mod organizations;
pub mod overview;
pub mod providers;
mod provisioning;
mod revocations;
pub mod rights;
pub mod second_factor;
pub mod sessions;
pub mod sign_in;
pub mod tenants;
mod token_claims;
pub mod tokens;
pub mod upstream_sessions;
pub mod upstreams;
pub mod users;
pub mod webhooks;

pub use context::{App, Call, LimitError};
