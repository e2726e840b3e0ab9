//! The first administrator.

use anyhow::{anyhow, ensure};
use gatepass_platform::contact::Email;
use gatepass_platform::grants::GrantType;
use gatepass_platform::scopes::{ADMIN, GATEWAY};
use gatepass_platform::secrets::new_secret;
use gatepass_platform::{Clock, Settings};
use gatepass_store::audit::Event;
use gatepass_store::clients::{COMMAND_LINE, ClientSettings, ClientSource};
use gatepass_store::instance::{self, Entry};
use gatepass_store::tenants;
use gatepass_store::users::NewUser;
use gatepass_tokens::{ClientId, TenantId};
use serde::{Deserialize, Serialize};

use crate::clients::{self, NewClient};
use crate::context::Call;
use crate::{providers, provisioning, rights, sign_in};

/// What [`setup`] made. The secrets cannot be read again.
#[derive(Serialize, Deserialize)]
#[non_exhaustive]
pub struct SetupOutcome {
    pub administrator: Option<Administrator>,
    pub platform_admin: ClientCredentials,
    pub gateway: ClientCredentials,
}

#[derive(Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Administrator {
    pub email: String,
    /// `None` if the caller chose it.
    pub password: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ClientCredentials {
    pub client_id: ClientId,
    pub client_secret: String,
}

/// Makes the first administrator and clients, once. `keep` gets the outcome before it is committed.
pub async fn setup(
    settings: Settings,
    email: Option<&str>,
    password: Option<&str>,
    keep: impl FnOnce(&SetupOutcome) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let email = email.map(Email::parse).transpose().map_err(|why| anyhow!("email: {why}"))?;
    ensure!(email.is_some() || password.is_none(), "a password needs an email");
    let app = super::open(settings, Clock::default(), None).await?;
    let outcome = create(&Call::internal(&app), email, password, keep).await;
    app.db.close().await;
    outcome
}

async fn create(
    call: &Call,
    email: Option<Email>,
    chosen: Option<&str>,
    keep: impl FnOnce(&SetupOutcome) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let system = tenants::get(call.app.db.tenant(&TenantId::system())).await?;
    let generated = new_secret("")?;
    let password_hash = sign_in::hash_new_password(call, &system, "password", chosen.unwrap_or(&generated)).await??;
    let secrets = [clients::Secret::new(&call.app).await?, clients::Secret::new(&call.app).await?];

    let mut change = call.begin().await?;
    let first = instance::set_once(&mut change, Entry::Setup, &call.now.to_string()).await?;
    ensure!(first, "setup has run already, and this database has an administrator");
    let system = tenants::lock(change.tenant(&system.tenant_id)).await?;
    let owners = rights::create_defaults(&mut change, &system).await?;
    providers::create_defaults(&mut change, &system).await?;
    let grant_types = vec![GrantType::DeviceCode, GrantType::RefreshToken];
    let settings = ClientSettings {
        name: "Gatepass command line".to_owned(),
        grant_types,
        public: true,
        ..ClientSettings::default()
    };
    let id = Some(COMMAND_LINE.parse()?);
    clients::insert(&mut change, &system, NewClient { id, settings, secret: None, source: ClientSource::Api }).await?;

    let mut made = Vec::new();
    for ((name, scope), secret) in [("Platform administrator", ADMIN), ("Gateways", GATEWAY)].into_iter().zip(secrets) {
        let settings =
            ClientSettings { name: name.to_owned(), scopes: vec![scope.to_owned()], ..ClientSettings::default() };
        let new = NewClient { id: None, settings, secret: Some(&secret), source: ClientSource::Api };
        let client = clients::insert(&mut change, &system, new).await?;
        made.push(ClientCredentials { client_id: client.client_id, client_secret: secret.plain });
    }
    let mut administrator = None;
    if let Some(email) = email {
        administrator =
            Some(Administrator { email: email.to_string(), password: chosen.is_none().then_some(generated) });
        let (roles, password_hash) = (vec![ADMIN.to_owned()], Some(password_hash));
        let new = NewUser { email: Some(email), email_verified: true, password_hash, roles, ..NewUser::default() };
        let user = provisioning::insert(&mut change, &system, new, "setup").await?;
        rights::assign_initial_groups(&mut change, &system, &user, Some(&owners)).await?;
    }
    change.audit(&system, Event::always("platform.setup"));
    let [platform_admin, gateway] = <[_; 2]>::try_from(made).map_err(|_| anyhow!("a client is missing"))?;
    keep(&SetupOutcome { administrator, platform_admin, gateway })?;
    Ok(change.commit().await?)
}
