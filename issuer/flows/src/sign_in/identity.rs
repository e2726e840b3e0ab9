//! What another issuer's ID token says of a user, and the rules that link them to an account.

use gatepass_platform::Fault;
use gatepass_platform::contact::Email;
use gatepass_platform::input::text;
use gatepass_store::groups::GroupId;
use gatepass_store::tenants::Tenant;
use gatepass_store::users::{By, NewUser, Profile};
use gatepass_tokens::Payload;

use super::mailbox::prove_mailbox;
use super::{Result, SignInError};
use crate::access::ensure_signup;
use crate::context::{Call, Change};
use crate::provisioning::{self, Entered, Field, until_settled};
use crate::rights;
use crate::sessions::Authenticated;

/// What a valid ID token says.
pub(crate) struct Identity {
    pub(crate) subject: String,
    pub(crate) email: Option<Email>,
    /// Whether the provider knows that this person reads the email.
    pub(super) vouched: bool,
    pub(super) name: Option<String>,
}

/// Finds the user by the provider's ID; else by an email that the provider vouches for; else makes one.
///
/// `provider` is `google`, `apple` or the issuer of one of the tenant's own. At their first sign-in with it, the user
/// joins `default_group`.
pub(crate) async fn with_identity<'c>(
    call: &'c Call,
    tenant: &Tenant,
    provider: &str,
    identity: &Identity,
    default_group: Option<&GroupId>,
) -> Result<Authenticated<'c>> {
    let attempt = || async {
        let mut change = call.begin().await?;
        let by = By::Identity { provider, subject: &identity.subject };
        if let Some(user) = provisioning::lock_by(&mut change, tenant, by).await? {
            return Ok(Authenticated::known(change, user));
        }
        let mut authenticated = link_or_create(change, tenant, provider, identity).await?;
        let Authenticated { change, user, .. } = &mut authenticated;
        provisioning::link_identity(change, user, provider, &identity.subject).await?;
        rights::assign_initial_groups(change, tenant, user, default_group).await?;
        let with_groups = provisioning::lock(change, tenant, &user.user_id).await?;
        *user = with_groups.ok_or_else(|| Fault::internal("a locked user is gone"))?;
        Ok(authenticated)
    };
    until_settled(attempt, SignInError::is_lost_race).await
}

async fn link_or_create<'c>(
    mut change: Change<'c>,
    tenant: &Tenant,
    provider: &str,
    identity: &Identity,
) -> Result<Authenticated<'c>> {
    let email = match &identity.email {
        Some(email) if identity.vouched => match provisioning::lock_by(&mut change, tenant, By::Email(email)).await? {
            Some(mut user) => {
                // Apple tells the name only once. One that came with an unproven email may be a stranger's.
                let trusted = user.email_verified || Entered::read(&mut change, &user).await?.has(Field::Name);
                prove_mailbox(&mut change, tenant, &mut user).await?;
                if identity.name.is_some() && (user.profile.name.is_none() || !trusted) {
                    user.profile.name.clone_from(&identity.name);
                    provisioning::save(&mut change, &mut user).await?;
                }
                provisioning::note_link(&mut change, tenant, &user, provider);
                return Ok(Authenticated::known(change, user));
            }
            None => Some(email.clone()),
        },
        Some(email) if By::Email(email).find(change.tenant(&tenant.tenant_id)).await?.is_none() => Some(email.clone()),
        _ => None,
    };
    ensure_signup(tenant)?;
    let preferred_locale = change.call.locale();
    let profile = Profile { name: identity.name.clone(), preferred_locale, ..Profile::default() };
    let new = NewUser { email_verified: identity.vouched && email.is_some(), email, profile, ..NewUser::default() };
    let user = provisioning::insert(&mut change, tenant, new, provider).await?;
    Ok(Authenticated::new(change, user))
}

impl Identity {
    /// Reads an ID token that has been verified. The email is vouched for if the token calls it verified.
    pub(crate) fn of(claims: &Payload<'_>) -> Option<Self> {
        let claim = |name| claims.text(name).ok().flatten();
        let subject = claim("sub").filter(|subject| (1..=255).contains(&subject.len()) && !subject.contains('\0'))?;
        Some(Self {
            subject: subject.into_owned(),
            email: claim("email").and_then(|email| Email::parse(&email).ok()),
            vouched: is_true(claims, "email_verified") == Some(true),
            name: text("name", claim("name"), 200).unwrap_or_default(),
        })
    }

    /// For any address outside Gmail and Workspace, Google's `email_verified` says only that it was this person's once.
    pub(crate) fn by_googles_rule(self, claims: &Payload<'_>) -> Self {
        let vouched = match self.email.as_ref().is_some_and(|email| email.as_str().ends_with("@gmail.com")) {
            true => is_true(claims, "email_verified") != Some(false),
            false => self.vouched && claims.text("hd").ok().flatten().is_some_and(|domain| !domain.is_empty()),
        };
        Self { vouched, ..self }
    }

    /// A directory's administrator can give a user any email. `xms_edov` says that the directory owns its domain.
    pub(crate) fn by_microsofts_rule(self, claims: &Payload<'_>) -> Self {
        Self { vouched: is_true(claims, "xms_edov") == Some(true), ..self }
    }
}

/// Providers send these as booleans or as strings.
fn is_true(claims: &Payload<'_>, name: &str) -> Option<bool> {
    claims.raw(name).map(|json| matches!(json.trim_matches('"'), "true" | "1"))
}
