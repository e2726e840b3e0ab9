//! Signing in with a Google or an Apple ID token, and the rules that link any provider's user to an account.

use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use gatepass_tokens::{Jws, Payload, TokenError};
use serde::Deserialize;

use crate::Settings;
use crate::change::Change;
use crate::error::{Error, Result};
use crate::http::{Call, text};
use crate::messages::Language;
use crate::rights;
use crate::secrets::equal;
use crate::sessions::{Admitted, Grant};
use crate::tenants::{AuthMethod, Tenant};
use crate::users::{self, By, Email, Entered, Field, NewUser, Profile};

const CLOCK_SKEW: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Provider {
    Google,
    Apple,
}

#[derive(Deserialize)]
pub(crate) struct ProviderGrant {
    id_token: String,
    nonce: Option<String>,
    name: Option<String>,
}

/// What a valid ID token says.
pub(crate) struct Identity {
    pub(crate) subject: String,
    pub(crate) email: Option<Email>,
    /// Whether the provider knows that this person reads the email.
    vouched: bool,
    name: Option<String>,
}

pub(crate) async fn with_provider<'c>(
    call: &'c Call,
    grant: &Grant,
    provider: Provider,
    typed: ProviderGrant,
) -> Result<Admitted<'c>> {
    let tenant = &grant.asker.tenant;
    tenant.ensure_method(provider.method())?;
    if provider.client_ids(tenant).is_empty() {
        let (label, name) = (provider.method().label(), provider.method().as_str());
        return Err(Error::bad_request(
            "unsupported_grant_type",
            format!("{label} auth not enabled: the tenant has no {name}_client_ids"),
        ));
    }
    let name = text("name", typed.name.as_ref(), 200)?;
    call.failures().check().await?;
    let mut identity = match provider.verify(call, tenant, &typed).await {
        Err(error) if error.status.is_client_error() => {
            return Err(grant.failed(call, None, "invalid_id_token", error).await);
        }
        outcome => outcome?,
    };
    identity.name = identity.name.or(name);
    with_identity(call, tenant, provider.method().as_str(), &identity, None).await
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
    default_group: Option<&str>,
) -> Result<Admitted<'c>> {
    super::until_settled(|| async {
        let mut change = call.begin().await?;
        if let Some(user) = (By::Identity { provider, subject: &identity.subject }).lock(&mut change, tenant).await? {
            return Ok(Admitted::known(change, user));
        }
        let mut admitted = link_or_create(change, tenant, provider, identity).await?;
        let Admitted { change, user, .. } = &mut admitted;
        users::link_identity(change, user, provider, &identity.subject).await?;
        rights::welcome(change, tenant, user, default_group).await?;
        *user = users::lock(change, tenant, &user.user_id).await?.ok_or_else(|| Error::not_found("user"))?;
        Ok(admitted)
    })
    .await
}

async fn link_or_create<'c>(
    mut change: Change<'c>,
    tenant: &Tenant,
    provider: &str,
    identity: &Identity,
) -> Result<Admitted<'c>> {
    let email = match &identity.email {
        Some(email) if identity.vouched => match By::Email(email).lock(&mut change, tenant).await? {
            Some(mut user) => {
                // Apple tells the name only once. One that came with an unproven email may be a stranger's.
                let trusted = user.email_verified || Entered::read(&mut change, &user).await?.has(Field::Name);
                users::prove_mailbox(&mut change, tenant, &mut user).await?;
                if identity.name.is_some() && (user.profile.name.is_none() || !trusted) {
                    user.profile.name.clone_from(&identity.name);
                    users::save(&mut change, &mut user).await?;
                }
                users::note_link(&mut change, tenant, &user, provider);
                return Ok(Admitted::known(change, user));
            }
            None => Some(email.clone()),
        },
        Some(email) if By::Email(email).find(&tenant.tenant_id, &mut change).await?.is_none() => Some(email.clone()),
        _ => None,
    };
    tenant.ensure_signup()?;
    let preferred_locale = Language::asked_tag(change.call);
    let profile = Profile { name: identity.name.clone(), preferred_locale, ..Profile::default() };
    let new = NewUser { email_verified: identity.vouched && email.is_some(), email, profile, ..NewUser::default() };
    let user = users::insert(&mut change, tenant, new, provider).await?;
    Ok(Admitted::new(change, user))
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

impl Provider {
    async fn verify(self, call: &Call, tenant: &Tenant, typed: &ProviderGrant) -> Result<Identity> {
        let refused = |why: &dyn std::fmt::Display| Error::invalid_grant(format!("id_token: {why}"));
        let bad = |error: TokenError| refused(&error);
        let jws = Jws::parse(typed.id_token.trim().as_bytes()).map_err(bad)?;
        match call.app.providers.get(call, self).await?.verify(&jws).map(drop) {
            Err(TokenError::UnknownKey) => call.app.providers.fetch_again(call, self).await?.verify(&jws).map(drop),
            outcome => outcome,
        }
        .map_err(bad)?;

        let claims = Payload::parse(jws.payload()).map_err(bad)?;
        let claim = |name| claims.text(name).map_err(bad);
        if !claim("iss")?.is_some_and(|issuer| self.issuers().contains(&&*issuer)) {
            return Err(refused(&"another provider issued it"));
        }
        // OpenID Connect Core §3.1.3.7: every audience must be one that is trusted.
        let audiences = claims.list("aud").map_err(bad)?;
        if audiences.is_empty()
            || !audiences.iter().all(|audience| self.client_ids(tenant).iter().any(|id| id == audience))
        {
            return Err(refused(&"its audience is none of the tenant's client IDs"));
        }
        claims.validity(CLOCK_SKEW).and_then(|validity| validity.check(call.now)).map_err(bad)?;
        if let Some(nonce) = &typed.nonce {
            let hashed = data_encoding::HEXLOWER.encode(digest(&SHA256, nonce.as_bytes()).as_ref());
            if !claim("nonce")?.is_some_and(|held| equal(&*held, nonce) || equal(held.to_ascii_lowercase(), &hashed)) {
                return Err(refused(&"its nonce is not the one given"));
            }
        }

        let identity = Identity::of(&claims).ok_or_else(|| refused(&"it names no user"))?;
        Ok(if self == Self::Google { identity.by_googles_rule(&claims) } else { identity })
    }

    fn method(self) -> AuthMethod {
        match self {
            Self::Google => AuthMethod::Google,
            Self::Apple => AuthMethod::Apple,
        }
    }

    fn client_ids(self, tenant: &Tenant) -> &[String] {
        match self {
            Self::Google => &tenant.settings.google_client_ids,
            Self::Apple => &tenant.settings.apple_client_ids,
        }
    }

    fn issuers(self) -> [&'static str; 2] {
        match self {
            Self::Google => ["https://accounts.google.com", "accounts.google.com"],
            Self::Apple => ["https://appleid.apple.com", "https://account.apple.com"],
        }
    }

    /// Pinned and not discovered: Apple's discovery document has named another issuer than its tokens do.
    pub(super) fn jwks_url(self, settings: &Settings) -> &str {
        let (set, default) = match self {
            Self::Google => (&settings.google, "https://www.googleapis.com/oauth2/v3/certs"),
            Self::Apple => (&settings.apple, "https://appleid.apple.com/auth/keys"),
        };
        set.jwks_url.as_ref().map_or(default, url::Url::as_str)
    }
}
