//! Signing in from an app, and what follows from it: users, audit and webhooks.

mod audit;
mod erasure;
mod first_proof;
mod import;
mod linking;
mod openapi;
mod otp;
mod passwords;
mod providers;
mod refresh;
mod signup;
pub(crate) mod stand_in;
pub(crate) mod steps;
mod transports;
mod users;
mod webhooks;
