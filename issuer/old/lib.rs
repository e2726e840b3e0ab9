//! The issuer: signs in users and backends, pairs devices, and publishes keys and revocations.
//!
//! Each feature has a module with its routes, rules and queries. [`Issuer`] runs them all.

mod access;
mod app;
mod audit;
mod ca;
mod change;
mod clients;
mod console;
mod db;
mod devices;
mod ephemeral;
mod error;
mod feed;
mod http;
mod keys;
mod messages;
mod oauth;
mod observe;
mod organizations;
mod outbound;
mod pages;
mod providers;
mod rights;
mod second_factor;
mod secrets;
mod server;
mod sessions;
mod settings;
mod setup;
mod sign_in;
mod sweep;
mod tenants;
mod upstreams;
mod users;
mod webhooks;

pub use app::Clock;
pub use db::backup::{back_up, move_to_postgres, restore};
pub use server::{Issuer, run};
pub use settings::Settings;
pub use setup::{Administrator, ClientCredentials, SetupOutcome, setup};
