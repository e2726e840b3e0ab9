//! Through a real Envoy. These run with the sidecar, and again with the module.

mod claims;
mod devices;
mod grpc;
mod opaque;
mod operating;
mod other_issuers;
mod partners;
pub(crate) mod policy;
mod revocation;
mod rights;
mod tokens;
mod workspaces;
