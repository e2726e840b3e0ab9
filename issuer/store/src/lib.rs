//! What the issuer keeps: each feature's records and queries, the transaction, and the migrations.
//!
//! A table is written by one module. Its queries take a [`Scope`], which is bound to one tenant; the few that cannot
//! say why. The query builder is not exported, so no other layer can write SQL.

pub mod api_keys;
pub mod audit;
pub mod backup;
pub mod ca;
pub mod clients;
mod db;
pub mod devices;
pub mod feed;
pub mod groups;
pub mod instance;
pub mod keys;
pub mod limits;
pub mod links;
pub mod oauth;
pub mod organizations;
pub mod overview;
pub mod providers;
pub mod rights;
pub mod second_factor;
pub mod sessions;
pub mod sweep;
pub mod tenants;
pub mod tokens;
pub mod upstreams;
pub mod users;
pub mod vault;
pub mod webhooks;

pub use db::{Connection, Db, Executor, Locked, Page, Paging, Scope, Scoped, ScopedTx, Search, Tx, fence};
