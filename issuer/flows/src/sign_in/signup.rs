//! Making an account with an email and a password.

use gatepass_platform::contact::{Email, Username};
use gatepass_platform::grants::GrantType;
use gatepass_platform::input::Fields;
use gatepass_platform::messages::Letter;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::audit::Event;
use gatepass_store::links::{Link, Purpose, pending};
use gatepass_store::tenants::{AuthMethod, Tenant};
use gatepass_store::users::{By, NewUser, Profile, User, UserStatus, attributes};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::access::{TenantError, TenantHint, ensure_method, ensure_signup};
use crate::clients::ClientCredentials;
use crate::context::{Call, LimitError};
use crate::links::{self, Journey};
use crate::provisioning::{self, Entered, Field, until_settled};
use crate::sessions::{Authenticated, Grant, SessionError};
use crate::tokens::Tokens;

#[derive(Debug, thiserror::Error)]
pub enum SignUpError {
    #[error("Email already registered")]
    EmailTaken,
    #[error("username: another user has it")]
    UsernameTaken,
    #[error(transparent)]
    Session(#[from] SessionError),
    #[error(transparent)]
    Tenant(#[from] TenantError),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = SignUpError> = std::result::Result<T, E>;

#[derive(Deserialize, ToSchema)]
pub struct Registration {
    email: String,
    password: String,
    name: Option<String>,
    first_surname: Option<String>,
    second_surname: Option<String>,
    nif: Option<String>,
    /// From `Accept-Language` by default.
    preferred_locale: Option<String>,
    /// Another name to sign in with.
    username: Option<String>,
    #[serde(flatten)]
    #[schema(inline)]
    pub hint: TenantHint,
}

pub enum Registered {
    SignedIn(Box<Tokens>),
    /// The tenant has the email verified first.
    LinkSent,
}

pub async fn register(call: &Call, client: &ClientCredentials, fields: &Fields) -> Result<Registered> {
    let typed: Registration = fields.read()?;
    super::count_try(call).await?;
    let attempt =
        || async { register_for(call, Grant::asked(call, client, fields, GrantType::Password).await?, &typed).await };
    let is_stale = |error: &_| matches!(error, SignUpError::Session(SessionError::Fault(Fault::SettingsReplaced)));
    provisioning::until_settled(attempt, is_stale).await
}

async fn register_for(call: &Call, grant: Grant, typed: &Registration) -> Result<Registered> {
    let tenant = &grant.requester.tenant;
    let (email, mut new) = typed.account(call, tenant)?;

    let exists = async || {
        let event =
            grant.attempt().with("method", "registration").with("status", "failed").with("reason", "email_exists");
        call.record(tenant, event.unproven()).await?;
        Err(SignUpError::EmailTaken)
    };
    if By::Email(&email).find(call.app.db.tenant(&tenant.tenant_id)).await?.is_some() {
        return exists().await;
    }
    new.password_hash = Some(super::hash_new_password(call, tenant, "password", &typed.password).await??);
    ensure_username_is_free(call, tenant, &new).await?;
    if tenant.settings.require_verified_email {
        return verify_first(call, tenant, &email, new, &typed.password, &Journey::default())
            .await
            .map(|()| Registered::LinkSent);
    }
    let open = async {
        let mut change = call.begin().await?;
        let user = provisioning::insert(&mut change, tenant, new, "password").await?;
        Authenticated::new(change, user).tokens(&grant).await
    };
    match open.await {
        Err(SessionError::Fault(Fault::LostRace { .. })) => exists().await,
        outcome => Ok(Registered::SignedIn(outcome?.into())),
    }
}

pub async fn sign_up_by_email(call: &Call, tenant: &Tenant, typed: &Registration, journey: &Journey) -> Result {
    let (email, mut new) = typed.account(call, tenant)?;
    new.password_hash = Some(super::hash_new_password(call, tenant, "password", &typed.password).await??);
    ensure_username_is_free(call, tenant, &new).await?;
    verify_first(call, tenant, &email, new, &typed.password, journey).await
}

impl Registration {
    fn account(&self, call: &Call, tenant: &Tenant) -> Result<(Email, NewUser)> {
        ensure_method(tenant, AuthMethod::Password)?;
        ensure_signup(tenant)?;
        let email = Email::field(&self.email)?;
        let profile = Profile {
            name: self.name.clone(),
            first_surname: self.first_surname.clone(),
            second_surname: self.second_surname.clone(),
            nif: self.nif.clone(),
            preferred_locale: self.preferred_locale.clone().or_else(|| call.locale()),
            ..Profile::default()
        };
        let username =
            self.username.as_deref().filter(|name| !name.trim().is_empty()).map(Username::field).transpose()?;
        Ok((email.clone(), NewUser { email: Some(email), username, profile: profile.checked()?, ..NewUser::default() }))
    }
}

async fn ensure_username_is_free(call: &Call, tenant: &Tenant, new: &NewUser) -> Result {
    let Some(name) = &new.username else { return Ok(()) };
    let holder = By::Username(name).find(call.app.db.tenant(&tenant.tenant_id)).await?;
    // Someone may send their own sign-up twice.
    match holder.filter(|holder| holder.email != new.email || holder.status != UserStatus::Created) {
        Some(_) => Err(SignUpError::UsernameTaken),
        None => Ok(()),
    }
}

/// Sends one email whatever the state of the account, and does the same bcrypt work, so that nothing tells them apart.
async fn verify_first(
    call: &Call,
    tenant: &Tenant,
    email: &Email,
    new: NewUser,
    password: &str,
    journey: &Journey,
) -> Result {
    call.app.messenger.ensure_email()?;
    if !links::may_mail(call, tenant, email).await? {
        return Ok(());
    }
    let held = match By::Email(email).find(call.app.db.tenant(&tenant.tenant_id)).await? {
        Some(user) => pending(call.app.db.tenant(&tenant.tenant_id), &user.user_id, Purpose::Verify, call.now)
            .await?
            .and_then(|link| link.password_hash),
        None => None,
    };
    let repeated = call.app.hasher.verify_password(password, held.as_deref()).await?;
    let typed = Typed { password, compared_with: held, repeated };
    let attempt = || start(call, tenant, email, &new, &typed, journey);
    let token = until_settled(attempt, |fault| matches!(fault, Fault::LostRace { .. })).await?;
    let url = token.map(|token| links::url(call, Purpose::Verify, &token));
    let letter = url.as_deref().map_or(Letter::AlreadyRegistered, Letter::Verify);
    Ok(call.app.messenger.email(email, letter.write(call.language_for(None), &tenant.settings.name)).await?)
}

/// A sign-up's password, and how it compared with the pending link's before the user was locked.
struct Typed<'a> {
    password: &'a str,
    compared_with: Option<String>,
    repeated: bool,
}

impl Typed<'_> {
    async fn repeats(&self, call: &Call, link: &Link) -> Result<bool, Fault> {
        match &link.password_hash {
            held if *held == self.compared_with => Ok(self.repeated),
            // Another request has replaced the link meanwhile, as a second tap on the button does.
            held => call.app.hasher.verify_password(self.password, held.as_deref()).await,
        }
    }
}

/// Returns the link's token, unless the account has its owner already.
async fn start(
    call: &Call,
    tenant: &Tenant,
    email: &Email,
    new: &NewUser,
    typed: &Typed<'_>,
    journey: &Journey,
) -> Result<Option<String>, Fault> {
    let mut change = call.begin().await?;
    let mut carried = new.password_hash.as_deref();
    let user = match provisioning::lock_by(&mut change, tenant, By::Email(email)).await? {
        None => Some(
            provisioning::insert(
                &mut change,
                tenant,
                NewUser { status: UserStatus::Created, ..new.clone() },
                "password",
            )
            .await?,
        ),
        Some(user) if is_owned(&user) => {
            let event = Event::new("login_attempt").with("method", "registration").with("status", "failed");
            change.audit(tenant, event.with("reason", "email_exists").unproven());
            None
        }
        Some(mut user) => {
            // Two people are signing up with one address, and the link cannot tell whose password is the owner's.
            // So it carries neither, and whoever opens it chooses one.
            if let Some(link) =
                pending(change.tenant(&tenant.tenant_id), &user.user_id, Purpose::Verify, call.now).await?
                && !typed.repeats(call, &link).await?
            {
                carried = None;
            }
            // An invitation or an administrator's entry is for the address's owner, who need not be whoever signs up.
            let entered = Entered::read(&mut change, &user).await?;
            let attributes = attributes::find(change.tenant(&tenant.tenant_id), &user.user_id).await?.only_entered();
            if user.status == UserStatus::AwaitingPassword || !entered.is_empty() || !attributes.values.is_empty() {
                carried = None;
            }
            if user.status == UserStatus::Created {
                user.password_hash = carried.map(str::to_owned);
                sign_up_again(&mut user, new, &entered);
                provisioning::save(&mut change, &mut user).await?;
            }
            Some(user)
        }
    };
    let token = match user {
        Some(user) => Some(links::issue(&mut change, &user, Purpose::Verify, carried, journey).await?),
        None => None,
    };
    change.commit().await.map(|()| token)
}

/// Replaces what the earlier sign-up typed, and nothing that staff have set since.
pub(super) fn sign_up_again(user: &mut User, new: &NewUser, entered: &Entered) {
    if !entered.has(Field::Username) {
        user.username.clone_from(&new.username);
    }
    let Profile { palm_enrolled, kyc_status, consent_status, .. } = user.profile;
    let name = if entered.has(Field::Name) { user.profile.name.take() } else { new.profile.name.clone() };
    user.profile = Profile { name, palm_enrolled, kyc_status, consent_status, ..new.profile.clone() };
}

/// Whether a sign-up must leave the account alone. An administrator who gave it a role knew whose it is.
pub(super) fn is_owned(user: &User) -> bool {
    user.email_verified
        || user.status == UserStatus::Suspended
        || (user.is_active() && !user.effective_roles().is_empty())
}
