//! Mappings, which let a user sign in to a descendant of their own tenant. The user's lock stands for their mappings.

use gatepass_platform::Result;
use gatepass_tokens::{TenantId, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::db::{Db, Json, Listing, Locked, Page, Paging, Query, Scope, ScopedTx, Search, Searched, id, quoted, sql};
use crate::groups::WITHOUT_ROLE;
use crate::tenants::{self, Tenant};
use crate::users::User;

const COLUMNS: &str = "home_tenant_id, mapping_id, child_tenant_id, user_id, roles, created_at";

id!(MappingId, "map_");

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Mapping {
    #[schema(value_type = String)]
    pub mapping_id: MappingId,
    /// Where the account is.
    pub home_tenant_id: TenantId,
    pub child_tenant_id: TenantId,
    pub user_id: UserId,
    pub email: Option<String>,
    /// The user's in the child. Their roles at home count for nothing there.
    pub roles: Vec<String>,
    pub created_at: Timestamp,
}

impl Listing for Mapping {
    const ID: &'static str = "mapping_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.mapping_id.as_str())
    }
}

/// In the scope of either of its tenants.
pub async fn find(scope: impl Scope, id: &MappingId) -> Result<Option<Mapping>> {
    within_reach().filter(" AND mapping_id = ?", Some(id)).optional(scope).await
}

/// Those of the tenant's own users, and those into it.
pub async fn list(db: &Db, tenant: &Tenant, search: &Search, paging: &Paging) -> Result<Page<Mapping>> {
    let above = tenants::ancestors(db, tenant).await?;
    let homes: Vec<_> = above.iter().chain([tenant]).map(|home| (&home.tenant_id, Searched::Users)).collect();
    // Of an ancestor's user a tenant knows only the email, so nothing else may match.
    let query = search.wanted().candidates(within_reach(), "user_id", &homes, db).await?;
    query.search(&["email"], search).page(paging, db.tenant(&tenant.tenant_id)).await
}

/// The tenants whose users are mapped into this one.
pub async fn homes_of(scope: impl Scope) -> Result<Vec<TenantId>> {
    sql!("SELECT DISTINCT home_tenant_id FROM mappings WHERE child_tenant_id = $1").column(scope).await
}

pub async fn count(scope: impl Scope, user_id: &UserId) -> Result<usize> {
    sql!("SELECT COUNT(*) FROM mappings WHERE home_tenant_id = $1 AND user_id = $2", user_id).value(scope).await
}

/// In the user's own tenant. `None` if they are mapped into the child already.
pub async fn insert(
    mut scope: ScopedTx<'_>,
    user: &Locked<User>,
    child_id: &TenantId,
    roles: &[String],
    now: Timestamp,
) -> Result<Option<Mapping>> {
    let id = MappingId::generate();
    let query = sql!(
        "INSERT INTO mappings ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING",
        id,
        child_id,
        user.user_id,
        Json(&roles),
        now,
    );
    query.run(&mut scope).await?;
    find(scope, &id).await
}

/// In the child.
pub async fn save_roles(scope: ScopedTx<'_>, user: &Locked<User>, roles: &[String]) -> Result {
    let query =
        sql!("UPDATE mappings SET roles = $3 WHERE child_tenant_id = $1 AND user_id = $2", user.user_id, Json(&roles));
    query.execute(scope).await
}

/// In the child.
pub async fn delete(scope: ScopedTx<'_>, user: &Locked<User>) -> Result {
    sql!("DELETE FROM mappings WHERE child_tenant_id = $1 AND user_id = $2", user.user_id).execute(scope).await
}

/// In the user's own tenant.
pub async fn delete_of_user(scope: impl Scope, user_id: &UserId) -> Result {
    sql!("DELETE FROM mappings WHERE home_tenant_id = $1 AND user_id = $2", user_id).execute(scope).await
}

/// Takes a role from every guest of the tenant.
pub async fn take_role(scope: ScopedTx<'_>, _: &Locked<Tenant>, role: &str) -> Result {
    sql!("UPDATE mappings {WITHOUT_ROLE} AND child_tenant_id = $1", quoted(role)).execute(scope).await
}

fn within_reach() -> Query {
    // Each half comes from its index in order, where an `OR` would have every row sorted.
    sql!(
        "SELECT {COLUMNS}, email FROM
         (SELECT {COLUMNS}, (SELECT email FROM users WHERE users.user_id = mappings.user_id) AS email FROM
           (SELECT {COLUMNS} FROM mappings WHERE home_tenant_id = $1
            UNION ALL SELECT {COLUMNS} FROM mappings WHERE child_tenant_id = $1) AS mappings) AS listed WHERE TRUE"
    )
}
