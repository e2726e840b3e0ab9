//! Dynamic client registration (RFC 7591), and reading a registration back (RFC 7592 §2.1).

use gatepass_platform::grants::GrantType;
use gatepass_platform::input::Fields;
use gatepass_platform::secrets::equal;
use gatepass_platform::{Fault, Invalid, scopes, text_enum};
use gatepass_store::clients::{Client, ClientSettings, ClientSource, SigningAlgorithm};
use gatepass_tokens::ClientId;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::{AccessError, Principal, chosen_tenant};
use crate::clients::{self, ClientError, NewClient, Secret};
use crate::context::{Call, LimitError};
use crate::keys;

const GRANTS: [GrantType; 4] =
    [GrantType::AuthorizationCode, GrantType::RefreshToken, GrantType::DeviceCode, GrantType::ClientCredentials];

#[derive(Debug, thiserror::Error)]
pub enum RegistrationError {
    #[error("{0}")]
    NotAllowed(AccessError),
    #[error("no client registers itself in the system tenant; pick one with ?tenant_id=")]
    SystemTenant,
    #[error("this needs the client's registration_access_token")]
    WrongToken,
    #[error(transparent)]
    Metadata(#[from] Invalid),
    #[error(transparent)]
    Access(#[from] AccessError),
    #[error(transparent)]
    Client(#[from] ClientError),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = RegistrationError> = std::result::Result<T, E>;

/// Other fields are ignored, as RFC 7591 §2 has it.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct ClientMetadata {
    client_name: Option<String>,
    #[serde(default)]
    redirect_uris: Vec<String>,
    #[serde(default)]
    post_logout_redirect_uris: Vec<String>,
    /// `["authorization_code"]` by default. Also `refresh_token`, the device flow and `client_credentials`.
    grant_types: Option<Vec<GrantType>>,
    response_types: Option<Vec<String>>,
    /// `none` makes a public client. Any other may send its secret either way.
    token_endpoint_auth_method: Option<AuthenticationMethod>,
    /// The standard scopes, and those of the initial token. Never `admin`, `gateway`, `gatepass:register` or `gatepass:verifier`.
    scope: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    id_token_signed_response_alg: Option<SigningAlgorithm>,
}

text_enum!(AuthenticationMethod { Basic = "client_secret_basic", Post = "client_secret_post", None = "none", });

#[derive(Serialize, ToSchema)]
pub struct RegisteredClient {
    client_id: ClientId,
    client_id_issued_at: i64,
    /// Shown this once.
    #[serde(skip_serializing_if = "Option::is_none")]
    client_secret: Option<String>,
    /// 0 if it never does.
    client_secret_expires_at: i64,
    /// Opens `registration_client_uri`.
    registration_access_token: String,
    registration_client_uri: String,
    #[serde(flatten)]
    metadata: ClientMetadata,
}

/// `query` may name the tenant.
pub async fn register(principal: Principal, query: &Fields, fields: &Fields) -> Result<RegisteredClient> {
    let admin = principal.is_admin();
    if !(admin || principal.has_right(scopes::REGISTER)) {
        let why = principal.lacks("this needs a token with the scope `gatepass:register`, or an administrator's");
        return Err(RegistrationError::NotAllowed(why));
    }
    let metadata: ClientMetadata = fields.read()?;
    let method = metadata.token_endpoint_auth_method;
    let settings = metadata.settings(|scope| admin || principal.has_scope(scope))?;
    // Such a client would be free of the partner's own limits, and outlive its revocation.
    if principal.is_third_party() && settings.grant_types.contains(&GrantType::ClientCredentials) {
        let why = "an external client cannot register one with `client_credentials`";
        return Err(Invalid::new("grant_types", why).into());
    }
    let (call, tenant) = principal.enter(chosen_tenant(query)?).await?;
    if tenant.tenant_id.is_system() {
        return Err(RegistrationError::SystemTenant);
    }
    let settings = settings.checked(&tenant.tenant_id, call.app.settings.is_https())?;
    super::count_authorization(&call).await?;
    let secret = if settings.public { None } else { Some(Secret::new(&call.app).await?) };
    if let Some(algorithm) = settings.algorithm {
        keys::provide(&call, algorithm.into()).await?;
    }
    let mut change = call.begin().await?;
    let new = NewClient { id: None, settings, secret: secret.as_ref(), source: ClientSource::Registration };
    let client = clients::insert(&mut change, &tenant, new).await?;
    change.commit().await?;
    let mut registered =
        RegisteredClient { client_secret: secret.map(|secret| secret.plain), ..RegisteredClient::of(&call, client) };
    registered.metadata.token_endpoint_auth_method = method.or(registered.metadata.token_endpoint_auth_method);
    Ok(registered)
}

pub async fn read(call: &Call, client_id: &str, token: Option<&str>) -> Result<RegisteredClient> {
    let token = token.ok_or(AccessError::NoToken)?;
    let found = clients::named(&call.app, client_id).await?;
    let found = found.filter(|(client, tenant)| client.source == ClientSource::Registration && tenant.is_active());
    let registered = found.map(|(client, _)| RegisteredClient::of(call, client));
    let own = registered.filter(|registered| equal(&registered.registration_access_token, token));
    own.ok_or(RegistrationError::WrongToken)
}

impl ClientMetadata {
    fn settings(self, may_grant: impl Fn(&str) -> bool) -> Result<ClientSettings, Invalid> {
        let grant_types = self.grant_types.unwrap_or(vec![GrantType::AuthorizationCode]);
        if let Some(other) = grant_types.iter().find(|grant| !GRANTS.contains(grant)) {
            return Err(Invalid::new("grant_types", format_args!("`{}` is not open to registration", other.as_str())));
        }
        if self.response_types.iter().flatten().any(|kind| kind != "code") {
            return Err(Invalid::new("response_types", "only code is supported"));
        }
        let scopes: Vec<String> = self.scope.unwrap_or_default().split_whitespace().map(str::to_owned).collect();
        let open =
            |scope: &str| scopes::STANDARD.contains(&scope) || (!scopes::RESERVED.contains(&scope) && may_grant(scope));
        if let Some(other) = scopes.iter().find(|scope| !open(scope)) {
            return Err(Invalid::new("scope", format_args!("this registration cannot have `{other:.100}`")));
        }
        Ok(ClientSettings {
            name: self.client_name.filter(|name| !name.trim().is_empty()).unwrap_or_else(|| "Unnamed app".to_owned()),
            grant_types,
            scopes,
            public: self.token_endpoint_auth_method == Some(AuthenticationMethod::None),
            external: true,
            require_consent: true,
            redirect_uris: self.redirect_uris,
            post_logout_redirect_uris: self.post_logout_redirect_uris,
            algorithm: self.id_token_signed_response_alg,
            ..ClientSettings::default()
        })
    }
}

impl RegisteredClient {
    fn of(call: &Call, client: Client) -> Self {
        let response_types =
            client.may_use(GrantType::AuthorizationCode).then(|| "code".to_owned()).into_iter().collect();
        let Client { client_id, settings, created_at, .. } = client;
        let hash = call.app.vault.hash(&["registration", client_id.as_str(), &created_at.to_string()]);
        Self {
            client_id_issued_at: created_at.seconds(),
            client_secret: None,
            client_secret_expires_at: settings.secret_expires_at.unwrap_or_default().seconds(),
            registration_access_token: format!("reg_{hash}"),
            registration_client_uri: format!("{}/connect/register?client_id={client_id}", call.app.settings.url),
            client_id,
            metadata: ClientMetadata {
                client_name: Some(settings.name),
                redirect_uris: settings.redirect_uris,
                post_logout_redirect_uris: settings.post_logout_redirect_uris,
                grant_types: Some(settings.grant_types),
                response_types: Some(response_types),
                token_endpoint_auth_method: Some(if settings.public {
                    AuthenticationMethod::None
                } else {
                    AuthenticationMethod::Basic
                }),
                scope: Some(settings.scopes.join(" ")),
                id_token_signed_response_alg: settings.algorithm,
            },
        }
    }
}
