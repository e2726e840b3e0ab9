//! The first administrator.

use anyhow::{anyhow, ensure};
use gatepass_tokens::{ClientId, TenantId};
use serde::{Deserialize, Serialize};

use crate::access::{ADMIN, GATEWAY};
use crate::app::App;
use crate::audit::Event;
use crate::clients::{self, ClientSettings, ClientSource, GrantType, NewClient};
use crate::db::{Db, sql};
use crate::http::Call;
use crate::secrets::new_secret;
use crate::users::{self, Email, NewUser};
use crate::{Clock, Settings, providers, rights, sign_in, tenants};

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

/// Makes a platform administrator's client, a client for gateways and, given an email, an administrator who signs in.
/// The system tenant also gets its default roles, scopes and owners' group, the client of `gatepass login`, and Google
/// and Microsoft as disabled providers.
///
/// Fails if it has run before. `keep` gets the outcome before it is committed, so that an outcome which cannot be saved
/// or shown leaves the database as it was.
pub async fn setup(
    settings: Settings,
    email: Option<&str>,
    password: Option<&str>,
    keep: impl FnOnce(&SetupOutcome) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let email = email.map(Email::parse).transpose().map_err(|why| anyhow!("email: {why}"))?;
    ensure!(email.is_some() || password.is_none(), "a password needs an email");
    let app = App::open(settings, Clock::default(), None).await?;
    let outcome = create(&Call::internal(&app), email, password, keep).await;
    app.db.close().await;
    outcome
}

pub(crate) async fn has_run(db: &Db) -> crate::error::Result<bool> {
    sql!("SELECT 1 FROM instance WHERE name = 'setup'").exists(db).await
}

async fn create(
    call: &Call,
    email: Option<Email>,
    chosen: Option<&str>,
    keep: impl FnOnce(&SetupOutcome) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let system = tenants::get(&TenantId::system(), &call.app.db).await?;
    let generated = new_secret("")?;
    let password_hash = sign_in::hash_new_password(call, &system, "password", chosen.unwrap_or(&generated)).await?;
    let secrets = [clients::Secret::new(&call.app).await?, clients::Secret::new(&call.app).await?];

    let mut change = call.begin().await?;
    let first = sql!("INSERT INTO instance VALUES ('setup', $1) ON CONFLICT DO NOTHING", call.now.to_string());
    ensure!(first.run(&mut change).await? == 1, "setup has run already, and this database has an administrator");
    let owners = rights::furnish(&mut change, &system.tenant_id).await?;
    providers::furnish(&mut change, &system).await?;
    let grant_types = vec![GrantType::DeviceCode, GrantType::RefreshToken];
    let settings = ClientSettings {
        name: "Gatepass command line".to_owned(),
        grant_types,
        public: true,
        ..ClientSettings::default()
    };
    let id = Some(clients::COMMAND_LINE.parse()?);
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
        let user = users::insert(&mut change, &system, new, "setup").await?;
        rights::welcome(&mut change, &system, &user, Some(&owners)).await?;
    }
    change.audit(&system, Event::always("platform.setup"));
    let [platform_admin, gateway] = <[_; 2]>::try_from(made).map_err(|_| anyhow!("a client is missing"))?;
    keep(&SetupOutcome { administrator, platform_admin, gateway })?;
    Ok(change.commit().await?)
}
