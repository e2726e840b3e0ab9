//! What OAuth's flows keep between two requests.

pub mod codes;
pub mod consents;
pub mod device_codes;
pub mod requests;
pub mod verifications;

use crate::db::Expiry;

pub(crate) const EXPIRING: &[Expiry] = &[
    Expiry::new("pushed_requests", "request_hash", 0),
    // A code that comes back late still ends what it issued.
    Expiry::new("authorization_codes", "code_id", 1),
    Expiry::new("verifications", "verification_id", 30),
    Expiry::new("device_codes", "device_code_hash", 1),
];
