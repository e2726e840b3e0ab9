//! Making an account with an email and a password.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::links::{self, Journey, Purpose};
use crate::audit::Event;
use crate::clients::GrantType;
use crate::error::{Error, Result};
use crate::http::{Call, Fields, Input, Routes};
use crate::messages::{Language, Letter};
use crate::oauth::Tokens;
use crate::sessions::{Admitted, Grant};
use crate::tenants::{AuthMethod, Naming, Tenant};
use crate::users::{self, By, Email, Entered, Field, NewUser, Profile, User, UserStatus, Username};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(register)).routes(routes!(sign_up)).routes(routes!(resend))
}

#[derive(Deserialize, ToSchema)]
pub(crate) struct Registration {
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
    naming: Naming,
}

#[derive(Deserialize, ToSchema)]
pub(super) struct EmailRequest {
    pub(super) email: String,
    #[serde(flatten)]
    #[schema(inline)]
    pub(super) naming: Naming,
}

/// The same whether or not the email has an account.
#[derive(Serialize, ToSchema)]
pub(super) struct CheckEmail {
    message: &'static str,
}

pub(super) const CHECK_EMAIL: (StatusCode, Json<CheckEmail>) =
    (StatusCode::ACCEPTED, Json(CheckEmail { message: "Check your email for the next step." }));

/// Register and sign in
///
/// Gives tokens at once, unless the tenant has `require_verified_email`: then it sends a link and answers 202.
#[utoipa::path(post, path = "/v1/auth/register", tag = "Sign-in", security(()), request_body = Registration, responses((status = 201, description = "Registered", body = Tokens), (status = 202, description = "A link was sent", body = CheckEmail)))]
async fn register(call: Call, fields: Fields) -> Result<Response> {
    let typed: Registration = fields.read()?;
    super::count_try(&call).await?;
    let grant = Grant::asked(&call, &fields, GrantType::Password).await?;
    let tenant = &grant.asker.tenant;
    let (email, mut new) = typed.account(&call, tenant)?;

    let exists = async || {
        let event =
            grant.attempt().with("method", "registration").with("status", "failed").with("reason", "email_exists");
        call.record(tenant, event).await.and(Err(Error::conflict("Email already registered")))
    };
    if By::Email(&email).find(&tenant.tenant_id, &call.app.db).await?.is_some() {
        return exists().await;
    }
    new.password_hash = Some(super::hash_new_password(&call, tenant, "password", &typed.password).await?);
    ensure_username_is_free(&call, tenant, &new).await?;
    if tenant.settings.require_verified_email {
        return verify_first(&call, tenant, &email, new, &typed.password, &Journey::default())
            .await
            .map(|()| CHECK_EMAIL.into_response());
    }
    let open = async {
        let mut change = call.begin().await?;
        let user = users::insert(&mut change, tenant, new, "password").await?;
        Admitted::new(change, user).tokens(&grant).await
    };
    match open.await {
        Err(error) if error.lost_race() => exists().await,
        outcome => Ok((StatusCode::CREATED, Json(outcome?)).into_response()),
    }
}

/// Sign up
///
/// Always verifies the email first, and never reveals whether it has an account.
#[utoipa::path(post, path = "/v1/auth/signup", tag = "Sign-in", security(()), request_body = Registration, responses((status = 202, description = "Accepted", body = CheckEmail)))]
async fn sign_up(call: Call, Input(typed): Input<Registration>) -> Result<(StatusCode, Json<CheckEmail>)> {
    super::count_try(&call).await?;
    sign_up_by_email(&call, &typed.naming.tenant(&call).await?, &typed, &Journey::default()).await.map(|()| CHECK_EMAIL)
}

pub(crate) async fn sign_up_by_email(call: &Call, tenant: &Tenant, typed: &Registration, journey: &Journey) -> Result {
    let (email, mut new) = typed.account(call, tenant)?;
    new.password_hash = Some(super::hash_new_password(call, tenant, "password", &typed.password).await?);
    ensure_username_is_free(call, tenant, &new).await?;
    verify_first(call, tenant, &email, new, &typed.password, journey).await
}

/// Send the verification link again
#[utoipa::path(post, path = "/v1/auth/resend-verification", tag = "Sign-in", security(()), request_body = EmailRequest, responses((status = 202, description = "Accepted", body = CheckEmail)))]
async fn resend(call: Call, Input(typed): Input<EmailRequest>) -> Result<(StatusCode, Json<CheckEmail>)> {
    super::count_try(&call).await?;
    let tenant = typed.naming.tenant(&call).await?;
    send_verification_link(&call, &tenant, &typed.email, &Journey::default()).await.map(|()| CHECK_EMAIL)
}

pub(crate) async fn send_verification_link(call: &Call, tenant: &Tenant, email: &str, journey: &Journey) -> Result {
    links::mail_quietly(call, tenant, &Email::field(email)?, Purpose::Verify, |user| !user.email_verified, journey)
        .await
}

impl Registration {
    fn account(&self, call: &Call, tenant: &Tenant) -> Result<(Email, NewUser)> {
        tenant.ensure_method(AuthMethod::Password)?;
        tenant.ensure_signup()?;
        let email = Email::field(&self.email)?;
        let profile = Profile {
            name: self.name.clone(),
            first_surname: self.first_surname.clone(),
            second_surname: self.second_surname.clone(),
            nif: self.nif.clone(),
            preferred_locale: self.preferred_locale.clone().or_else(|| Language::asked_tag(call)),
            ..Profile::default()
        };
        let username =
            self.username.as_deref().filter(|name| !name.trim().is_empty()).map(Username::field).transpose()?;
        Ok((email.clone(), NewUser { email: Some(email), username, profile: profile.checked()?, ..NewUser::default() }))
    }
}

async fn ensure_username_is_free(call: &Call, tenant: &Tenant, new: &NewUser) -> Result {
    let Some(name) = &new.username else { return Ok(()) };
    let holder = By::Username(name).find(&tenant.tenant_id, &call.app.db).await?;
    // Someone may send their own sign-up twice.
    match holder.filter(|holder| holder.email != new.email || holder.status != UserStatus::Created) {
        Some(_) => Err(Error::conflict("username: another user has it")),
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
    let pending = match By::Email(email).find(&tenant.tenant_id, &call.app.db).await? {
        Some(user) => Purpose::Verify.pending(call, &user, &call.app.db).await?.and_then(|link| link.password_hash),
        None => None,
    };
    let repeated = call.app.hasher.verify_password(password, pending.as_deref()).await?;
    let typed = Typed { password, compared_with: pending, repeated };
    let token = super::until_settled(|| start(call, tenant, email, &new, &typed, journey)).await?;
    let url = token.map(|token| Purpose::Verify.url(call, &token));
    let letter = url.as_deref().map_or(Letter::AlreadyRegistered, Letter::Verify);
    call.app.messenger.email(email, letter.write(Language::of(call, None), tenant)).await
}

/// A sign-up's password, and how it compared with the pending link's before the user was locked.
struct Typed<'a> {
    password: &'a str,
    compared_with: Option<String>,
    repeated: bool,
}

impl Typed<'_> {
    async fn repeats(&self, call: &Call, link: &links::Link) -> Result<bool> {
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
) -> Result<Option<String>> {
    let mut change = call.begin().await?;
    let mut carried = new.password_hash.as_deref();
    let user = match By::Email(email).lock(&mut change, tenant).await? {
        None => Some(
            users::insert(&mut change, tenant, NewUser { status: UserStatus::Created, ..new.clone() }, "password")
                .await?,
        ),
        Some(user) if is_owned(&user) => {
            let event = Event::new("login_attempt").with("method", "registration").with("status", "failed");
            change.audit(tenant, event.with("reason", "email_exists"));
            None
        }
        Some(mut user) => {
            // Two people are signing up with one address, and the link cannot tell whose password is the owner's.
            // So it carries neither, and whoever opens it chooses one.
            if let Some(link) = Purpose::Verify.pending(call, &user, &mut change).await?
                && !typed.repeats(call, &link).await?
            {
                carried = None;
            }
            // An invitation or an administrator's entry is for the address's owner, who need not be whoever signs up.
            let entered = Entered::read(&mut change, &user).await?;
            if user.status == UserStatus::AwaitingPassword || !entered.is_empty() {
                carried = None;
            }
            if user.status == UserStatus::Created {
                user.password_hash = carried.map(str::to_owned);
                sign_up_again(&mut user, new, &entered);
                users::save(&mut change, &mut user).await?;
            }
            Some(user)
        }
    };
    let token = match user {
        Some(user) => Some(Purpose::Verify.issue(&mut change, &user, carried, journey).await?),
        None => None,
    };
    change.commit().await.map(|()| token)
}

/// Replaces what the earlier sign-up typed, and nothing that staff have set since.
fn sign_up_again(user: &mut User, new: &NewUser, entered: &Entered) {
    if !entered.has(Field::Username) {
        user.username.clone_from(&new.username);
    }
    let Profile { palm_enrolled, kyc_status, consent_status, .. } = user.profile;
    let name = if entered.has(Field::Name) { user.profile.name.take() } else { new.profile.name.clone() };
    user.profile = Profile { name, palm_enrolled, kyc_status, consent_status, ..new.profile.clone() };
}

/// Whether a sign-up must leave the account alone. An administrator who gave it a role knew whose it is.
fn is_owned(user: &User) -> bool {
    user.email_verified
        || user.status == UserStatus::Suspended
        || (user.is_active() && !user.effective_roles().is_empty())
}
