//! An authorization request: reading it, and carrying it through the sign-in.

use std::time::Duration;

use gatepass_platform::grants::GrantType;
use gatepass_platform::input::{Fields, required, text, with_query};
use gatepass_platform::{Fault, Invalid};
use gatepass_store::clients::{Client, ClientSource};
use gatepass_store::oauth::requests::{AuthorizationRequest, Callback};
use gatepass_store::tenants::{self, Tenant};
use gatepass_tokens::{ClientId, SessionId, TenantId, TokenUse, UserId};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::{AuthorizationError, Result};
use crate::access::{self, Browser};
use crate::clients::{self, scopes};
use crate::context::Call;
use crate::tokens::Target;

/// As long as the link that a sign-up mails, which leads back to the request.
const LIFE: Duration = Duration::from_secs(25 * 3600);
const MAX_STATE: usize = 2000;
const SEAL: &str = "authorization request";

#[derive(Deserialize, IntoParams, ToSchema)]
#[into_params(parameter_in = Query)]
#[schema(as = AuthorizationParameters)]
pub struct Parameters {
    pub client_id: Option<String>,
    /// Exactly one of the client's.
    redirect_uri: Option<String>,
    /// `code`.
    response_type: Option<String>,
    response_mode: Option<String>,
    scope: Option<String>,
    state: Option<String>,
    nonce: Option<String>,
    /// Required (RFC 7636).
    code_challenge: Option<String>,
    /// `S256`.
    code_challenge_method: Option<String>,
    /// `none`, or any of `login`, `select_account`, `consent` and `create`.
    prompt: Option<String>,
    /// In seconds. An older sign-in is asked for again.
    max_age: Option<String>,
    login_hint: Option<String>,
    id_token_hint: Option<String>,
    /// `signup` opens the sign-up page in place of the sign-in page.
    screen_hint: Option<String>,
    /// `tenant:{id}`. A client of the system tenant can name any, and any other client only its own.
    acr_values: Option<String>,
    ui_locales: Option<String>,
    /// From `/oauth2/par`, in place of all but `client_id`.
    pub request_uri: Option<String>,
    /// Not supported.
    request: Option<String>,
}

/// What one of our ID tokens says, however old it is.
#[derive(Deserialize)]
pub struct IdTokenHint {
    pub sub: UserId,
    pub aud: ClientId,
    pub sid: SessionId,
    pub tenant_id: TenantId,
    pub home_tenant_id: Option<TenantId>,
}

/// Until this has passed, an error must not be sent to the address (RFC 6749 §4.1.2.1).
pub fn callback(client: &Client, typed: &Parameters) -> Result<Callback> {
    let redirect_uri = required("redirect_uri", typed.redirect_uri.clone())?;
    if !client.settings.redirects_to(&redirect_uri) {
        return Err(Invalid::new("redirect_uri", "is not one that the client has registered").into());
    }
    if typed.state.as_ref().is_some_and(|state| state.len() > MAX_STATE) {
        return Err(Invalid::new("state", format_args!("is longer than {MAX_STATE} bytes")).into());
    }
    Ok(Callback { redirect_uri, state: typed.state.clone() })
}

/// With `state`, and with `iss` as RFC 9207 has it.
pub fn callback_url(call: &Call, callback: &Callback, answer: &[(&str, &str)]) -> String {
    let state = callback.state.as_deref().map(|state| ("state", state));
    with_query(&callback.redirect_uri, answer.iter().copied().chain(state).chain([("iss", &*call.app.settings.url)]))
}

pub async fn read(call: &Call, client: &Client, callback: Callback, fields: &Fields) -> Result<AuthorizationRequest> {
    let typed: Parameters = fields.read()?;
    if typed.request.is_some() {
        return Err(AuthorizationError::RequestObject);
    }
    if required("response_type", typed.response_type)? != "code" {
        return Err(AuthorizationError::ResponseType);
    }
    if typed.response_mode.is_some_and(|mode| mode != "query") {
        return Err(Invalid::new("response_mode", "must be query").into());
    }
    let code_challenge = typed.code_challenge.ok_or_else(|| Invalid::new("code_challenge", "PKCE is required"))?;
    if typed.code_challenge_method.as_deref() != Some("S256") {
        return Err(Invalid::new("code_challenge_method", "must be S256").into());
    }
    if !data_encoding::BASE64URL_NOPAD.decode(code_challenge.as_bytes()).is_ok_and(|hash| hash.len() == 32) {
        return Err(Invalid::new("code_challenge", "must be a SHA-256 in base64url, without padding").into());
    }
    let prompts: Vec<_> = typed.prompt.as_deref().unwrap_or_default().split_whitespace().collect();
    let asks = |prompt| prompts.contains(&prompt);
    let known = prompts.iter().all(|prompt| ["login", "select_account", "consent", "create"].contains(prompt));
    if !known && prompts != ["none"] {
        return Err(
            Invalid::new("prompt", "must be none alone, or any of login, select_account, consent and create").into()
        );
    }
    let max_age = typed.max_age.map(|seconds| seconds.parse::<u64>()).transpose();
    let max_age = max_age.map_err(|_| Invalid::new("max_age", "must be a number of seconds"))?;
    let again = asks("login") || asks("select_account") || asks("create");
    if typed.nonce.as_ref().is_some_and(|nonce| nonce.len() > 512) {
        return Err(Invalid::new("nonce", "is longer than 512 bytes").into());
    }
    fields.read::<Target>()?.check(client)?;
    let hint = match &typed.id_token_hint {
        Some(token) => Some(
            IdTokenHint::read(call, token)
                .await?
                .ok_or_else(|| Invalid::new("id_token_hint", "is not an ID token of this issuer"))?,
        ),
        None => None,
    };
    let request = AuthorizationRequest {
        client_id: client.client_id.clone(),
        tenant_id: tenant_for(call, client, typed.acr_values.as_deref()).await?.tenant_id,
        callback,
        scope: scopes::for_user(Some(client), typed.scope.as_deref())?,
        nonce: typed.nonce,
        code_challenge,
        silent: asks("none"),
        ask_consent: asks("consent"),
        sign_up: asks("create") || typed.screen_hint.is_some_and(|hint| hint.eq_ignore_ascii_case("signup")),
        login_hint: text("login_hint", typed.login_hint, 254)?,
        locales: text("ui_locales", typed.ui_locales, 100)?,
        signed_in_since: if again {
            Some(call.now)
        } else {
            max_age.map(|seconds| call.now - Duration::from_secs(seconds))
        },
        expected_user: hint.map(|hint| hint.sub),
        expires_at: call.now + LIFE,
    };
    ensure_allowed(client).map(|()| request)
}

/// Encrypted, so that the browser can carry it and nothing need be stored for a visitor who never signs in.
pub fn seal(call: &Call, request: &AuthorizationRequest) -> Result<String, Fault> {
    call.app.vault.seal_for_url(SEAL, request)
}

pub fn unseal(call: &Call, sealed: &str) -> Result<AuthorizationRequest, Invalid> {
    let request = call.app.vault.unseal_from_url::<AuthorizationRequest>(SEAL, sealed);
    let live = request.filter(|request| call.now < request.expires_at);
    live.ok_or_else(|| Invalid::new("request", "has expired or is damaged; start again from the app"))
}

/// The client and the tenant as they are now, since the request may be hours old.
pub async fn parties(call: &Call, request: &AuthorizationRequest) -> Result<(Client, Tenant)> {
    let client = named_client(call, Some(request.client_id.as_str())).await?;
    if !client.settings.redirects_to(&request.callback.redirect_uri) {
        return Err(Invalid::new("redirect_uri", "is no longer one that the client has registered").into());
    }
    let tenant = tenants::get(call.app.db.tenant(&request.tenant_id)).await?;
    ensure_allowed(&client)?;
    access::ensure_active(&tenant)?;
    Ok((client, tenant))
}

fn ensure_allowed(client: &Client) -> Result {
    if client.may_use(GrantType::AuthorizationCode) { Ok(()) } else { Err(AuthorizationError::GrantNotAllowed) }
}

/// Whether the browser's sign-in is recent enough, and the expected user's.
pub fn accepts(request: &AuthorizationRequest, browser: &Browser) -> bool {
    let at = browser.session.authenticated_at;
    // Someone else who signs in after being asked to has chosen to, and the client can tell from the ID token.
    let chosen = at + LIFE >= request.expires_at;
    request.signed_in_since.is_none_or(|since| at >= since)
        && request.expected_user.as_ref().is_none_or(|expected| *expected == browser.user.user_id || chosen)
}

impl IdTokenHint {
    pub async fn read(call: &Call, token: &str) -> Result<Option<Self>, Fault> {
        Ok(call.app.verify_jwt(token.trim(), TokenUse::Id).await?.ok().map(|(hint, _)| hint))
    }
}

pub async fn named_client(call: &Call, id: Option<&str>) -> Result<Client> {
    let found = clients::named(&call.app, required("client_id", id)?).await?;
    found.map(|(client, _)| client).ok_or_else(|| Invalid::new("client_id", "there is no such client").into())
}

/// The tenant to sign in to. Were any client free to choose, one tenant could get at the users of another.
pub(super) async fn tenant_for(call: &Call, client: &Client, acr_values: Option<&str>) -> Result<Tenant> {
    let named = acr_values.unwrap_or_default().split_whitespace().find_map(|value| value.strip_prefix("tenant:"));
    let named = named.map(|id| id.to_ascii_lowercase().parse::<TenantId>()).transpose();
    let id = named.map_err(|why| Invalid::new("acr_values", why))?.unwrap_or_else(|| client.tenant_id.clone());
    let tenant =
        match id == client.tenant_id || (client.tenant_id.is_system() && client.source != ClientSource::Registration) {
            true => tenants::find(call.app.db.tenant(&id)).await?,
            false => None,
        };
    let tenant = tenant.ok_or_else(|| Invalid::new("acr_values", "names no tenant that this client serves"))?;
    access::ensure_active(&tenant)?;
    Ok(tenant)
}
