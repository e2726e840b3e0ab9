//! Users: the record, and the changes that more than one feature makes to it.

mod assertions;
mod claims;
mod contact;
mod entered;
mod import;
mod lifecycle;
mod me;
mod routes;

use std::collections::BTreeSet;

pub(crate) use contact::{Email, Mobile, Username, digits};
pub(crate) use entered::{Entered, Field};
use gatepass_tokens::{TenantId, Timestamp, UserId};
pub(crate) use lifecycle::{link_identity, note_link, prove_mailbox};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use crate::access::ADMIN;
use crate::audit::Event;
use crate::change::Change;
use crate::db::{Json, Listing, On, Query, Searched, Words, sql, text_enum};
use crate::error::{Error, Result};
use crate::http::{Routes, text};
use crate::rights;
use crate::secrets::new_id;
use crate::tenants::Tenant;
use crate::webhooks::Topic;

pub(crate) fn routes() -> Routes {
    routes::routes().merge(me::routes()).merge(assertions::routes()).merge(import::routes())
}

#[derive(Clone, Deserialize)]
pub(crate) struct User {
    pub(crate) user_id: UserId,
    pub(crate) tenant_id: TenantId,
    pub(crate) status: UserStatus,
    pub(crate) email: Option<Email>,
    pub(crate) email_verified: bool,
    /// Always proven, or vouched for by the tenant's staff.
    pub(crate) mobile: Option<Mobile>,
    pub(crate) username: Option<Username>,
    pub(crate) password_hash: Option<String>,
    /// Those given to the user directly.
    pub(crate) roles: Vec<String>,
    /// Those of the user's groups. Only [`find`] and [`lock`] read them.
    #[serde(skip)]
    inherited_roles: Vec<String>,
    pub(crate) second_factor: bool,
    /// A backend chose the password or the mobile, so the email does not show who can get in.
    pub(crate) backend_credentials: bool,
    pub(crate) profile: Profile,
    pub(crate) token_clock: Timestamp,
    created_at: Timestamp,
    pub(crate) updated_at: Timestamp,
}

text_enum!(
    #[derive(Default)]
    UserStatus {
        /// Signed up, and cannot sign in until the email is verified.
        Created = "created",
        /// Invited, and has not opened the link yet.
        AwaitingPassword = "awaiting_password",
        #[default]
        Active = "active",
        Suspended = "suspended",
        Deleted = "deleted",
    }
);

#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(crate) struct Profile {
    pub(crate) name: Option<String>,
    pub(crate) first_surname: Option<String>,
    pub(crate) second_surname: Option<String>,
    /// The tax number.
    pub(crate) nif: Option<String>,
    /// A language tag, such as `es` or `ar-SA`.
    pub(crate) preferred_locale: Option<String>,
    /// This and the next two are set by backends and administrators, never by the user.
    pub(crate) palm_enrolled: bool,
    pub(crate) kyc_status: KycStatus,
    pub(crate) consent_status: ConsentStatus,
}

text_enum!(
    #[derive(Default)]
    KycStatus { #[default] None = "none", Pending = "pending", Verified = "verified", Rejected = "rejected", }
);
text_enum!(
    #[derive(Default)]
    ConsentStatus { #[default] None = "none", Granted = "granted", Withdrawn = "withdrawn", }
);

#[derive(Clone, Default)]
pub(crate) struct NewUser {
    pub(crate) status: UserStatus,
    pub(crate) email: Option<Email>,
    pub(crate) email_verified: bool,
    pub(crate) mobile: Option<Mobile>,
    pub(crate) username: Option<Username>,
    pub(crate) password_hash: Option<String>,
    pub(crate) roles: Vec<String>,
    pub(crate) profile: Profile,
    pub(crate) by_backend: bool,
}

/// The ways to find a user.
#[derive(Clone, Copy)]
pub(crate) enum By<'a> {
    Email(&'a Email),
    Mobile(&'a Mobile),
    Username(&'a Username),
    Identity { provider: &'a str, subject: &'a str },
}

impl User {
    pub(crate) fn is_active(&self) -> bool {
        self.status == UserStatus::Active
    }

    pub(crate) fn is_admin(&self) -> bool {
        self.roles.iter().chain(&self.inherited_roles).any(|role| role == ADMIN)
    }

    /// Direct and inherited, sorted.
    pub(crate) fn effective_roles(&self) -> Vec<String> {
        self.roles.iter().chain(&self.inherited_roles).cloned().collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Whether the account waits for its owner to open a link, and nobody has been in it.
    pub(crate) fn is_unclaimed(&self) -> bool {
        matches!(self.status, UserStatus::Created | UserStatus::AwaitingPassword)
    }

    /// What the user would know the account by.
    pub(crate) fn label(&self) -> &str {
        let contact = self.email.as_ref().map(Email::as_str).or(self.mobile.as_ref().map(Mobile::as_str));
        contact
            .or(self.username.as_ref().map(Username::as_str))
            .or(self.profile.name.as_deref())
            .unwrap_or(self.user_id.as_str())
    }

    /// A change to an administrator is recorded even where audit is off.
    pub(crate) fn event(&self, name: &'static str) -> Event {
        Event::new(name).always_if(self.is_admin()).user(Some(&self.user_id))
    }

    /// A number is also found by its last four digits or more.
    fn words(&self) -> Words {
        let Profile { name, first_surname, second_surname, .. } = &self.profile;
        let full_name =
            [name, first_surname, second_surname].into_iter().flatten().cloned().collect::<Vec<_>>().join(" ");
        let mobile = self.mobile.as_ref().map_or("", Mobile::as_str);
        let tails = (1..mobile.len().saturating_sub(3)).map(|start| mobile.get(start..));
        let (email, username) = (self.email.as_ref().map(Email::as_str), self.username.as_ref().map(Username::as_str));
        Words::of([Some(full_name.as_str()), email, username].into_iter().chain(tails))
    }
}

impl Listing for User {
    const ID: &'static str = "user_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.user_id.as_str())
    }
}

impl Profile {
    pub(crate) fn checked(self) -> Result<Self> {
        let locale = text("preferred_locale", self.preferred_locale, 35)?.map(|tag| tag.replace('_', "-"));
        if locale.as_ref().is_some_and(|tag| !tag.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')) {
            return Err(Error::invalid("preferred_locale", "is not a language tag such as es or ar-SA"));
        }
        Ok(Self {
            name: text("name", self.name, 200)?,
            first_surname: text("first_surname", self.first_surname, 200)?,
            second_surname: text("second_surname", self.second_surname, 200)?,
            nif: text("nif", self.nif, 32)?,
            preferred_locale: locale,
            ..self
        })
    }
}

impl NewUser {
    fn identifiers(&self) -> impl Iterator<Item = (&'static str, By<'_>)> {
        let email = self.email.as_ref().map(|email| ("email", By::Email(email)));
        let mobile = self.mobile.as_ref().map(|mobile| ("mobile", By::Mobile(mobile)));
        [email, mobile, self.username.as_ref().map(|name| ("username", By::Username(name)))].into_iter().flatten()
    }
}

impl By<'_> {
    fn query(self, tenant_id: &TenantId) -> Query {
        match self {
            Self::Email(email) => sql!("SELECT * FROM users WHERE tenant_id = $1 AND email = $2", tenant_id, email),
            Self::Mobile(mobile) => sql!("SELECT * FROM users WHERE tenant_id = $1 AND mobile = $2", tenant_id, mobile),
            Self::Username(name) => sql!("SELECT * FROM users WHERE tenant_id = $1 AND username = $2", tenant_id, name),
            Self::Identity { provider, subject } => sql!(
                "SELECT users.* FROM identities JOIN users USING (tenant_id, user_id)
                 WHERE tenant_id = $1 AND provider = $2 AND subject = $3",
                tenant_id,
                provider,
                subject,
            ),
        }
    }

    pub(crate) async fn find(self, tenant_id: &TenantId, on: impl Into<On<'_>>) -> Result<Option<User>> {
        self.query(tenant_id).optional(on).await
    }

    /// Finds and locks. The search is repeated under the lock, since the user may have lost the identifier meanwhile.
    pub(crate) async fn lock(self, change: &mut Change<'_>, tenant: &Tenant) -> Result<Option<User>> {
        let Some(found) = self.find(&tenant.tenant_id, &mut *change).await? else { return Ok(None) };
        let locked = lock(change, tenant, &found.user_id).await?;
        let still = self.find(&tenant.tenant_id, change).await?.is_some_and(|again| again.user_id == found.user_id);
        Ok(locked.filter(|_| still))
    }
}

/// A deleted user is not found.
pub(crate) async fn find(tenant_id: &TenantId, id: &UserId, on: impl Into<On<'_>>) -> Result<Option<User>> {
    let query =
        sql!("SELECT * FROM users WHERE tenant_id = $1 AND user_id = $2 AND status <> 'deleted'", tenant_id, id);
    with_inherited_roles(query, on.into()).await
}

async fn with_inherited_roles(query: Query, mut on: On<'_>) -> Result<Option<User>> {
    let Some(user) = query.optional::<User>(&mut on).await? else { return Ok(None) };
    let inherited_roles = rights::inherited_roles(&user.tenant_id, user.user_id.as_str(), on).await?;
    Ok(Some(User { inherited_roles, ..user }))
}

/// Locks the user until the change ends, and advances their `token_clock`.
///
/// Tokens are dated by that clock and so are revocations. A sign-in therefore falls cleanly before or after a "log
/// out everywhere", even in the same millisecond or on another replica.
pub(crate) async fn lock(change: &mut Change<'_>, tenant: &Tenant, id: &UserId) -> Result<Option<User>> {
    let query = sql!(
        "UPDATE users SET token_clock = CASE WHEN token_clock < $3 THEN $3 ELSE token_clock + 1 END
         WHERE tenant_id = $1 AND user_id = $2 AND status <> 'deleted' RETURNING *",
        tenant.tenant_id,
        id,
        tenant.issue_time(change.now()),
    );
    with_inherited_roles(query, change.into()).await
}

/// The new user counts as locked.
pub(crate) async fn insert(change: &mut Change<'_>, tenant: &Tenant, new: NewUser, method: &str) -> Result<User> {
    let user = User {
        user_id: new_id("user_").parse()?,
        tenant_id: tenant.tenant_id.clone(),
        backend_credentials: new.by_backend && (new.password_hash.is_some() || new.mobile.is_some()),
        status: new.status,
        email: new.email,
        email_verified: new.email_verified,
        mobile: new.mobile,
        username: new.username,
        password_hash: new.password_hash,
        roles: new.roles,
        inherited_roles: Vec::new(),
        second_factor: false,
        profile: new.profile,
        token_clock: tenant.issue_time(change.now()),
        created_at: change.now(),
        updated_at: change.now(),
    };
    let words = user.words();
    let query = sql!(
        "INSERT INTO users VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $13, FALSE, $14)",
        user.user_id,
        user.tenant_id,
        user.status,
        user.email,
        user.email_verified,
        user.mobile,
        user.username,
        user.password_hash,
        Json(&user.roles),
        Json(&user.profile),
        words,
        user.token_clock,
        user.created_at,
        user.backend_credentials,
    );
    query.run(&mut *change).await?;
    Searched::Users.add(&user.tenant_id, user.user_id.as_str(), &words, &mut *change).await?;
    rights::register(change, &tenant.tenant_id, rights::Kind::Role, &user.roles).await?;
    change.audit(tenant, user.event("user_created").with("method", method));
    change.announce(&tenant.tenant_id, Topic::UserCreated, json!({ "user_id": user.user_id, "method": method }));
    Ok(user)
}

/// Writes back a user that this change has locked.
pub(crate) async fn save(change: &mut Change<'_>, user: &mut User) -> Result {
    user.updated_at = change.now();
    let query = sql!(
        "UPDATE users SET status = $3, email = $4, email_verified = $5, mobile = $6, username = $7, password_hash = $8,
         roles = $9, profile = $10, updated_at = $11, second_factor = $12, backend_credentials = $13
         WHERE tenant_id = $1 AND user_id = $2",
        user.tenant_id,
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
    query.run(&mut *change).await?;
    Searched::Users.replace(&user.tenant_id, user.user_id.as_str(), &user.words(), change).await
}

fn taken(field: &str) -> Error {
    Error::conflict(format!("{field}: another user has it"))
}
