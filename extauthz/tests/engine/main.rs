//! The engine and the gateway, through their public API.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod devices;
mod feed;
mod headers;
mod layers;
mod opaque;
mod outside;
mod partners;
mod properties;
mod providers;
mod reload;
mod revocation;
mod routes;
mod settings;
mod stand_in;
mod support;
mod tokens;
mod workspaces;
