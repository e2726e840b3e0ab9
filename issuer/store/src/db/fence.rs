//! Keeps minting and changes of settings apart.
//!
//! A request reads its client and tenant long before it mints. So it takes a shared lock, reads them again, and starts
//! over if they differ. A change takes the exclusive lock, and only then dates its revocation. Each token is therefore
//! either minted under the new settings or dated before that revocation.
//!
//! On SQLite every transaction runs alone. On PostgreSQL these are advisory locks, which are served in order: a row's
//! shared lock would let a stream of requests keep a change waiting for good.

use gatepass_platform::Result;

use super::scope::Target;
use super::{AnyTenant, Open, Query, ScopedTx, Tx, across_tenants, global};

/// Until the transaction ends, nothing changes the client, upstream or list of claims with this ID.
pub async fn lock_shared(scope: ScopedTx<'_>, id: &str) -> Result {
    on_postgres(scope, global!("SELECT pg_advisory_xact_lock_shared(hashtextextended($1, 0))", id)).await
}

/// Waits for the tokens that are being minted under what has this ID, and holds back the next.
pub async fn lock_exclusive(scope: ScopedTx<'_>, id: &str) -> Result {
    on_postgres(scope, global!("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))", id)).await
}

async fn on_postgres(mut scope: ScopedTx<'_>, query: Query<AnyTenant>) -> Result {
    let connection = across_tenants(&mut scope);
    if matches!(connection.0, Target::Tx(Tx(Open::Postgres(_)))) { query.execute(connection).await } else { Ok(()) }
}
