//! An authorization request: reading it, carrying it through the sign-in, and answering it.

use std::time::Duration;

use gatepass_tokens::{ClientId, TenantId, Timestamp, UserId};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Target, scopes};
use crate::clients::{self, Client, ClientSource, GrantType};
use crate::error::{Error, Result};
use crate::http::{Call, Fields, required, text};
use crate::keys;
use crate::sessions::Browser;
use crate::tenants::{self, Tenant};

/// As long as the link that a sign-up mails, which leads back to the request.
const LIFE: Duration = Duration::from_secs(25 * 3600);
const MAX_STATE: usize = 2000;
const SEAL: &str = "authorization request";

#[derive(Deserialize, IntoParams, ToSchema)]
#[into_params(parameter_in = Query)]
#[schema(as = AuthorizationParameters)]
pub(crate) struct Parameters {
    pub(crate) client_id: Option<String>,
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
    pub(crate) request_uri: Option<String>,
    /// Not supported.
    request: Option<String>,
}

/// Where the answer goes. Having one shows that the client registered the address.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Callback {
    pub(crate) redirect_uri: String,
    state: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Request {
    pub(crate) client_id: ClientId,
    pub(crate) tenant_id: TenantId,
    pub(crate) callback: Callback,
    pub(crate) scope: String,
    pub(super) nonce: Option<String>,
    pub(super) code_challenge: String,
    /// `prompt=none`.
    pub(crate) silent: bool,
    pub(crate) ask_consent: bool,
    pub(crate) sign_up: bool,
    pub(crate) login_hint: Option<String>,
    pub(crate) locales: Option<String>,
    signed_in_since: Option<Timestamp>,
    expected_user: Option<UserId>,
    expires_at: Timestamp,
}

/// What one of our ID tokens says, however old it is.
#[derive(Deserialize)]
pub(crate) struct IdTokenHint {
    pub(crate) sub: UserId,
    pub(crate) aud: ClientId,
    pub(crate) sid: gatepass_tokens::SessionId,
    pub(crate) tenant_id: TenantId,
    pub(crate) home_tenant_id: Option<TenantId>,
}

impl Callback {
    /// Until this has passed, an error must not be sent to the address (RFC 6749 §4.1.2.1).
    pub(crate) fn of(client: &Client, typed: &Parameters) -> Result<Self> {
        let redirect_uri = required("redirect_uri", typed.redirect_uri.clone())?;
        if !client.settings.redirects_to(&redirect_uri) {
            return Err(Error::invalid("redirect_uri", "is not one that the client has registered"));
        }
        if typed.state.as_ref().is_some_and(|state| state.len() > MAX_STATE) {
            return Err(Error::invalid("state", format_args!("is longer than {MAX_STATE} bytes")));
        }
        Ok(Self { redirect_uri, state: typed.state.clone() })
    }

    /// With `state`, and with `iss` as RFC 9207 has it.
    pub(crate) fn url(&self, call: &Call, answer: &[(&str, &str)]) -> String {
        let state = self.state.as_deref().map(|state| ("state", state));
        with_query(&self.redirect_uri, answer.iter().copied().chain(state).chain([("iss", &*call.app.settings.url)]))
    }

    pub(crate) fn refusal(&self, call: &Call, error: &Error) -> String {
        if error.status.is_server_error() {
            tracing::error!("{error}");
        }
        // RFC 6749 §4.1.2.1 allows only these characters.
        let plain =
            |letter: char| if matches!(letter, ' '..='~') && !matches!(letter, '"' | '\\') { letter } else { '?' };
        let description: String = error.description.chars().map(plain).collect();
        let code = match error.code {
            "rate_limited" => "temporarily_unavailable",
            "forbidden" => "access_denied",
            code => code,
        };
        self.url(call, &[("error", code), ("error_description", &description)])
    }
}

impl Request {
    pub(crate) async fn read(call: &Call, client: &Client, callback: Callback, fields: &Fields) -> Result<Self> {
        let typed: Parameters = fields.read()?;
        if typed.request.is_some() {
            return Err(Error::bad_request("request_not_supported", "request: request objects are not supported"));
        }
        if required("response_type", typed.response_type)? != "code" {
            return Err(Error::bad_request("unsupported_response_type", "response_type: must be code"));
        }
        if typed.response_mode.is_some_and(|mode| mode != "query") {
            return Err(Error::invalid("response_mode", "must be query"));
        }
        let code_challenge =
            typed.code_challenge.ok_or_else(|| Error::invalid("code_challenge", "PKCE is required"))?;
        if typed.code_challenge_method.as_deref() != Some("S256") {
            return Err(Error::invalid("code_challenge_method", "must be S256"));
        }
        if !data_encoding::BASE64URL_NOPAD.decode(code_challenge.as_bytes()).is_ok_and(|hash| hash.len() == 32) {
            return Err(Error::invalid("code_challenge", "must be a SHA-256 in base64url, without padding"));
        }
        let prompts: Vec<_> = typed.prompt.as_deref().unwrap_or_default().split_whitespace().collect();
        let asks = |prompt| prompts.contains(&prompt);
        let known = prompts.iter().all(|prompt| ["login", "select_account", "consent", "create"].contains(prompt));
        if !known && prompts != ["none"] {
            return Err(Error::invalid(
                "prompt",
                "must be none alone, or any of login, select_account, consent and create",
            ));
        }
        let max_age = typed.max_age.map(|seconds| seconds.parse::<u64>()).transpose();
        let max_age = max_age.map_err(|_| Error::invalid("max_age", "must be a number of seconds"))?;
        let again = asks("login") || asks("select_account") || asks("create");
        if typed.nonce.as_ref().is_some_and(|nonce| nonce.len() > 512) {
            return Err(Error::invalid("nonce", "is longer than 512 bytes"));
        }
        fields.read::<Target>()?.check(client)?;
        let hint = match &typed.id_token_hint {
            Some(token) => Some(
                IdTokenHint::read(call, token)
                    .await?
                    .ok_or_else(|| Error::invalid("id_token_hint", "is not an ID token of this issuer"))?,
            ),
            None => None,
        };
        let request = Self {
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
        request.ensure_allowed(client).map(|()| request)
    }

    /// Encrypted, so that the browser can carry it and nothing need be stored for a visitor who never signs in.
    pub(crate) fn seal(&self, call: &Call) -> Result<String> {
        call.app.vault.seal_for_url(SEAL, self)
    }

    pub(crate) fn unseal(call: &Call, sealed: &str) -> Result<Self> {
        let request =
            call.app.vault.unseal_from_url::<Self>(SEAL, sealed).filter(|request| call.now < request.expires_at);
        request.ok_or_else(|| Error::invalid("request", "has expired or is damaged; start again from the app"))
    }

    /// The client and the tenant as they are now, since the request may be hours old.
    pub(crate) async fn parties(&self, call: &Call) -> Result<(Client, Tenant)> {
        let client = named_client(call, Some(self.client_id.as_str())).await?;
        if !client.settings.redirects_to(&self.callback.redirect_uri) {
            return Err(Error::invalid("redirect_uri", "is no longer one that the client has registered"));
        }
        let tenant = tenants::get(&self.tenant_id, &call.app.db).await?;
        self.ensure_allowed(&client).and(tenant.ensure_active()).map(|()| (client, tenant))
    }

    fn ensure_allowed(&self, client: &Client) -> Result {
        match client.may_use(GrantType::AuthorizationCode) {
            true => Ok(()),
            false => {
                Err(Error::bad_request("unauthorized_client", "the client's grant_types lacks `authorization_code`"))
            }
        }
    }

    pub(crate) fn wants_recent_sign_in(&self) -> bool {
        self.signed_in_since.is_some()
    }

    /// Whether the browser's sign-in is recent enough, and the expected user's.
    pub(crate) fn accepts(&self, browser: &Browser) -> bool {
        let at = browser.session.authenticated_at;
        // Someone else who signs in after being asked to has chosen to, and the client can tell from the ID token.
        let chosen = at + LIFE >= self.expires_at;
        self.signed_in_since.is_none_or(|since| at >= since)
            && self.expected_user.as_ref().is_none_or(|expected| *expected == browser.user.user_id || chosen)
    }
}

impl IdTokenHint {
    pub(crate) async fn read(call: &Call, token: &str) -> Result<Option<Self>> {
        match keys::verify_token(&call.app, token.trim(), gatepass_tokens::TokenUse::Id).await {
            Ok((hint, _)) => Ok(Some(hint)),
            Err(error) if error.status.is_client_error() => Ok(None),
            Err(error) => Err(error),
        }
    }
}

pub(crate) async fn named_client(call: &Call, id: Option<&str>) -> Result<Client> {
    let found = clients::named(&call.app, required("client_id", id)?).await?;
    found.map(|(client, _)| client).ok_or_else(|| Error::invalid("client_id", "there is no such client"))
}

/// The tenant to sign in to. Were any client free to choose, one tenant could get at the users of another.
pub(crate) async fn tenant_for(call: &Call, client: &Client, acr_values: Option<&str>) -> Result<Tenant> {
    let named = acr_values.unwrap_or_default().split_whitespace().find_map(|value| value.strip_prefix("tenant:"));
    let named = named.map(|id| id.to_ascii_lowercase().parse::<TenantId>()).transpose();
    let id = named.map_err(|why| Error::invalid("acr_values", why))?.unwrap_or_else(|| client.tenant_id.clone());
    let tenant =
        match id == client.tenant_id || (client.tenant_id.is_system() && client.source != ClientSource::Registration) {
            true => tenants::find(&id, &call.app.db).await?,
            false => None,
        };
    let tenant = tenant.ok_or_else(|| Error::invalid("acr_values", "names no tenant that this client serves"))?;
    tenant.ensure_active().map(|()| tenant)
}

/// Adds to a URL's query, and keeps what it has.
pub(crate) fn with_query<'a>(url: &str, pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let (url, fragment) = url.split_at(url.find('#').unwrap_or(url.len()));
    match form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish() {
        query if query.is_empty() => format!("{url}{fragment}"),
        query => format!("{url}{}{query}{fragment}", if url.contains('?') { '&' } else { '?' }),
    }
}
