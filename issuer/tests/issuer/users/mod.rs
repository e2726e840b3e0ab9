//! Managing users.

mod api;
mod erasure;
mod import;
