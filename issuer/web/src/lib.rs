//! The issuer over HTTP: the API, the hosted pages and the console.
//!
//! A handler reads the request, calls one flow, and writes its answer or its error. It has no way to the database.

mod access;
mod api_keys;
mod audit;
mod ca;
mod clients;
mod console;
mod cors;
mod devices;
mod docs;
mod error;
mod feed;
mod grants;
mod health;
mod http;
mod keys;
mod oauth;
mod organizations;
mod pages;
mod providers;
mod rights;
mod router;
mod second_factor;
mod server;
mod sessions;
mod sign_in;
mod tenants;
mod upstreams;
mod users;
mod webhooks;

pub use server::{Server, check_tls_files};
