//! A user's record, and what follows from it alone.

use std::collections::BTreeSet;

use gatepass_platform::contact::{Email, Mobile, Username};
use gatepass_platform::input::text;
use gatepass_platform::scopes::{self, ADMIN};
use gatepass_platform::secrets::new_id;
use gatepass_platform::{Invalid, Result};
use gatepass_tokens::{ProfileClaims, TenantId, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::audit::Event;
use crate::db::{Listing, Words, text_enum};

/// The ways to find a user.
#[derive(Clone, Copy)]
pub enum By<'a> {
    Email(&'a Email),
    Mobile(&'a Mobile),
    Username(&'a Username),
    Identity { provider: &'a str, subject: &'a str },
}

#[derive(Clone, Deserialize)]
pub struct User {
    pub user_id: UserId,
    pub tenant_id: TenantId,
    pub status: UserStatus,
    pub email: Option<Email>,
    pub email_verified: bool,
    /// Always proven, or vouched for by the tenant's staff.
    pub mobile: Option<Mobile>,
    pub username: Option<Username>,
    pub password_hash: Option<String>,
    /// Those given to the user directly.
    pub roles: Vec<String>,
    /// Those of the user's groups. Only [`super::find`] and [`super::lock`] read them.
    #[serde(skip)]
    pub(super) inherited_roles: Vec<String>,
    pub second_factor: bool,
    /// A backend chose the password or the mobile, so the email does not show who can get in.
    pub backend_credentials: bool,
    pub profile: Profile,
    pub token_clock: Timestamp,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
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
pub struct Profile {
    pub name: Option<String>,
    pub first_surname: Option<String>,
    pub second_surname: Option<String>,
    /// The tax number.
    pub nif: Option<String>,
    /// A language tag, such as `es` or `ar-SA`.
    pub preferred_locale: Option<String>,
    /// This and the next two are set by backends and administrators, never by the user.
    pub palm_enrolled: bool,
    pub kyc_status: KycStatus,
    pub consent_status: ConsentStatus,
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
pub struct NewUser {
    pub status: UserStatus,
    pub email: Option<Email>,
    pub email_verified: bool,
    pub mobile: Option<Mobile>,
    pub username: Option<Username>,
    pub password_hash: Option<String>,
    pub roles: Vec<String>,
    pub profile: Profile,
    pub by_backend: bool,
}

impl User {
    pub fn is_active(&self) -> bool {
        self.status == UserStatus::Active
    }

    pub fn is_admin(&self) -> bool {
        self.roles.iter().chain(&self.inherited_roles).any(|role| role == ADMIN)
    }

    /// Direct and inherited, sorted.
    pub fn effective_roles(&self) -> Vec<String> {
        self.roles.iter().chain(&self.inherited_roles).cloned().collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Whether the account waits for its owner to open a link, and nobody has been in it.
    pub fn is_unclaimed(&self) -> bool {
        matches!(self.status, UserStatus::Created | UserStatus::AwaitingPassword)
    }

    /// What the user would know the account by.
    pub fn label(&self) -> &str {
        let contact = self.email.as_ref().map(Email::as_str).or(self.mobile.as_ref().map(Mobile::as_str));
        contact
            .or(self.username.as_ref().map(Username::as_str))
            .or(self.profile.name.as_deref())
            .unwrap_or(self.user_id.as_str())
    }

    /// A change to an administrator is recorded even where audit is off.
    pub fn event(&self, name: &'static str) -> Event {
        Event::new(name).always_if(self.is_admin()).user(Some(&self.user_id))
    }

    /// What each scope tells an app about the user.
    pub fn claims(&self, scope: &str) -> ProfileClaims {
        let (mut claims, profile) = (ProfileClaims::default(), &self.profile);
        if scopes::has(scope, "profile") {
            let joined = |parts: &[&Option<String>]| {
                Some(parts.iter().filter_map(|part| part.as_deref()).collect::<Vec<_>>().join(" "))
                    .filter(|name| !name.is_empty())
            };
            claims.name = joined(&[&profile.name, &profile.first_surname, &profile.second_surname]);
            claims.family_name = joined(&[&profile.first_surname, &profile.second_surname]);
            // Without a surname, `name` may well be the whole name.
            claims.given_name = profile.name.clone().filter(|_| claims.family_name.is_some());
            claims.preferred_username = self.username.as_ref().map(ToString::to_string);
            claims.locale.clone_from(&profile.preferred_locale);
        }
        if let Some(email) = self.email.as_ref().filter(|_| scopes::has(scope, "email")) {
            (claims.email, claims.email_verified) = (Some(email.to_string()), Some(self.email_verified));
        }
        if let Some(mobile) = self.mobile.as_ref().filter(|_| scopes::has(scope, "phone")) {
            (claims.phone_number, claims.phone_number_verified) = (Some(mobile.to_string()), Some(true));
        }
        claims
    }

    /// Leaves only the ID, so that audit rows and refresh tokens still refer to something.
    pub fn erase(&mut self) {
        (self.status, self.email_verified, self.second_factor) = (UserStatus::Deleted, false, false);
        (self.email, self.mobile, self.username, self.password_hash) = (None, None, None, None);
        (self.roles, self.profile) = (Vec::new(), Profile::default());
    }

    /// A number is also found by its last four digits or more.
    pub(super) fn words(&self) -> Words {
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
    pub fn checked(self) -> Result<Self, Invalid> {
        let locale = text("preferred_locale", self.preferred_locale, 35)?.map(|tag| tag.replace('_', "-"));
        if locale.as_ref().is_some_and(|tag| !tag.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')) {
            return Err(Invalid::new("preferred_locale", "is not a language tag such as es or ar-SA"));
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
    /// Each with the name of its field.
    pub fn identifiers(&self) -> impl Iterator<Item = (&'static str, By<'_>)> {
        let email = self.email.as_ref().map(|email| ("email", By::Email(email)));
        let mobile = self.mobile.as_ref().map(|mobile| ("mobile", By::Mobile(mobile)));
        [email, mobile, self.username.as_ref().map(|name| ("username", By::Username(name)))].into_iter().flatten()
    }

    pub(super) fn into_user(self, tenant_id: TenantId, token_clock: Timestamp, now: Timestamp) -> Result<User> {
        Ok(User {
            user_id: new_id("user_").parse()?,
            tenant_id,
            backend_credentials: self.by_backend && (self.password_hash.is_some() || self.mobile.is_some()),
            status: self.status,
            email: self.email,
            email_verified: self.email_verified,
            mobile: self.mobile,
            username: self.username,
            password_hash: self.password_hash,
            roles: self.roles,
            inherited_roles: Vec::new(),
            second_factor: false,
            profile: self.profile,
            token_clock,
            created_at: now,
            updated_at: now,
        })
    }
}
