//! Single values that belong to the whole installation.

use gatepass_platform::Result;

use crate::db::{Executor, Tx, global, text_enum};

text_enum!(Entry {
    /// Sealed by the master secret.
    DataKey = "data_key",
    /// The `keys.algorithm` of the last start, as JSON.
    KeyAlgorithm = "key_algorithm",
    /// When `setup` ran.
    Setup = "setup",
    TrustDomain = "trust_domain",
});

pub async fn get(on: impl Executor, entry: Entry) -> Result<Option<String>> {
    Ok(global!("SELECT value FROM instance WHERE name = $1", entry).column(on).await?.pop())
}

pub async fn set(on: impl Executor, entry: Entry, value: &str) -> Result {
    let query = global!(
        "INSERT INTO instance (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = $2",
        entry,
        value
    );
    query.execute(on).await
}

/// Returns whether it had no value before. If it had, that stays.
pub async fn set_once(on: impl Executor, entry: Entry, value: &str) -> Result<bool> {
    let query = global!("INSERT INTO instance (name, value) VALUES ($1, $2) ON CONFLICT DO NOTHING", entry, value);
    Ok(query.run(on).await? == 1)
}

/// Returns whether the value was still `old`.
pub(crate) async fn swap(tx: &mut Tx, entry: Entry, old: &str, new: &str) -> Result<bool> {
    Ok(global!("UPDATE instance SET value = $3 WHERE name = $1 AND value = $2", entry, old, new).run(tx).await? == 1)
}
