//! Signing in at a provider: the authorization code flow with PKCE, as its client.

use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use gatepass_platform::input::with_query;
use gatepass_platform::outbound::{self, Method, Publisher, client_basic};
use gatepass_platform::secrets::{equal, new_secret};
use gatepass_platform::{Fault, Invalid};
use gatepass_store::providers::{self, Preset, Provider};
use gatepass_store::tenants::Tenant;
use gatepass_tokens::{Jws, Payload, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::IntoParams;

use crate::context::{Call, LimitError};
use crate::oauth::codes::challenge_of;
use crate::sessions::{Authenticated, Grant};
use crate::sign_in::{self, Identity, SignInError};

pub(super) const DISCOVERY: &str = "/.well-known/openid-configuration";
const LIFE: Duration = Duration::from_secs(1800);
const CLOCK_SKEW: Duration = Duration::from_secs(60);
/// In the issuer of Microsoft's endpoints that serve many directories. A token's `tid` takes its place.
const ANY_DIRECTORY: &str = "{tenantid}";

#[derive(Debug, thiserror::Error)]
pub enum ProviderSignInError {
    #[error("no such provider")]
    NotOffered,
    #[error("the provider did not sign the user in")]
    Refused,
    #[error(transparent)]
    SignIn(#[from] SignInError),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = ProviderSignInError> = std::result::Result<T, E>;

/// A provider that is enabled, and so is on its tenant's sign-in page.
pub struct OfferedProvider(Provider);

/// What the browser carries to the provider and back, encrypted, as `state`.
#[derive(Serialize, Deserialize)]
pub struct ProviderState {
    /// The nonce and the PKCE verifier are keyed hashes of it.
    seed: String,
    /// A keyed hash of the browser's cookie. No other browser can finish this sign-in.
    browser: String,
    /// The query of the page that was left.
    pub query: String,
    expires_at: Timestamp,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Reply {
    code: Option<String>,
    state: Option<String>,
    iss: Option<String>,
    error: Option<String>,
}

#[derive(Deserialize)]
struct Metadata {
    issuer: String,
    authorization_endpoint: String,
    token_endpoint: String,
    jwks_uri: String,
    userinfo_endpoint: Option<String>,
    #[serde(default)]
    token_endpoint_auth_methods_supported: Vec<String>,
}

#[derive(Deserialize)]
struct Issued {
    id_token: String,
    access_token: Option<String>,
}

impl OfferedProvider {
    /// Oldest first.
    pub async fn all(call: &Call, tenant: &Tenant) -> Result<Vec<Self>, Fault> {
        let all = providers::all(call.app.db.tenant(&tenant.tenant_id)).await?;
        Ok(all.into_iter().filter(|provider| provider.settings.enabled).map(Self).collect())
    }

    pub async fn named(call: &Call, tenant: &Tenant, name: &str) -> Result<Self> {
        let mut all = Self::all(call, tenant).await?.into_iter();
        all.find(|provider| provider.name() == name).ok_or(ProviderSignInError::NotOffered)
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub fn display_name(&self) -> &str {
        &self.0.settings.display_name
    }

    /// Where to send the browser. With `again`, the provider is to ask even a user whom it knows.
    pub async fn authorization_url(
        &self,
        call: &Call,
        browser: String,
        query: &str,
        login_hint: Option<&str>,
        again: bool,
    ) -> Result<String> {
        let metadata = self.metadata(call).await.map_err(|why| self.unreachable(why))?;
        let state =
            ProviderState { seed: new_secret("")?, browser, query: query.to_owned(), expires_at: call.now + LIFE };
        let challenge = challenge_of(&state.secret(call, "verifier"));
        let own = [
            ("response_type", "code"),
            ("client_id", self.client_id()),
            ("redirect_uri", &super::redirect_uri(call, &self.0)),
            ("scope", &self.0.settings.scopes.join(" ")),
            ("state", &call.app.vault.seal_for_url(self.0.provider_id.as_str(), &state)?),
            ("nonce", &state.secret(call, "nonce")),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ];
        // Google has no `login`.
        let prompt = if self.0.settings.preset == Some(Preset::Google) { "select_account" } else { "login" };
        let hints = login_hint.map(|hint| ("login_hint", hint)).into_iter().chain(again.then_some(("prompt", prompt)));
        Ok(with_query(&metadata.authorization_endpoint, own.into_iter().chain(hints)))
    }

    /// The state that a reply answers, if it was this browser's, to this provider, and not long ago.
    pub fn state(&self, call: &Call, reply: &Reply, browser: &str) -> Result<ProviderState> {
        let state = call
            .app
            .vault
            .unseal_from_url::<ProviderState>(self.0.provider_id.as_str(), reply.state.as_deref().unwrap_or_default());
        let own = state.filter(|state| equal(&state.browser, browser) && call.now < state.expires_at);
        own.ok_or_else(|| Invalid::new("state", "this sign-in has expired, or was started in another browser").into())
    }

    pub async fn sign_in<'c>(
        &self,
        call: &'c Call,
        grant: &Grant,
        state: &ProviderState,
        reply: &Reply,
    ) -> Result<Authenticated<'c>> {
        call.failures().check().await?;
        let metadata = self.metadata(call).await.map_err(|why| self.unreachable(why))?;
        let (issuer, identity) = match self.identify(call, &metadata, state, reply).await {
            Ok(known) => known,
            Err(why) => {
                tracing::warn!("a sign-in at the provider {} failed: {why:#}", self.0.provider_id);
                let refused = ProviderSignInError::Refused;
                return Err(grant.failed(call, None, "provider_refused", refused).await);
            }
        };
        // The mobile grant knows the same people under this name.
        let provider = if issuer == Preset::Google.defaults().1 { "google" } else { &issuer };
        Ok(sign_in::with_identity(
            call,
            &grant.requester.tenant,
            provider,
            &identity,
            self.0.settings.default_group_id.as_ref(),
        )
        .await?)
    }

    /// OpenID Connect Core §3.1.3. Returns the token's issuer too.
    async fn identify(
        &self,
        call: &Call,
        metadata: &Metadata,
        state: &ProviderState,
        reply: &Reply,
    ) -> anyhow::Result<(String, Identity)> {
        let code = reply
            .code
            .as_deref()
            .with_context(|| format!("it answered {:.100?}", reply.error.as_deref().unwrap_or_default()))?;
        let many = metadata.issuer.contains(ANY_DIRECTORY);
        ensure!(many || reply.iss.as_ref().is_none_or(|iss| *iss == metadata.issuer), "another issuer answered");
        let issued = self.redeem(call, metadata, state, code).await.context("its token endpoint")?;

        let jws = Jws::parse(issued.id_token.as_bytes())?;
        call.app.documents.verify(Publisher::Tenant(&call.app.tenant_client), &metadata.jwks_uri, &jws).await??;
        let claims = Payload::parse(jws.payload())?;
        claims.validity(CLOCK_SKEW)?.check(call.now)?;
        let issuer = metadata.issuer.replace(ANY_DIRECTORY, &claims.text("tid")?.unwrap_or_default());
        let google = |iss: &str| iss == "accounts.google.com" && issuer == Preset::Google.defaults().1;
        ensure!(
            claims.text("iss")?.is_some_and(|iss| iss == issuer || google(&iss)),
            "the ID token is another issuer's"
        );
        let (audiences, party) = (claims.list("aud")?, claims.text("azp")?);
        let ours = party.map_or(audiences.len() == 1, |party| party == self.client_id());
        ensure!(
            ours && audiences.iter().any(|audience| audience == self.client_id()),
            "the ID token is for another client"
        );
        ensure!(
            claims.text("nonce")?.is_some_and(|nonce| equal(&*nonce, state.secret(call, "nonce"))),
            "the ID token's nonce is wrong"
        );

        let mut identity = self.read(&claims, &issuer)?;
        // Core §5.4: in this flow a provider may keep the profile for its userinfo endpoint.
        if let (None, Some(url), Some(token)) = (&identity.email, &metadata.userinfo_endpoint, &issued.access_token) {
            let json: Box<RawValue> =
                outbound::json(call.app.tenant_client.request(Method::GET, url)?.bearer_auth(token))
                    .await
                    .context("its userinfo endpoint")?;
            let fuller = self.read(&Payload::parse(json.get().as_bytes())?, &issuer)?;
            ensure!(fuller.subject == identity.subject, "its userinfo is another user's");
            identity = fuller;
        }
        Ok((issuer, identity))
    }

    async fn redeem(
        &self,
        call: &Call,
        metadata: &Metadata,
        state: &ProviderState,
        code: &str,
    ) -> anyhow::Result<Issued> {
        let secret = self
            .0
            .secret
            .as_ref()
            .map(|secret| call.app.vault.decrypt(self.0.provider_id.as_str(), secret))
            .transpose()?;
        let (redirect_uri, verifier) = (super::redirect_uri(call, &self.0), state.secret(call, "verifier"));
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &redirect_uri),
            ("code_verifier", &verifier),
        ];
        let mut request = call.app.tenant_client.request(Method::POST, &metadata.token_endpoint)?;
        let methods = &metadata.token_endpoint_auth_methods_supported;
        match &secret {
            Some(secret) if methods.is_empty() || methods.iter().any(|method| method == "client_secret_basic") => {
                request = client_basic(request, self.client_id(), secret);
            }
            Some(secret) => form.extend([("client_id", self.client_id()), ("client_secret", secret)]),
            None => form.push(("client_id", self.client_id())),
        }
        outbound::json(request.form(&form)).await
    }

    /// Google's and Microsoft's rules hold for them with or without the preset.
    fn read(&self, claims: &Payload<'_>, issuer: &str) -> anyhow::Result<Identity> {
        let identity = Identity::of(claims).context("it names no user")?;
        Ok(match self.0.settings.preset {
            preset if preset == Some(Preset::Google) || issuer == Preset::Google.defaults().1 => {
                identity.by_googles_rule(claims)
            }
            preset if preset == Some(Preset::Microsoft) || issuer.starts_with("https://login.microsoftonline.com/") => {
                identity.by_microsofts_rule(claims)
            }
            _ => identity,
        })
    }

    async fn metadata(&self, call: &Call) -> anyhow::Result<Metadata> {
        let (client, issuer) =
            (&call.app.tenant_client, self.0.settings.issuer.as_deref().unwrap_or_default().trim_end_matches('/'));
        let metadata: Metadata =
            call.app.documents.json(Publisher::Tenant(client), &format!("{issuer}{DISCOVERY}")).await?;
        // Microsoft's document names a directory's ID, or any directory, whichever name it was asked for by.
        let origin = |url: &str| url::Url::parse(url).ok().map(|url| url.origin());
        let microsoft = self.0.settings.preset == Some(Preset::Microsoft) && origin(issuer) == origin(&metadata.issuer);
        ensure!(
            microsoft || metadata.issuer.trim_end_matches('/') == issuer,
            "its discovery document names the issuer {:.200}",
            metadata.issuer
        );
        for url in [&metadata.token_endpoint, &metadata.jwks_uri].into_iter().chain(&metadata.userinfo_endpoint) {
            client.checked_url("an endpoint", url).map_err(|why| anyhow!("{why}"))?;
        }
        ensure!(
            ["https://", "http://"].iter().any(|start| metadata.authorization_endpoint.starts_with(start)),
            "its authorization endpoint is no web page"
        );
        Ok(metadata)
    }

    fn client_id(&self) -> &str {
        self.0.settings.client_id.as_deref().unwrap_or_default()
    }

    fn unreachable(&self, why: anyhow::Error) -> Fault {
        let error =
            Fault::unavailable("the provider cannot be reached", format_args!("{}: {why:#}", self.0.provider_id));
        tracing::warn!("{error}");
        error
    }
}

impl ProviderState {
    fn secret(&self, call: &Call, purpose: &str) -> String {
        call.app.vault.hash(&["provider sign-in", purpose, &self.seed])
    }
}
