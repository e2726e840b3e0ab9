//! Through a real Envoy. These run with the sidecar, and again with the module.

mod devices;
mod operating;
mod other_issuers;
mod revocation;
mod tokens;
