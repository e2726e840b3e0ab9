//! The issuer, tested through HTTP. Run under `tests/with-services`; `TEST_DATABASE=postgres` picks PostgreSQL.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a panic is how a test fails")]

mod access;
mod api_keys;
mod audit;
mod clients;
mod console;
mod devices;
mod feed;
mod input;
mod keys;
mod layers;
mod messages;
mod oidc;
mod openapi;
mod operations;
mod partners;
mod rights;
mod sessions;
mod sign_in;
mod storage;
mod support;
mod tenants;
mod token_claims;
mod tokens;
mod users;
mod webhooks;
