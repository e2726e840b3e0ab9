//! Keeps minting and changes of settings apart.
//!
//! A request reads its client and tenant long before it mints. So it takes a shared lock, reads them again, and starts
//! over if they differ. A change takes the exclusive lock, and only then dates its revocation. Each token is therefore
//! either minted under the new settings or dated before that revocation.
//!
//! On SQLite every transaction runs alone. On PostgreSQL these are advisory locks, which are served in order: a row's
//! shared lock would let a stream of requests keep a change waiting for good.

use crate::db::{Db, On, sql};
use crate::error::{Error, Result};

const REPLACED: &str = "the settings changed during the request; try again";
const RETRIES: usize = 3;

/// Until the transaction ends, nothing changes the client or upstream with this ID.
pub(crate) async fn lock_shared(db: &Db, id: &str, tx: impl Into<On<'_>>) -> Result {
    if matches!(db, Db::Postgres(_)) {
        sql!("SELECT pg_advisory_xact_lock_shared(hashtextextended($1, 0))", id).run(tx).await?;
    }
    Ok(())
}

/// Waits for the tokens that are being minted for the client or upstream with this ID, and holds back the next.
pub(crate) async fn lock_exclusive(db: &Db, id: &str, tx: impl Into<On<'_>>) -> Result {
    if matches!(db, Db::Postgres(_)) {
        sql!("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))", id).run(tx).await?;
    }
    Ok(())
}

/// The error for a request whose settings have been replaced since it read them.
pub(crate) fn replaced() -> Error {
    Error::unavailable(REPLACED, "a client, tenant or upstream was changed while a token was minted")
}

/// Repeats a request for tokens whose settings were replaced. A failed attempt must have used nothing up.
pub(crate) async fn retrying<T, F: Future<Output = Result<T>>>(attempt: impl Fn() -> F) -> Result<T> {
    let mut retries = 0..RETRIES;
    loop {
        match attempt().await {
            Err(error) if error.description == REPLACED && retries.next().is_some() => {}
            outcome => return outcome,
        }
    }
}
