//! Signing in with a Google or an Apple ID token.

use std::borrow::Cow;
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use gatepass_tokens::{Jws, Payload, TokenError};
use serde::Deserialize;

use crate::Settings;
use crate::error::{Error, Result};
use crate::http::{Call, text};
use crate::messages::Language;
use crate::oauth::Tokens;
use crate::secrets::equal;
use crate::sessions::{self, Grant};
use crate::tenants::{AuthMethod, Tenant};
use crate::users::{self, By, Email, NewUser, Profile};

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
struct Identity {
    subject: String,
    email: Option<Email>,
    /// Whether the provider knows that this person reads the email.
    vouched: bool,
    name: Option<String>,
}

pub(crate) async fn with_provider(
    call: &Call,
    grant: &Grant,
    provider: Provider,
    typed: ProviderGrant,
) -> Result<Tokens> {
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
    super::until_settled(|| enter(call, grant, provider, &identity)).await
}

/// By the provider's ID; else by an email that the provider vouches for; else as a new user.
async fn enter(call: &Call, grant: &Grant, provider: Provider, identity: &Identity) -> Result<Tokens> {
    let (tenant, name, subject) = (&grant.asker.tenant, provider.method().as_str(), &identity.subject);
    let mut change = call.begin().await?;
    if let Some(user) = (By::Identity { provider: name, subject }).lock(&mut change, tenant).await? {
        return sessions::open(change, grant, &user, false).await;
    }
    let email = match &identity.email {
        Some(email) if identity.vouched => match By::Email(email).lock(&mut change, tenant).await? {
            Some(mut user) => {
                // Apple tells the name only once. One that came with an unproven email may be a stranger's.
                if identity.name.is_some() && (user.profile.name.is_none() || !user.email_verified) {
                    user.profile.name.clone_from(&identity.name);
                    users::save(&mut change, &mut user).await?;
                }
                users::prove_mailbox(&mut change, tenant, &mut user).await?;
                users::link_identity(&mut change, &user, name, subject).await?;
                users::note_link(&mut change, tenant, &user, name);
                return sessions::open(change, grant, &user, false).await;
            }
            None => Some(email.clone()),
        },
        Some(email) if By::Email(email).find(&tenant.tenant_id, &mut change).await?.is_none() => Some(email.clone()),
        _ => None,
    };
    tenant.ensure_signup()?;
    let profile =
        Profile { name: identity.name.clone(), preferred_locale: Language::asked_tag(call), ..Profile::default() };
    let new = NewUser { email_verified: identity.vouched && email.is_some(), email, profile, ..NewUser::default() };
    let user = users::insert(&mut change, tenant, new, name).await?;
    users::link_identity(&mut change, &user, name, subject).await?;
    sessions::open(change, grant, &user, true).await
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
            let hashed: String =
                digest(&SHA256, nonce.as_bytes()).as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
            if !claim("nonce")?.is_some_and(|held| equal(&*held, nonce) || equal(held.to_ascii_lowercase(), &hashed)) {
                return Err(refused(&"its nonce is not the one given"));
            }
        }

        let subject = claim("sub")?.filter(|subject| (1..=255).contains(&subject.len()) && !subject.contains('\0'));
        let email = claim("email")?.and_then(|email| Email::parse(&email).ok());
        // Apple sends it as a boolean or as a string.
        let verified = claims.raw("email_verified").map(|json| json.trim_matches('"') == "true");
        let gmail = email.as_ref().is_some_and(|email| email.as_str().ends_with("@gmail.com"));
        Ok(Identity {
            subject: subject.map(Cow::into_owned).ok_or_else(|| refused(&"it names no user"))?,
            // For any other address, Google's `email_verified` says only that it was this person's once.
            vouched: match self {
                Self::Google if gmail => verified != Some(false),
                Self::Google => verified == Some(true) && claim("hd")?.is_some_and(|domain| !domain.is_empty()),
                Self::Apple => verified == Some(true),
            },
            email,
            name: text("name", claim("name")?, 200).unwrap_or_default(),
        })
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
