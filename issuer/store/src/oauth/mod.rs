//! Not moved yet.

pub(crate) const EXPIRING: &[crate::db::Expiry] = &[];
