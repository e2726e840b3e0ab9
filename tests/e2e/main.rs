//! End-to-end tests on real processes: the binary, Envoy, nginx and Caddy.
//!
//! `TEST_MODE=module` runs those under `gateway` against the module in place of the sidecar.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod admin;
mod archive;
mod commands;
mod dev;
mod device_client;
mod faults;
mod forward_auth;
mod gateway;
mod large_checks;
mod links;
mod manual;
mod module;
mod operations;
#[path = "../released/checks/mod.rs"]
mod released;
mod sidecar;
mod support;
