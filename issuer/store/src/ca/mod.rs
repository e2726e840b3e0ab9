//! The device CA's roots and intermediates.

use gatepass_platform::Result;

use crate::db::{Executor, global};

pub(crate) async fn sealed_keys(on: impl Executor) -> Result<Vec<String>> {
    global!("SELECT private_key FROM authorities WHERE private_key IS NOT NULL ORDER BY 1").column(on).await
}

pub(crate) async fn reseal(on: impl Executor, old: &str, new: &str) -> Result {
    global!("UPDATE authorities SET private_key = $2 WHERE private_key = $1", old, new).execute(on).await
}
