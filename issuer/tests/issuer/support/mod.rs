//! A real issuer for each test, with its own database, clock and outbox.

mod browser;
mod database;
mod device;
mod gateway;
mod request;
pub(crate) mod stand_in;
pub(crate) mod steps;

use std::ops::Deref;
use std::path::PathBuf;
use std::time::Duration;

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
pub(crate) use browser::{Browser, CALLBACK, Page, Pairs, VERIFIER, WebApp};
pub(crate) use database::Database;
use database::Model;
pub(crate) use device::{Device, csr, new_key};
use gatepass_issuer::{ClientCredentials, Clock, Issuer, Settings};
use gatepass_settings::Source;
pub(crate) use gateway::{Feed, Gateway};
pub(crate) use request::{Api, Reply};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::sync::OnceCell;

/// The `iss` of every token. Nothing listens there: a request for a URL under it goes to the issuer's real port.
pub(crate) const ISSUER: &str = "http://localhost";
pub(crate) const MASTER_SECRET: &str = "a master secret for tests";
pub(crate) const PASSWORD: &str = "SecurePass123!";
/// The administrator that `setup` makes in the tenant `system`, with [`PASSWORD`].
pub(crate) const ADMINISTRATOR: &str = "root@example.com";

pub(crate) const MINUTE: u64 = 60;
pub(crate) const HOUR: u64 = 60 * MINUTE;
pub(crate) const DAY: u64 = 24 * HOUR;

const DEADLINE: Duration = Duration::from_secs(60);
/// Every test calls from one address.
const RAISED_LIMITS: [&str; 5] = [
    "sign_ins_per_address",
    "failures_per_address",
    "otp_per_address",
    "pairing_failures_per_address",
    "pairing_requests_per_address",
];

/// An issuer after `setup`, with the default tenant `wallet`. It derefs to the [`Api`] of that issuer.
pub(crate) struct World {
    node: Node,
    pub(crate) site: Site,
    pub(crate) platform: Credentials,
    pub(crate) gateway: Credentials,
    pub(crate) wallet: Tenant,
}

/// What replicas share, and what outlives a restart.
pub(crate) struct Site {
    pub(crate) clock: Clock,
    pub(crate) db: Database,
    directory: TempDir,
}

/// One running issuer.
pub(crate) struct Node {
    issuer: Option<Issuer>,
    api: Api,
}

#[derive(Clone, Default)]
pub(crate) struct Credentials {
    pub(crate) id: String,
    pub(crate) secret: String,
}

#[derive(Clone, Default)]
pub(crate) struct Tenant {
    pub(crate) id: String,
    pub(crate) admin: Credentials,
    /// Has the scopes `read` and `write`.
    pub(crate) backend: Credentials,
}

/// One session of a user.
#[derive(Clone)]
pub(crate) struct User {
    pub(crate) id: String,
    pub(crate) tenant_id: String,
    pub(crate) email: String,
    pub(crate) token: String,
    pub(crate) refresh_token: String,
}

impl World {
    pub(crate) async fn start() -> Self {
        Self::with("").await
    }

    /// `extra` is TOML: top-level keys, then tables. It replaces the harness's own keys, `[sms]` and `[email]`.
    pub(crate) async fn with(extra: &str) -> Self {
        static MODEL: OnceCell<(Model, [Credentials; 2])> = OnceCell::const_new();
        // Making and sealing keys would be most of a test's time, so those whose settings play no part in it share one setup.
        let mut tables = extra.lines().filter(|line| line.starts_with('['));
        let harmless = |table| ["[outbound]", "[limits]", "[webhooks]", "[endpoints]"].contains(&table);
        if !(extra.is_empty() || extra.starts_with('[') && tables.all(harmless)) {
            return Self::on(Site::new().await, extra).await;
        }
        let make = async || {
            let site = Site::new().await;
            let clients = site.set_up("").await;
            (site.db.into_model().await, clients)
        };
        let ((model, clients), directory) = (MODEL.get_or_init(make).await, TempDir::new().unwrap());
        let site = Site { clock: Clock::default(), db: model.copy(directory.path()).await, directory };
        Self::after_setup(site, extra, clients.clone()).await
    }

    pub(crate) async fn on(site: Site, extra: &str) -> Self {
        let clients = site.set_up(extra).await;
        Self::after_setup(site, extra, clients).await
    }

    async fn after_setup(site: Site, extra: &str, [platform, gateway]: [Credentials; 2]) -> Self {
        let mut world = Self::resumed(site, extra, platform, gateway, Credentials::default()).await;
        world.wallet = world.tenant("wallet", json!({ "auth_methods": ["password", "otp"] })).await;
        world
    }

    /// On a database that is set up already. `admin` is the administrator of its `wallet`.
    pub(crate) async fn resumed(
        site: Site,
        extra: &str,
        platform: Credentials,
        gateway: Credentials,
        admin: Credentials,
    ) -> Self {
        let wallet = Tenant { id: "wallet".to_owned(), admin, ..Tenant::default() };
        Self { node: site.start(extra).await.unwrap(), site, platform, gateway, wallet }
    }

    /// Another issuer on the same database and clock.
    pub(crate) async fn replica(&self, extra: &str) -> Node {
        self.site.start(extra).await.unwrap()
    }

    pub(crate) async fn stop(&mut self) {
        self.node.stop().await;
    }

    /// Stops the issuer if it runs, and starts it on new ports.
    pub(crate) async fn restart(&mut self, extra: &str) {
        self.stop().await;
        self.node = self.replica(extra).await;
    }

    pub(crate) fn advance(&self, seconds: u64) {
        self.site.clock.advance(Duration::from_secs(seconds));
    }

    pub(crate) async fn tenant(&self, id: &str, mut settings: Value) -> Tenant {
        settings["tenant_id"] = id.into();
        self.post("/v1/tenants", settings).by(&self.platform).await.expect(201);
        let admin = self.client(id, json!({ "name": "Admin", "scopes": ["admin"] })).await;
        let backend = self.client(id, json!({ "name": "Backend", "scopes": ["read", "write"] })).await;
        Tenant { id: id.to_owned(), admin, backend }
    }

    pub(crate) async fn change_tenant(&self, id: &str, settings: Value) {
        self.patch(&format!("/v1/tenants/{id}"), settings).by(&self.platform).await.expect(200);
    }

    /// A public client's secret is empty.
    pub(crate) async fn client(&self, tenant_id: &str, settings: Value) -> Credentials {
        let made = self.post(&format!("/v1/clients?tenant_id={tenant_id}"), settings).by(&self.platform).await;
        let made = made.expect(201);
        Credentials { id: made.text("client_id"), secret: made["client_secret"].as_str().unwrap_or("").to_owned() }
    }

    /// The tenant's audit rows that match a query such as `event=logout`, newest first.
    pub(crate) async fn audit(&self, tenant_id: &str, query: &str) -> Vec<Value> {
        let path = format!("/v1/audit?tenant_id={tenant_id}&limit=1000&{query}");
        self.get(&path).by(&self.platform).await.expect(200).items()
    }

    /// The messages sent to an address or a number, oldest first.
    pub(crate) fn outbox(&self, to: &str) -> Vec<Value> {
        let lines = std::fs::read_to_string(self.site.path("outbox.jsonl")).unwrap_or_default();
        let messages = lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        messages.filter(|message| message["to"] == to).collect()
    }

    /// Runs SQL on the issuer's database. Every cell comes back as text, and `NULL` as the empty one.
    pub(crate) async fn sql(&self, text: &str) -> Vec<Vec<String>> {
        self.site.db.query(text).await
    }
}

impl Site {
    pub(crate) async fn new() -> Self {
        let directory = TempDir::new().unwrap();
        Self { clock: Clock::default(), db: Database::create(directory.path()).await, directory }
    }

    /// Gives the platform administrator's client and the gateways'.
    async fn set_up(&self, extra: &str) -> [Credentials; 2] {
        let mut made = None;
        let keep = |outcome: &gatepass_issuer::SetupOutcome| {
            made = Some([&outcome.platform_admin, &outcome.gateway].map(Credentials::from));
            Ok(())
        };
        gatepass_issuer::setup(self.settings(extra).unwrap(), Some(ADMINISTRATOR), Some(PASSWORD), keep).await.unwrap();
        made.unwrap()
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub(crate) fn settings(&self, extra: &str) -> anyhow::Result<Settings> {
        let has = |start: &str| extra.lines().any(|line| line.trim_start().starts_with(start));
        let own_url =
            extra.lines().take_while(|line| !line.trim_start().starts_with('[')).any(|line| line.starts_with("url ="));
        let unless_set = |(key, value): (&str, Value)| match has(&format!("{key} =")) {
            true => String::new(),
            false => format!("{key} = {value}\n"),
        };
        let top = [
            ("database_url", json!(self.db.url())),
            ("database_connections", json!(6)),
            ("master_secret", json!(MASTER_SECRET)),
            ("default_tenant", json!("wallet")),
            ("bcrypt_cost", json!(4)),
            ("outbox_file", json!(self.path("outbox.jsonl"))),
        ];
        let url = if own_url { String::new() } else { format!("url = {ISSUER:?}\n") };
        let mut text = format!("{url}{}{extra}\n", top.map(unless_set).concat());
        for (table, keys) in [
            ("[listen]", "http = '127.0.0.1:0'\nmtls = '127.0.0.1:0'"),
            ("[sms]", "transport = 'outbox'"),
            ("[email]", "transport = 'outbox'"),
            ("[limits]", ""),
        ] {
            if !has(table) {
                text += &format!("{table}\n{keys}\n");
            }
        }
        let limits = RAISED_LIMITS.map(|key| unless_set((key, json!("100000/15m")))).concat();
        Settings::load(&Source::from_text(&text.replacen("[limits]", &format!("[limits]\n{limits}"), 1)))
    }

    pub(crate) async fn start(&self, extra: &str) -> anyhow::Result<Node> {
        let issuer = Issuer::start(self.settings(extra)?, self.clock.clone()).await?;
        let api = Api::new(&format!("http://{}", issuer.address()), Api::client().tls_certs_only([]));
        Ok(Node { issuer: Some(issuer), api })
    }
}

impl Node {
    pub(crate) fn issuer(&self) -> &Issuer {
        self.issuer.as_ref().expect("the issuer is stopped")
    }

    pub(crate) async fn sweep(&self) {
        self.issuer().sweep().await.unwrap();
    }

    pub(crate) async fn stop(&mut self) {
        if let Some(issuer) = self.issuer.take() {
            issuer.stop().await;
        }
    }
}

impl Api {
    /// A new `client_credentials` token.
    pub(crate) async fn token(&self, client: &Credentials) -> String {
        self.ask_token(client).await.expect(200).text("access_token")
    }

    pub(crate) async fn ask_token(&self, client: &Credentials) -> Reply {
        let body =
            json!({ "grant_type": "client_credentials", "client_id": client.id, "client_secret": client.secret });
        self.post("/v1/auth/token", body).send().await
    }

    /// A new user with [`PASSWORD`], signed in.
    pub(crate) async fn register(&self, tenant_id: &str, email: &str) -> User {
        let body = json!({ "tenant_id": tenant_id, "email": email, "password": PASSWORD });
        User::of(&self.post("/v1/auth/register", body).await.expect(201), tenant_id, email)
    }

    /// A new session for a user with [`PASSWORD`].
    pub(crate) async fn sign_in(&self, tenant_id: &str, email: &str) -> User {
        let body = json!({ "grant_type": "password", "tenant_id": tenant_id, "email": email, "password": PASSWORD });
        User::of(&self.post("/v1/auth/token", body).await.expect(200), tenant_id, email)
    }

    pub(crate) async fn sign_in_again(&self, user: &User) -> User {
        self.sign_in(&user.tenant_id, &user.email).await
    }
}

impl User {
    fn of(tokens: &Reply, tenant_id: &str, email: &str) -> Self {
        Self {
            id: tokens.text("user_id"),
            tenant_id: tenant_id.to_owned(),
            email: email.to_owned(),
            token: tokens.text("access_token"),
            refresh_token: tokens.text("refresh_token"),
        }
    }
}

impl From<&ClientCredentials> for Credentials {
    fn from(made: &ClientCredentials) -> Self {
        Self { id: made.client_id.to_string(), secret: made.client_secret.clone() }
    }
}

impl Deref for World {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.node
    }
}

impl Deref for Node {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}

/// A JWT's claims, unverified.
pub(crate) fn claims(token: &str) -> Value {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(token.split('.').nth(1).unwrap()).unwrap()).unwrap()
}

/// Polls until `probe` gives something, and fails after a minute.
pub(crate) async fn eventually<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let poll = async {
        loop {
            match probe().await {
                Some(found) => return found,
                None => tokio::time::sleep(Duration::from_millis(20)).await,
            }
        }
    };
    in_time(what, poll).await
}

/// Fails if `work` takes more than a minute.
pub(crate) async fn in_time<T>(what: &str, work: impl Future<Output = T>) -> T {
    tokio::time::timeout(DEADLINE, work).await.unwrap_or_else(|_| panic!("gave up waiting for {what}"))
}

/// The names of an object's fields, sorted and separated by spaces.
pub(crate) fn field_names(object: &Value) -> String {
    let mut names: Vec<_> = object.as_object().unwrap().keys().cloned().collect();
    names.sort();
    names.join(" ")
}
