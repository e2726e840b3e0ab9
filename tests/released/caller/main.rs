//! A program that uses every public item of the released crates, as a caller outside the workspace may.
//!
//! It builds each struct with a literal and matches each enum without a wildcard, wherever the release allows that.
//! If it no longer compiles, the change breaks a caller: mend the crate, and leave these files as they are.
#![allow(clippy::unwrap_used, clippy::panic, reason = "a test fails by panicking")]

/// Compiles only if each type has these traits, and may be shared between threads.
macro_rules! implements {
    ($($type:ty),+ : $($bounds:tt)*) => {
        const _: () = {
            const fn check<T: Send + Sync + Unpin + $($bounds)*>() {}
            $(check::<$type>();)+
        };
    };
}

mod certs;
mod extauthz;
mod feed;
mod issuer;
mod settings;
mod tokens;

/// Compiles only if a runtime with several threads may spawn the future.
fn sendable<F: Future + Send>(future: F) -> F {
    future
}
