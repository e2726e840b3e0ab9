//! Which of a user's fields a tenant puts in their access tokens.

use gatepass_platform::Result;
use gatepass_tokens::TenantId;

use super::Tenant;
use crate::db::{Bind, Db, Json, Locked, Scope, ScopedTx, fence, sql, text_enum, unscoped};

text_enum!(
    #[derive(PartialOrd, Ord)]
    TokenClaim {
        KycStatus = "kyc_status",
        ConsentStatus = "consent_status",
        PalmEnrolled = "palm_enrolled",
        Attributes = "attributes",
    }
);

pub async fn find(scope: impl Scope) -> Result<Vec<TokenClaim>> {
    let found = sql!("SELECT claims FROM token_claims WHERE tenant_id = $1").column(scope).await?;
    Ok(found.into_iter().next().unwrap_or_default())
}

/// For a token that is being minted. No claim is taken off the list until the transaction ends.
pub async fn hold(mut scope: ScopedTx<'_>) -> Result<Vec<TokenClaim>> {
    let name = fence_name(scope.tenant_id());
    fence::lock_shared(scope.reborrow(), &name).await?;
    find(scope).await
}

/// Waits for the tokens that are being minted under the stored list, and holds back the next.
pub async fn stop_minting(scope: ScopedTx<'_>, tenant: &Locked<Tenant>) -> Result {
    fence::lock_exclusive(scope, &fence_name(&tenant.tenant_id)).await
}

/// Those of a page of tenants. One that never had a list is left out.
pub async fn of_tenants(db: &Db, tenants: &[Tenant]) -> Result<Vec<(TenantId, Vec<TokenClaim>)>> {
    let mut query = unscoped!(
        "a platform administrator sees every tenant",
        "SELECT tenant_id, claims FROM token_claims WHERE tenant_id IN (NULL",
    );
    tenants.iter().for_each(|tenant| query.push(", ?", [tenant.tenant_id.value()]));
    query.push(")", []);
    query.all(db).await
}

pub async fn save(scope: ScopedTx<'_>, _: &Locked<Tenant>, claims: &[TokenClaim]) -> Result {
    let query = sql!(
        "INSERT INTO token_claims (tenant_id, claims) VALUES ($1, $2) ON CONFLICT (tenant_id) DO UPDATE SET claims = $2",
        Json(&claims),
    );
    query.execute(scope).await
}

/// No client's ID has a space, so this is no client's fence.
fn fence_name(tenant_id: &TenantId) -> String {
    format!("token claims of {tenant_id}")
}
