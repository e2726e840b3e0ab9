//! One module for each kind of object.

mod api_keys;
pub(super) mod client;
pub(super) mod devices;
mod import;
pub(super) mod keys;
pub(super) mod pairing;
pub(super) mod tenant;
pub(super) mod user;
