//! The tables whose rows expire.

pub use crate::db::Expiry;
use crate::{devices, feed, limits, links, oauth, sessions, tokens, webhooks};

pub fn expiring() -> Vec<&'static Expiry> {
    let by_owner = [
        sessions::EXPIRING,
        links::EXPIRING,
        limits::EXPIRING,
        feed::EXPIRING,
        devices::EXPIRING,
        tokens::EXPIRING,
        oauth::EXPIRING,
        webhooks::EXPIRING,
    ];
    by_owner.into_iter().flatten().collect()
}
