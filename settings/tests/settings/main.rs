//! Settings files, variables, values and file operations, through the crate's public API.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod files;
mod reading;
mod values;
