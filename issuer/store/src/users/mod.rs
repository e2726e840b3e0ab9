//! Users, their attributes, the outside identities that are linked to them, and what an administrator entered on their accounts.

pub mod attributes;
pub mod entered;
pub mod holders;
pub mod identities;
mod record;
#[cfg(test)]
mod tests;

use gatepass_platform::Result;
use gatepass_platform::contact::{Email, Mobile, digits};
use gatepass_tokens::{Timestamp, UserId};
pub use record::{By, ConsentStatus, KycStatus, NewUser, Profile, User, UserStatus};

use crate::db::{Json, Locked, Page, Paging, Query, Scope, ScopedTx, Search, Searched, Wanted, sql};
use crate::groups;
use crate::tenants::Tenant;

/// All but `created_at`, which `identities` has too.
const OWN_COLUMNS: &str = "user_id, tenant_id, status, email, email_verified, mobile, username, password_hash, roles,
    profile, token_clock, second_factor, backend_credentials, updated_at";
const COLUMNS: &str = const_format::formatcp!("{OWN_COLUMNS}, created_at");

/// Which users a list shows.
pub struct Filter {
    pub search: Search,
    pub email: Option<Email>,
    pub mobile: Option<Mobile>,
    pub status: Option<UserStatus>,
}

impl By<'_> {
    pub async fn find(self, scope: impl Scope) -> Result<Option<User>> {
        let query = match self {
            Self::Email(email) => sql!("SELECT {COLUMNS} FROM users WHERE tenant_id = $1 AND email = $2", email),
            Self::Mobile(mobile) => sql!("SELECT {COLUMNS} FROM users WHERE tenant_id = $1 AND mobile = $2", mobile),
            Self::Username(name) => sql!("SELECT {COLUMNS} FROM users WHERE tenant_id = $1 AND username = $2", name),
            Self::Identity { provider, subject } => sql!(
                "SELECT {OWN_COLUMNS}, users.created_at FROM identities JOIN users USING (tenant_id, user_id)
                 WHERE tenant_id = $1 AND provider = $2 AND subject = $3",
                provider,
                subject,
            ),
        };
        query.optional(scope).await
    }

    /// Finds and locks. The search is repeated under the lock, since the user may have lost the identifier meanwhile.
    pub async fn lock(self, mut scope: ScopedTx<'_>, tenant: &Tenant, now: Timestamp) -> Result<Option<Locked<User>>> {
        let Some(found) = self.find(&mut scope).await? else { return Ok(None) };
        let locked = lock(scope.reborrow(), tenant, &found.user_id, now).await?;
        let still = self.find(scope).await?.is_some_and(|again| again.user_id == found.user_id);
        Ok(locked.filter(|_| still))
    }
}

/// A deleted user is not found.
pub async fn find(scope: impl Scope, id: &UserId) -> Result<Option<User>> {
    let query = sql!("SELECT {COLUMNS} FROM users WHERE tenant_id = $1 AND user_id = $2 AND status <> 'deleted'", id);
    with_inherited_roles(scope, query).await
}

async fn with_inherited_roles(mut scope: impl Scope, query: Query) -> Result<Option<User>> {
    let Some(user) = query.optional::<User>(&mut scope).await? else { return Ok(None) };
    let inherited_roles = groups::inherited_roles(scope, user.user_id.as_str()).await?;
    Ok(Some(User { inherited_roles, ..user }))
}

/// Locks the user until the transaction ends, and advances their `token_clock`.
///
/// Tokens are dated by that clock and so are revocations. A sign-in therefore falls cleanly before or after a "log
/// out everywhere", even in the same millisecond or on another replica.
pub async fn lock(scope: ScopedTx<'_>, tenant: &Tenant, id: &UserId, now: Timestamp) -> Result<Option<Locked<User>>> {
    let query = sql!(
        "UPDATE users SET token_clock = CASE WHEN token_clock < $3 THEN $3 ELSE token_clock + 1 END
         WHERE tenant_id = $1 AND user_id = $2 AND status <> 'deleted' RETURNING {COLUMNS}",
        id,
        tenant.issue_time(now),
    );
    Ok(with_inherited_roles(scope, query).await?.map(Locked::new))
}

pub async fn list(mut scope: impl Scope, filter: Filter, paging: &Paging) -> Result<Page<User>> {
    let typed = filter.search.typed();
    let id = typed.filter(|typed| is_id(typed));
    let wanted = Wanted::any_of(typed.filter(|_| id.is_none()).into_iter().flat_map(spellings));
    let all = sql!("SELECT {COLUMNS}, search FROM users WHERE tenant_id = $1");
    let mut query = Searched::Users.matching(&mut scope, all, &wanted).await?.filter(" AND user_id = ?", id);
    query.push(" AND status <> 'deleted'", []);
    let query = query
        .filter(" AND email = ?", filter.email)
        .filter(" AND mobile = ?", filter.mobile)
        .filter(" AND status = ?", filter.status);
    query.page(paging, scope).await
}

/// An ID, as copied from a header or a log, is no part of a user's words.
fn is_id(typed: &str) -> bool {
    typed
        .strip_prefix("user_")
        .is_some_and(|rest| rest.len() == 32 && rest.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// A number is stored without spaces, and without the zeros that are dialled before it.
fn spellings(typed: &str) -> impl Iterator<Item = String> {
    let number = digits(typed).trim_start_matches(['+', '0']).to_owned();
    let is_number = number.len() > 3 && number.bytes().all(|byte| byte.is_ascii_digit());
    [typed.to_owned()].into_iter().chain(is_number.then_some(number))
}

pub async fn insert(mut scope: ScopedTx<'_>, tenant: &Tenant, new: NewUser, now: Timestamp) -> Result<Locked<User>> {
    let user = new.into_user(scope.tenant_id().clone(), tenant.issue_time(now), now)?;
    let words = user.words();
    let query = sql!(
        "INSERT INTO users ({COLUMNS}, search)
         VALUES ($2, $1, $3, $4, $5, $6, $7, $8, $9, $10, $11, FALSE, $12, $13, $13, $14)",
        user.user_id,
        user.status,
        user.email,
        user.email_verified,
        user.mobile,
        user.username,
        user.password_hash,
        Json(&user.roles),
        Json(&user.profile),
        user.token_clock,
        user.backend_credentials,
        user.created_at,
        words,
    );
    query.run(&mut scope).await?;
    Searched::Users.add(scope, user.user_id.as_str(), &words).await?;
    Ok(Locked::new(user))
}

pub async fn save(mut scope: ScopedTx<'_>, user: &mut Locked<User>, now: Timestamp) -> Result {
    user.updated_at = now;
    let query = sql!(
        "UPDATE users SET status = $3, email = $4, email_verified = $5, mobile = $6, username = $7, password_hash = $8,
         roles = $9, profile = $10, updated_at = $11, second_factor = $12, backend_credentials = $13
         WHERE tenant_id = $1 AND user_id = $2",
        user.user_id,
        user.status,
        user.email,
        user.email_verified,
        user.mobile,
        user.username,
        user.password_hash,
        Json(&user.roles),
        Json(&user.profile),
        user.updated_at,
        user.second_factor,
        user.backend_credentials,
    );
    query.run(&mut scope).await?;
    Searched::Users.replace(scope, user.user_id.as_str(), &user.words()).await
}
