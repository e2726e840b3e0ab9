//! What an administrator entered on an account whose email is not proven yet. The first proof leaves that alone.
//!
//! Each value is stored as a keyed hash, so one that somebody else has changed since no longer matches.

use gatepass_platform::Result;
use gatepass_store::Locked;
use gatepass_store::users::{ConsentStatus, KycStatus, Profile, User, entered};

use crate::context::Change;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Field {
    Mobile,
    Username,
    Password,
    Name,
    Palm,
    Kyc,
    Consent,
}

/// The fields that still hold what an administrator entered.
#[derive(Default)]
pub(crate) struct Entered(Vec<Field>);

impl Field {
    const ALL: [Self; 7] =
        [Self::Mobile, Self::Username, Self::Password, Self::Name, Self::Palm, Self::Kyc, Self::Consent];

    /// The field's name and value, if it is set.
    fn of(self, user: &User) -> Option<(&'static str, &str)> {
        let Profile { name, palm_enrolled, kyc_status, consent_status, .. } = &user.profile;
        match self {
            Self::Mobile => Some(("mobile", user.mobile.as_ref()?.as_str())),
            Self::Username => Some(("username", user.username.as_ref()?.as_str())),
            Self::Password => Some(("password", user.password_hash.as_deref()?)),
            Self::Name => Some(("name", name.as_deref()?)),
            Self::Palm => palm_enrolled.then_some(("palm_enrolled", "true")),
            Self::Kyc => (*kyc_status != KycStatus::None).then(|| ("kyc_status", kyc_status.as_str())),
            Self::Consent => {
                (*consent_status != ConsentStatus::None).then(|| ("consent_status", consent_status.as_str()))
            }
        }
    }

    fn hash(self, change: &Change<'_>, user: &User) -> Option<String> {
        let (name, value) = self.of(user)?;
        Some(change.app().vault.hash(&["entered", user.user_id.as_str(), name, value]))
    }
}

impl Entered {
    pub(crate) fn all(user: &User) -> Self {
        Self(Field::ALL.into_iter().filter(|field| field.of(user).is_some()).collect())
    }

    pub(crate) fn without(mut self, field: Field) -> Self {
        self.0.retain(|other| *other != field);
        self
    }

    pub(crate) fn has(&self, field: Field) -> bool {
        self.0.contains(&field)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) async fn read(change: &mut Change<'_>, user: &Locked<User>) -> Result<Self> {
        if !awaits_proof(user) {
            return Ok(Self::default());
        }
        let Some(hashes) = entered::find(change.tenant(&user.tenant_id), user).await? else {
            return Ok(Self::inferred(user));
        };
        let unchanged = |field: &Field| field.hash(change, user).is_some_and(|hash| hashes.contains(&hash));
        Ok(Self(Field::ALL.into_iter().filter(unchanged).collect()))
    }

    /// For an account from schema 1. Only staff can make one that starts with both an email and a mobile.
    fn inferred(user: &User) -> Self {
        let as_made = user.updated_at == user.created_at;
        match as_made && user.mobile.is_some() && !user.backend_credentials {
            true => Self::all(user).without(Field::Password),
            false => Self::default(),
        }
    }

    pub(crate) async fn store(self, change: &mut Change<'_>, user: &Locked<User>) -> Result {
        if !awaits_proof(user) {
            return Ok(());
        }
        let hashes: Vec<_> = self.0.iter().filter_map(|field| field.hash(change, user)).collect();
        entered::save(change.tenant(&user.tenant_id), user, &hashes).await
    }

    /// Adds what an administrator has just changed. A form sends every field back, and those do not count.
    pub(crate) fn with_edit(self, before: &User, after: &User) -> Self {
        let theirs = |field: &Field| self.has(*field) || field.of(before) != field.of(after);
        Self(Field::ALL.into_iter().filter(theirs).collect())
    }
}

fn awaits_proof(user: &User) -> bool {
    user.email.is_some() && !user.email_verified
}
