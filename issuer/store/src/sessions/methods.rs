//! How the user of a session signed in.

use gatepass_platform::Result;
use gatepass_tokens::SessionId;

use super::Session;
use crate::db::{Scope, ScopedTx, sql};

/// The session's own method or, if it came from a browser's, the one that the user signed in with there.
pub async fn find(scope: impl Scope, id: &SessionId) -> Result<String> {
    let query = sql!(
        "SELECT COALESCE(inherited_methods.method, sessions.method)
         FROM sessions LEFT JOIN inherited_methods USING (tenant_id, session_id)
         WHERE tenant_id = $1 AND session_id = $2",
        id,
    );
    query.value(scope).await
}

pub async fn inherit(mut scope: ScopedTx<'_>, session: &Session, from: &SessionId) -> Result {
    let method = find(&mut scope, from).await?;
    let query = sql!(
        "INSERT INTO inherited_methods (tenant_id, session_id, method) VALUES ($1, $2, $3)",
        session.session_id,
        method,
    );
    query.execute(scope).await
}
