//! Running the stack, and talking to it.

mod http;
mod keys;
mod outside;
mod process;
mod stack;
mod tls;

pub(crate) use http::{Load, Reply, Send, client_from, eventually, plain_client};
pub(crate) use outside::OutsideIssuer;
pub(crate) use process::{GATEPASS, Process, checkout, free_ports, gatepass, is_running, output, signal};
pub(crate) use stack::{Device, PASSWORD, Stack, User};
pub(crate) use tls::Connection;
