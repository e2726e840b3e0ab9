//! The engine and the gateway, through their public API.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod cases;
mod devices;
mod expressions;
mod feed;
mod headers;
mod identity_token;
mod layers;
mod opaque;
mod outside;
mod parameters;
mod partners;
mod properties;
mod providers;
mod reload;
mod revocation;
mod routes;
mod settings;
mod sources;
mod stand_in;
mod support;
mod tokens;
mod workspaces;
