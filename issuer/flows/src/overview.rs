//! How a tenant is doing.

use gatepass_platform::{Fault, Invalid};
use gatepass_store::overview::{self, Overview};

use crate::access::Admin;

#[derive(Debug, thiserror::Error)]
pub enum OverviewError {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

pub async fn read(admin: &Admin, days: Option<u32>) -> Result<Overview, OverviewError> {
    let days = days.unwrap_or(14);
    if !(1..=90).contains(&days) {
        return Err(Invalid::new("days", "must be from 1 to 90").into());
    }
    Ok(overview::read(admin.scope(), &admin.tenant, admin.call.now, days).await?)
}
