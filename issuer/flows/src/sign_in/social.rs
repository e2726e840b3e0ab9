//! Signing in with a Google or an Apple ID token.

use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use gatepass_platform::input::text;
use gatepass_platform::outbound::Publisher;
use gatepass_platform::secrets::equal;
use gatepass_platform::{Fault, Settings};
use gatepass_store::tenants::{AuthMethod, Tenant};
use gatepass_tokens::{Jws, Payload, TokenError};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Identity, Result, SignInError, with_identity};
use crate::access::ensure_method;
use crate::context::Call;
use crate::sessions::{Authenticated, Grant};

const CLOCK_SKEW: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SocialProvider {
    Google,
    Apple,
}

#[derive(Deserialize, ToSchema)]
pub(crate) struct SocialGrant {
    id_token: String,
    /// The nonce that the app gave the provider, or the text whose SHA-256 it gave.
    nonce: Option<String>,
    /// Apple tells the name to the app alone, at the first sign-in.
    name: Option<String>,
}

pub(crate) async fn with_social<'c>(
    call: &'c Call,
    grant: &Grant,
    provider: SocialProvider,
    typed: SocialGrant,
) -> Result<Authenticated<'c>> {
    let tenant = &grant.requester.tenant;
    ensure_method(tenant, provider.method())?;
    if provider.client_ids(tenant).is_empty() {
        return Err(SignInError::NoClientIds(provider.method()));
    }
    let name = text("name", typed.name.as_ref(), 200)?;
    call.failures().check().await?;
    let mut identity = match provider.verify(call, tenant, &typed).await {
        Err(error @ SignInError::BadIdToken(_)) => {
            return Err(grant.failed(call, None, "invalid_id_token", error).await);
        }
        outcome => outcome?,
    };
    identity.name = identity.name.or(name);
    with_identity(call, tenant, provider.method().as_str(), &identity, None).await
}

impl SocialProvider {
    async fn verify(self, call: &Call, tenant: &Tenant, typed: &SocialGrant) -> Result<Identity> {
        let refused = |why: &dyn std::fmt::Display| SignInError::BadIdToken(why.to_string());
        let bad = |error: TokenError| refused(&error);
        let jws = Jws::parse(typed.id_token.trim().as_bytes()).map_err(bad)?;
        let checked = call.app.documents.verify(Publisher::Operator, self.jwks_url(&call.app.settings), &jws).await;
        checked.map_err(|cause| Fault::unavailable("the provider's keys cannot be fetched", cause))?.map_err(bad)?;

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
    fn jwks_url(self, settings: &Settings) -> &str {
        let (set, default) = match self {
            Self::Google => (&settings.google, "https://www.googleapis.com/oauth2/v3/certs"),
            Self::Apple => (&settings.apple, "https://appleid.apple.com/auth/keys"),
        };
        set.jwks_url.as_ref().map_or(default, url::Url::as_str)
    }
}
